"""The tables `[alarms.NAME]`."""

import re

import pytest

from streamavg.errors import InputError
from streamavg.model.alarms.checked import Limits
from tests.support.plants import model_of

PLANT = """
[tags.on]
method = "step"
[tags.FT1]
unit = "t/h"
total = "t"
active_when = "on > 0"
[tags."FT[2]"]
unit = "kg/s"
total = "kg"
[tags.p]
unit = "barg"
[tags.energy]
method = "counter"
unit = "kWh"
max_rate = 1000
[variables.twice]
formula = "2 * FT1"
unit = "t/h"
[alarms.it]
"""


@pytest.mark.parametrize(
    ("table", "subjects"),
    [
        ('kind = "silent"', ("on", "FT1", "FT[2]", "p", "energy")),
        ('kind = "stuck"\nexcept = ["p", "on"]', ("FT1", "FT[2]")),
        ('kind = "completeness"\nwatch = ["FT[*", "tw?ce"]', ("FT[2]", "twice")),
    ],
)
def test_what_an_alarm_watches(tmp_path, table, subjects):
    alarms = model_of(tmp_path, PLANT + table).alarms
    assert {name: rule.subjects for name, rule in alarms.items()} == {
        "it": subjects,
        "source_down": ("export",),
    }


def test_a_stated_alarm_on_sources_replaces_the_usual_one(tmp_path):
    assert list(model_of(tmp_path, PLANT + 'kind = "source"\nafter = "1h"').alarms) == ["it"]


@pytest.mark.parametrize(
    ("limit", "first", "second"),
    [
        ("36 t/h", Limits("value", above=36), Limits("value", above=10)),
        ("2t", Limits("total", above=2), Limits("total", above=2000)),
    ],
)
def test_a_limit_is_converted_for_each_quantity(tmp_path, limit, first, second):
    model = model_of(tmp_path, PLANT + f'kind = "limit"\nwatch = ["FT*"]\nabove = "{limit}"')
    assert model.alarms["it"].limits == {"FT1": first, "FT[2]": second}


LIMIT = 'kind = "limit"\nwatch = ["FT1"]\n'


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("", "needs a `kind`: one of silent, stuck"),
        ('kind = "stuk"', "did you mean 'stuck'?"),
        ('kind = "silent"\nwatch = ["FT11"]', "did you mean 'FT1'?"),
        ('kind = "silent"\nwatch = ["twice"]', "'twice', which is none of the tags"),
        ('kind = "silent"\nexcept = ["*"]', "nothing to watch"),
        ('kind = "silent"\nexept = ["p"]', "did you mean 'except'?"),
        ('kind = "conflict"', "nothing to watch, as it is for variables with `alternatives`"),
        ('kind = "tier"', "emission streams with a `tier`"),
        ('kind = "completeness"\nbelow = 90', "alarms.it.below"),
        ('kind = "source"\n[alarms.source_down]\nkind = "silent"', "this name is kept"),
        (LIMIT, "needs `above` or `below`"),
        (LIMIT + "above = 5", 'with its unit, like "5 t/h"'),
        (LIMIT + 'above = "5,5 t/h"', "is no limit"),
        (LIMIT + 'above = "5 000 t/h"', "is no limit"),
        (LIMIT + "above = nan", "is no limit"),
        (LIMIT + 'above = "5 m3/h"', "does not fit FT1; write it in t/h or t"),
        (LIMIT + 'above = "5 t/h"\nbelow = "5000 kg/h"', "`below` must be less than `above`"),
        (LIMIT + 'above = "5 t/h"\nbelow = "1 t"', "make two alarms"),
        ('kind = "limit"\nwatch = ["p"]\nabove = "5 bar"', "write it in barg"),
    ],
)
def test_a_mistake_names_its_mend(tmp_path, table, message):
    with pytest.raises(InputError, match=re.escape(message)):
        model_of(tmp_path, PLANT + table)

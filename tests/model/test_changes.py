"""Mistakes in dated changes name the change and its line."""

import pytest

from streamavg.errors import InputError
from tests.support.plants import model_of

MODEL = """\
[tags.gas]
unit = "kWh"
method = "counter"
max_rate = 500
rollover = 1e6
uncertainty = [{ name = "meter", percent = 1 }]
[constants.k]
value = 2
[variables.a]
formula = "gas * k"
unit = "kW"
[variables.b]
formula = "a"
unit = "kW"
"""


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        ("tags.gas", 'total = "kWh"', ":17: tags.gas.changes[1].total: `total` cannot change"),
        (
            "tags.gas",
            'adress = "x"',
            ":17: tags.gas.changes[1].adress: unknown key 'adress'; did you mean 'address'?",
        ),
        ("tags.gas", 'reason = "none"', ":15: tags.gas.changes[1]: it changes nothing"),
        (
            "tags.gas",
            'unit = "kg"',
            ":15: tags.gas.changes[1]: it would give kg/h, which does not convert to kWh/h",
        ),
        ("tags.gas", 'unit = "MWh"', "so give `rollover` again"),
        ("tags.gas", 'unit = "kW/"', ":17: tags.gas.changes[1].unit: "),
        ("tags.gas", 'source = "other"', ":17: tags.gas.changes[1].source: unknown source 'other'"),
        ("tags.gas", 'instrument = "x"', ":17: tags.gas.changes[1].instrument: unknown instrument 'x'"),
        (
            "tags.gas",
            'calibrations = ["soon"]',
            ":17: tags.gas.changes[1].calibrations: cannot read the time",
        ),
        ("tags.gas", "cutoff = 1", ':17: tags.gas.changes[1].cutoff: method "counter" cannot have `cutoff`'),
        ("tags.gas", 'remove = ["rolover"]', "did you mean 'rollover'?"),
        (
            "tags.gas",
            'uncertainty = [{ name = "meter", percent = 1, dof = 4 }]',
            "must keep its `correlation` and `dof`",
        ),
        (
            "tags.gas",
            "replaced = true\n[[tags.gas.changes]]\nfrom = 2026-06-30T23:50:00\nmax_rate = 9",
            ":19: tags.gas.changes[2].from: another change takes effect at 2026-07-01T00:00",
        ),
        ("constants.k", 'unit = "%"', "so give `value` again"),
        ("constants.k", 'value = "x"', ":17: constants.k.changes[1].value: must be a number"),
        ("constants.k", "in_service = false", "unknown key 'in_service'"),
        ("variables.a", 'formula = "gas * q"', ":17: variables.a.changes[1].formula: unknown name 'q'"),
        ("variables.a", 'formula = "k * 1 [kg]"', ":17: variables.a.changes[1].formula: "),
        ("variables.a", 'formula = "b"', "depends on itself"),
    ],
)
def test_a_mistake_is_reported_once_with_its_line(tmp_path, table, keys, message):
    with pytest.raises(InputError) as failure:
        model_of(tmp_path, f"{MODEL}[[{table}.changes]]\nfrom = 2026-07-01\n{keys}\n")
    assert message in str(failure.value) and "\n" not in str(failure.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[tags.gas.changes]]\nmax_rate = 5", "tags.gas.changes[1].from: is required"),
        ("[tags.gas.changes]\nfrom = 2026-07-01", ":15: tags.gas.changes: must be a list"),
    ],
)
def test_a_change_needs_a_date_and_two_brackets(tmp_path, text, message):
    with pytest.raises(InputError) as failure:
        model_of(tmp_path, f"{MODEL}{text}\n")
    assert message in str(failure.value)


def test_changes_apply_in_the_order_of_their_dates(tmp_path):
    text = "[[constants.k.changes]]\nfrom = 2027-01-01\nvalue = 4\n"
    text += "[[constants.k.changes]]\nfrom = 2026-01-01\nvalue = 3\n"
    assert [version.value for version in model_of(tmp_path, MODEL + text).constants["k"].versions] == [
        2,
        3,
        4,
    ]


def test_a_meter_that_is_replaced_between_two_edges_gets_a_warning(tmp_path):
    model = model_of(tmp_path, MODEL + "[[tags.gas.changes]]\nfrom = 2026-07-01T10:07:00\nreplaced = true\n")
    assert "takes effect at 2026-07-01T10:15" in model.warnings[0]

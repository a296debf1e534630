import codecs

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamavg.errors import InputError
from streamavg.model.loader import load_model
from tests.support.plants import SOURCE, model_file, model_of
from tests.support.programs import streamavg

TAGS = """
[tags.flow]
unit = "m3/h"
uncertainty = [{ name = "meter", percent = 1 }, { name = "noise", percent = 1, correlation = "random" }]
[tags.mass]
unit = "kg/h"
uncertainty = [{ name = "meter", percent = 1 }]
[tags.t_in]
unit = "degC"
uncertainty = [{ name = "meter", absolute = 1 }]
[tags.t_out]
unit = "°C"
[tags.p]
unit = "barg"
[constants.k]
value = 2
"""


def variable(formula, unit=None):
    return f"[variables.v]\nformula = '{formula}'\n" + (f'unit = "{unit}"\n' if unit else "")


def effect(keys):
    return f'[tags.x]\nuncertainty = [{{ name = "e", {keys} }}]\n'


def correlation(a, b, r):
    return f'[[correlations]]\nbetween = ["{a}", "{b}"]\nr = {r}\n'


def test_all_mistakes_come_at_once_each_with_its_line(tmp_path):
    text = """[plant]
unit_time = "7min"
timezon = "UTC"
[tags.flow]
unit = "m3/h"
methd = "step"
uncertainty = [{ name = "a", percnt = 1 }, { name = "b", percent = 1, distribution = "rectangle" }]
[tags.mass]
unit = "kg"
[variables.clash]
formula = "flow + mass"
[variables.typo]
formula = "flwo * 2 + sqr(mas)"
[variables.a]
formula = "b"
[variables.b]
formula = "a"
"""
    done = streamavg("check", model_file(tmp_path, text))
    assert done.returncode == 2
    expected = [
        (":2: plant.unit_time", "divide an hour"),
        (":3: plant.timezon", "did you mean 'timezone'"),
        (":6: tags.flow.methd", "did you mean 'method'"),
        (":7: tags.flow.uncertainty[1].percnt", "did you mean 'percent'"),
        (":7: tags.flow.uncertainty[2].distribution", "did you mean 'rectangular'"),
        (":11: variables.clash.formula", '"flow + mass": cannot add or subtract flow (m3/h) and mass (kg)'),
        (":13: variables.typo.formula", "did you mean 'flow'"),
        (":13: variables.typo.formula", "did you mean 'mass'"),
        (":13: variables.typo.formula", "did you mean 'sqrt'"),
        (": variables.", "cycle"),
    ]
    lines = done.stderr.splitlines()[1:]
    assert len(lines) == len(expected), done.stderr
    for line, (place, words) in zip(lines, expected, strict=True):
        assert place in line and words in line


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (variable("flow + 1", "m3/h"), "such as 1 [m3/h]"),
        (variable("flow", "Nm3/h"), "does not fit"),
        (variable("flow * 2"), "which is a plain number"),
        (variable("exp(flow)"), "the operand of exp"),
        (variable("flow ** k"), "exponent must be a number"),
        (variable("t_out - t_in", "degC"), "use K"),
        (variable("-t_in + t_out", "°C"), "use K"),
        (variable("abs(t_out - t_in) * k / 2", "degC"), "use K"),
        (variable("d", "degC") + '[variables.d]\nformula = "t_out - t_in"\nunit = "K"', "use K"),
        (variable("p * 2", "bar"), "plant.atmosphere"),
        (variable("p - p", "barg") + "[plant]\natmosphere = 1", "use bar"),
        (variable("k ^ 2"), "write **"),
        (variable("0,5 * k"), "with a point"),
        (variable("(k + 1"), "ends"),
        (variable(""), "ends"),
        (variable("1e999"), "1e999"),
        (variable("min(k)"), "2 or more"),
        (variable('__import__("os").system("true")'), "character 12"),
        (variable("k.__class__"), "unknown name"),
        (variable("v + 1"), "v → v"),
        (variable("(" * 101 + "k" + ")" * 101), "at most 100 deep"),
        (variable("-" * 5000 + "k"), "at most 100 deep"),
        (variable("+".join("k" * 30_000)), "at most 40,000"),
        (variable("flow ** 999999", "m3"), 'in "flow'),
        ("[variables.v]\nunit = 'kg'", "either `formula` or `alternatives`"),
        ("[variables.v]\nalternatives = ['k', 't_in']", "does not fit"),
        ("[tags.x]\n[variables.v]\nalternatives = ['k', 'x']", "cannot be the constant k"),
        (
            "[variables.v]\nalternatives = ['t_in', 't_out']\nunit = 'K'\ncombine = 'optimal'",
            "t_out has no effects",
        ),
        (
            "[constants.c]\nvalue = 300\nunit = 'K'\n"
            "[variables.v]\nalternatives = ['t_in', 'c']\nunit = 'K'\ncombine = 'optimal'",
            "c has no effects",
        ),
        ("[variables.flow]\nformula = 'k'", "also that of tags.flow"),
        ("[tags.x]\nunit = 'm3/h'\ntotal = 'kg'", "does not add up to kg"),
        ("[tags.x]\nunit = 'kgg'", "did you mean 'kg'"),
        ("[tags.x]\nunit = 'ton/h'", "short_ton"),
        ("[tags.x]\nunit = 'kJ/kg K'", "brackets"),
        ("[tags.x]\nmax_gap = 5", "duration in quotes"),
        ("[tags.x]\nscale = 2", "unknown key 'scale'"),
        ("[tags.x]\nservice = 'gas'", "unknown key 'service'"),
        ("[tags.x]\nnote = 'new'\n" + variable("x + k"), "unknown key 'note'"),
        ("[tags.x]\nmax_gap = '5m'", "15min"),
        ("[tags.x]\nmethod = 'counter'", "needs `max_rate`"),
        ("[tags.x]\nmethod = 'counter'\nmax_rate = 1\ncutoff = 1", "cannot have `cutoff`"),
        (effect("absolute = 1") + "method = 'counter'\nmax_rate = 1", "`absolute`"),
        ("[tags.x]\nrollover = 10", 'only method "counter"'),
        ("[tags.x]\nvalid_range = [5, 1]", "lower limit first"),
        ("[tags.x]\nactive_when = 'k > 1'", "not a tag"),
        ("[tags.x]\nweight = 'flwo'", "did you mean 'flow'"),
        ("[tags.x]\nsource = 'exprot'", "did you mean 'export'"),
        ("[tags.x]\naddress = '${STREAMAVG_NOT_SET}'", "STREAMAVG_NOT_SET is not set"),
        ("[tag.x]", "did you mean 'tags'"),
        (effect("percent = 1, absolute = 1"), "exactly one"),
        (effect("percent = -1"), "negative"),
        (effect("percent = nan"), "finite"),
        (effect("percent = true"), "must be a number"),
        (effect("percent = 1, k = 2, distribution = 'rectangular'"), "half-width"),
        (effect("percent = 1, correlation = 'randon'"), "systematic, calibration, random"),
        (effect("percent = 1, correlation = 'random', shared = 's'"), "can be `shared`"),
        (effect("bands = [{ below = 5, percent = 1 }]"), "but the last"),
        (
            effect("percent = 1, shared = 's'")
            + effect("percent = 1, shared = 's', dof = 3").replace(".x", ".y"),
            "agree",
        ),
        (correlation("flow.meter", "mass.metre", 0.5), "did you mean 'mass.meter'"),
        (correlation("flow.noise", "mass.meter", 0.5), "not systematic"),
        (correlation("flow.meter", "mass.meter", 1.5), "less than or equal to 1"),
        (
            correlation("flow.meter", "mass.meter", 0.9) + correlation("flow.meter", "t_in.meter", 0.9),
            "semi-definite",
        ),
        ("[plant]\ntimezone = 'Europe/Stokholm'", "Europe/Stockholm"),
        ("[plant]\ntimezone = 'Australia/Lord_Howe'\nunit_time = '1h'", "shorter plant.unit_time"),
        ("[plant]\ntimezone = 'Europe/Berlin'\nstart = 2024-10-27T02:30:00", "twice"),
        ("[plant]\nday_start = '25:00'", '"06:00"'),
        ("[plant]\nname = “Boiler”", "straight quotes"),
        ("[store]\nurl = 'mysql://x'", "sqlite:///"),
        ("[tables.t]\npoints = [[1, 2], [1, 3]]", "two points"),
        ("[tags.x]\nunit = " + "[" * 5000 + "]" * 5000, "nested"),
    ],
    ids=lambda value: value[:40],
)
def test_a_mistake_gets_one_message_with_its_mend(tmp_path, text, words):
    with pytest.raises(InputError) as caught:
        model_of(tmp_path, TAGS + text + "\n")
    assert words in str(caught.value)
    assert "model.toml" in str(caught.value) and "\n" not in str(caught.value)


def test_values_from_the_environment_stay_out_of_messages(tmp_path, monkeypatch):
    monkeypatch.setenv("PLANT_SECRET", "hunter22")
    with pytest.raises(InputError, match=r"\$\{PLANT_SECRET\}") as caught:
        model_of(tmp_path, "[tags.x]\nmethod = '${PLANT_SECRET}'")
    assert "hunter22" not in str(caught.value)


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.replace("\n", "\r").encode(),
    ],
)
def test_a_model_reads_the_same_however_an_editor_saved_it(tmp_path, encode):
    plain = model_of(tmp_path, TAGS)
    plain.path.write_bytes(encode(TAGS + SOURCE))
    saved = load_model(plain.path)
    assert saved.fingerprint == plain.fingerprint and saved.quantities["t_out"].unit == "°C"


def test_the_fingerprint_follows_the_calculation_alone(tmp_path):
    fingerprint = model_of(tmp_path, TAGS).fingerprint
    assert (
        model_of(tmp_path, f"# a note\n{TAGS}[plant]\nname = 'Other'\nlateness = '1s'").fingerprint
        == fingerprint
    )
    assert model_of(tmp_path, TAGS.replace("value = 2", "value = 3")).fingerprint != fingerprint


KEYS = [
    "unit",
    "total",
    "method",
    "uncertainty",
    "name",
    "percent",
    "bands",
    "formula",
    "alternatives",
    "value",
]
KEYS += [
    "valid_range",
    "calibrations",
    "active_when",
    "weight",
    "correlation",
    "between",
    "r",
    "kind",
    "points",
    "x",
]
LEAVES = st.sampled_from(
    ["1", "-0.5", "inf", "true", "2026-01-01", '"x"', '"m3/h"', '"x > 1"', '"counter"', '""']
)


def inline_tables(values):
    return st.dictionaries(st.sampled_from(KEYS), values, max_size=4).map(
        lambda table: "{" + ", ".join(f"{key} = {value}" for key, value in table.items()) + "}"
    )


VALUES = st.recursive(
    LEAVES,
    lambda inner: (
        inline_tables(inner) | st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
    ),
)
SECTIONS = [
    "plant",
    "tags",
    "tags.x",
    "variables.x",
    "constants.x",
    "correlations",
    "sources.x",
    "tables.x",
    "store",
]


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.dictionaries(st.sampled_from(SECTIONS), VALUES | inline_tables(VALUES), min_size=1, max_size=3))
def test_any_document_loads_or_is_refused_in_words(tmp_path_factory, sections):
    path = tmp_path_factory.getbasetemp() / "any.toml"
    path.write_text("\n".join(f"{name} = {value}" for name, value in sections.items()))
    try:
        assert load_model(path).quantities
    except InputError as error:
        assert "any.toml" in str(error)

import pytest

from streamavg.errors import InputError
from tests.gas.helpers import gas, tag, variable
from tests.gas.test_calibration import EXAMPLE_1, calibration, standards
from tests.support.plants import model_of

TAGS = tag("methane", "%") + tag("ethane", "%") + tag("p", "bar") + tag("t", "degC") + tag("gauge", "barg")
PAIR = ["methane", "ethane"]
LINE = 'pressure = "p"\ntemperature = "t"\n'
FOLLOWS = '{{ name = "a", absolute = 1, follows = {{ tag = "{}", reference = 0, per = 1, fallback = 1 }} }}'
CALIBRATED = gas(PAIR) + standards(EXAMPLE_1)


def instrument(effect, unit="bar"):
    return gas(PAIR) + f'[instruments.i]\nunit = "{unit}"\nuncertainty = [{effect}]\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (gas(["methane", "hexane"]), "composition.hexane: unknown component 'hexane'; did you mean 'n_hexane'?"),
        (gas(["methane", "propane"]), "composition.propane: unknown name 'propane'"),
        (gas(PAIR).replace('= "ethane"', '= "p"'), "composition.ethane: p has the unit bar; it must be a fraction"),
        (gas(PAIR).replace('= "ethane"', '= "methane"'), "methane is already another component"),
        (gas([]), "gases.g.composition"),
        (gas(PAIR, metering=25), "metering_temperature: must be one of 0, 15, 15.55, 20"),
        (gas(PAIR, "base_pressure = 1.01325"), "gases.g.base_pressure"),
        (gas(PAIR, "normalized = true"), "did you mean 'normalised'?"),
        (gas(PAIR, 'pressure = "p"'), "need both `pressure` and `temperature`"),
        (gas(PAIR, 'pressure = "t"\ntemperature = "t"'), "gases.g.pressure: t has the unit degC"),
        (gas(PAIR, 'pressure = "gauge"\ntemperature = "t"'), "gases.g.pressure: gauge is a gauge pressure"),
        (gas(PAIR, LINE + 'equation = "gerg"'), "did you mean 'gerg2008'?"),
        (gas(PAIR, LINE + 'equation_uncertainty = [{ name = "a", absolute = 1 }]'), "give it as `percent`"),
        (gas(PAIR) + variable("z", "g.z", ""), "give gases.g a `pressure` and a `temperature`"),
        (gas(PAIR, 'report = ["wobe"]'), "report: unknown property 'wobe'; did you mean 'wobbe'?"),
        (gas(PAIR, 'weight = "flw"'), "gases.g.weight: unknown name 'flw'"),
        (CALIBRATED, "no calibration uses them"),
        (CALIBRATED + calibration(EXAMPLE_1, degree=3), "methane needs 4 different points"),
        (CALIBRATED + calibration(EXAMPLE_1) * 2, "calibrations[2].responses: methane has another calibration"),
        (CALIBRATED + calibration(EXAMPLE_1, "soon"), "calibrations[1].date: cannot read the time"),
        (CALIBRATED + calibration(EXAMPLE_1 * 2), "unknown standard 's3'"),
        (CALIBRATED + calibration(EXAMPLE_1).replace("s0.methane", "s0.ethane"), "'ethane' is not in standard s0"),
        (CALIBRATED + calibration(EXAMPLE_1).replace("0.7874", "1.0"), "ISO 6143 allows 2"),
        (CALIBRATED + calibration(EXAMPLE_1).replace("0.015748", "0"), "none can be 0"),
        (CALIBRATED + calibration([(0, 0, 0, 1)]), "a response above 0"),
        (instrument("") + tag("x", "bar", extra='instrument = "j"'), "tags.x.instrument: unknown instrument 'j'"),
        (instrument("") + tag("x", "K", extra='instrument = "i"'), "measures in bar, which does not fit K"),
        (instrument('{ name = "a" }') + tag("x", "bar", extra='instrument = "i"'), "instruments.i.uncertainty[1]"),
        (instrument('{ name = "a", percent = 1 }') + tag("x", "barg", extra='instrument = "i"'), "another zero"),
        (instrument(FOLLOWS.format("air")), "unknown name 'air'"),
        (gas(PAIR) + tag("x", "K", FOLLOWS.format("cv")), "cv is not a tag"),
        (gas(PAIR) + f"[constants.c]\nvalue = 1\nuncertainty = [{FOLLOWS.format('t')}]\n", "only a tag's effect"),
    ],
)  # fmt: skip
def test_a_mistake_is_told_once(tmp_path, text, message):
    with pytest.raises(InputError) as raised:
        model_of(tmp_path, TAGS + text + variable("cv", "g.gross_cv", "MJ/m3"))
    assert message in str(raised.value)
    assert "\n" not in str(raised.value)


def test_a_property_without_rows_says_how_to_get_them(tmp_path):
    model = model_of(tmp_path, TAGS + gas(PAIR, 'report = ["wobbe"]'))
    assert model.chosen(["g.wobbe"]) == ["g.wobbe"]
    with pytest.raises(InputError, match="list it in `report`"):
        model.chosen(["g.net_cv"])


def test_names_that_formulas_must_quote(tmp_path):
    text = tag('"AT-1 C1"', "%") + gas(["methane"], name='"line 1"').replace('= "methane"', '= "AT-1 C1"')
    assert model_of(tmp_path, text).tags_for(["line 1.wobbe"]) == ["AT-1 C1"]

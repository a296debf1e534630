import pytest

from streamavg.errors import InputError
from tests.reporting.plants import constant, stream, tag
from tests.reporting.test_streams import own_rules
from tests.support.plants import model_of

KNOWN = (
    tag("mass") + tag("volume", "Nm3/h", "Nm3", more='sample_interval = "1min"') + tag("power", "MW", "MWh")
    + tag("co2", "g/Nm3", None) + tag("share", "%", None, more='sample_interval = "1min"')
    + constant("bare", 56.1).replace('unit = "-"\n', "") + constant("density", 1.977, "kg/Nm3")
)  # fmt: skip
MEASURED = stream("s", method="measurement", concentration="share", flow="volume", density="density")


def burnt(**keys):
    return stream("s", **{"amount": "mass", "fuel": "natural_gas"} | keys)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (burnt(amount="volume"), "name an `ncv` per Nm3, or a `density`"),
        (burnt(amount="power", ncv="co2"), "energy already"),
        (burnt(amount="mas"), "did you mean 'mass'"),
        (burnt(amount="co2"), "co2 has no total"),
        (burnt(fuel="natural gas"), "did you mean 'natural_gas'"),
        (burnt(fuel="wood"), "wood has no default `emission_factor`"),
        (burnt(emission_factor="bare"), "bare has no unit"),
        (burnt(ncv=48), r"put a number in \[constants"),
        (burnt(biomass_fraction=30), "from 0 to 1"),
        (burnt(oxidation_factor="bare"), "bare is not from 0 to 1"),
        (burnt(tier=4, method="flare"), "tiers 1 to 3"),
        (burnt(carbon_content="share"), 'set `method` to "mass_balance"'),
        (burnt(method="mass_balance"), "needs `direction`"),
        (burnt().replace("streams.s", "streams.total"), "is none of total"),
        ("[emissions]\n", "no streams"),
        ('[emissions]\nrules = "absent.toml"\n' + burnt(), "cannot read the file"),
        ('[plant]\nunit_time = "90s"\n' + MEASURED, "not every interval of 90s can have 80 %"),
        (
            stream("s", method="measurement", concentration="co2", flow="volume"),
            "give tags.co2 its `sample_interval`",
        ),
        (MEASURED.replace("density = 'density'", ""), "the pure gas's `density`"),
        (MEASURED + '[store]\nkeep_unit_rows = "90d"\n', "keep at least 406d"),
    ],
)
def test_one_mistake_gives_one_message(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as raised:
        model_of(tmp_path, text + KNOWN + '[variables.use]\nformula = "emissions.total"\nunit = "t/h"\n')
    assert "mistakes" not in str(raised.value).replace(str(tmp_path), "")


def test_a_mistake_in_the_rules_names_its_line(tmp_path):
    with pytest.raises(InputError, match=r"rules.toml:\d+: tiers.flare: list the limits"):
        model_of(tmp_path, own_rules(tmp_path, "17.5, 12.5", "12.5, 17.5") + burnt() + KNOWN)


def test_the_retention_that_the_message_asks_for_is_enough(tmp_path):
    def load(days):
        return model_of(tmp_path, MEASURED + f'[store]\nkeep_unit_rows = "{days}d"\n' + KNOWN)

    # A leap year, and the 40 days in which late data are looked for.
    assert load(366 + 40).emissions.substitutes
    with pytest.raises(InputError, match="keep at least 406d"):
        load(405)

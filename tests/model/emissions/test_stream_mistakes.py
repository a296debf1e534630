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


def process(**keys):
    return stream("s", **{"method": "process", "type": "kiln_input", "amount": "mass"} | keys)


def sent(**keys):
    stated = {
        "method": "transfer",
        "amount": "mass",
        "direction": "output",
        "purpose": "storage",
        "partner": "x",
    }
    return stream("t", **stated | keys)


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
        (stream("s", method="process", amount="mass", material="CaO"), "needs a `type`.*kiln_input"),
        (process(), "exactly one of"),
        (process(material="CaCo3"), "did you mean 'CaCO3'"),
        (process(material="CaO", amount="volume"), "`emission_factor` per Nm3"),
        (process(material="CaO", stock="mass"), "how the stock counts"),
        (process(material="CaO", type="cracker_regeneration"), "apply to its `emissions`"),
        (process(material="CaO", gas="CF4"), "materials are for CO2"),
        (process() + "composition = { clinker = 1 }\n", "unknown substance"),
        (process() + 'composition = { CaO = "bare" }\n', "bare is not from 0 to 1"),
        (process() + 'composition = { CaO = "x" }\n' + tag("x", "mol%", None), "fractions by mass"),
        (burnt(type="glass"), "one of commercial_standard_fuel"),
        (burnt() + "factor_tiers = { ncv = 3 }\n", "a default factor has tier 1"),
        (burnt() + "factor_tiers = { carbon_content = 3 }\n", "has no `carbon_content`"),
        (burnt() + "factor_tiers = { ncv = 4 }\n", '"2b" or 3'),
        (burnt(biomass_fraction=0.6, other_biomass_fraction=0.5), "more than 1"),
        (burnt() + 'suppliers = [{ name = "a" }, { name = "b" }]\n', "name in `bought`"),
        (burnt() + 'suppliers = [{ name = "a", bought = "co2" }]\n', "co2 has no total"),
        (burnt(biomass_fraction=0.1) + sent(), "`biomass_fraction` of the transferred gas"),
        (burnt() + sent(amount="volume"), "mass of the pure gas"),
        (burnt() + sent(gas="N2O"), "memo item"),
        (sent(purpose="inherent"), "all its streams are memo items"),
        (burnt(corroborates="stack") + sent(), "unknown stream 'stack'"),
        (burnt(corroborates="t") + sent(), 'method = "measurement"'),
        (burnt() + '[emissions.products.p]\namount = "co2"\n', "co2 has no total"),
        (burnt() + '[emissions.products.p]\namount = "mass"\nstreams = ["x"]\n', "no stream of the total"),
        ("[emissions]\nlow_emissions = true\n" + burnt(), 'category = "A"'),
        (
            burnt()
            + '[[emissions.deviations]]\ndescription = "d"\nreason = "r"\nfrom = 2025-01-02\nto = 2025-01-02\n',
            "later than `from`",
        ),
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

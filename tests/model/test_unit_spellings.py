import math

import pytest

from streamavg.errors import InputError
from streamavg.model.unit_spellings import _SPELLINGS
from streamavg.model.units import parse_unit, standard_unit

# NIST Special Publication 811, appendix B
FOOT, POUND, GALLON, BTU = 0.3048, 0.45359237, 3.785411784, 1055.056


@pytest.mark.parametrize(
    ("spellings", "other", "factor"),
    [
        ("m³/h|M3/H|m3/H|M3/HR|m3h|am3/h|Am3/h", "L/s", 1 / 3.6),
        ("Nm^3/h|NM3/H|nm3/h|Nm3/hr", "Nm3/h", 1),
        ("kNm³|KNM3", "Nm3", 1000),
        ("Nl/min|NL/MIN|nlpm", "Nm3/h", 0.06),
        ("MSm3/d|MMSCMD", "Sm3/h", 1e6 / 24),
        ("scfm|SCFM", "scf/h", 60),
        ("scfh", "scf/d", 24),
        ("mcf|Mcf|MCF|Mscf", "scf", 1000),
        ("MMSCFD|MMscf/d|mmscfd", "scf/h", 1e6 / 24),
        ("cfm|ACFM", "m3/min", FOOT**3),
        ("gpm|GPM", "L/min", GALLON),
        ("MGD", "m3/d", 1000 * GALLON),
        ("bbl", "L", 42 * GALLON),
        ("kbbl", "m3", 42 * GALLON),
        ("bpd|BPD|bopd", "L/d", 42 * GALLON),
        ("kt|ktCO2", "kg", 1e6),
        ("tph|TPH|T/H|t/hr|tCO2/h|t CO2/h|tCO₂e/h", "kg/h", 1000),
        ("t/y|t/a|tpa", "t/d", 1 / 365.25),
        ("1000lb/hr|kpph|KLB/HR", "kg/h", 1000 * POUND),
        ("kWh|KWH|kwh|KWh|kVAh|kvarh|KVARH|kWhe", "MJ", 3.6),
        ("MWth|MWe|MW(th)|MW th|MW_el", "KW", 1000),
        ("mW", "W", 0.001),
        ("MMBtu|MMBTU|mmbtu|Dth|DTH", "MJ", BTU),
        ("therm|therms|THERMS", "MJ", BTU / 10),
        ("Gcal|GCAL", "GJ", 4.1868),
        ("cal_th", "J", 4.184),
        ("PS", "W", 75 * 9.80665),
        ("%|mol %|Vol.-%|% w/w|%RH", "ppm", 1e4),
        ("kJ/(kg*K)|KJ/KG/K|kJ/(kg*Deg C)", "J/g/degC", 1),
        ("kg m-3|KG/M3", "g/L", 1),
        ("MG/NM3", "g/Nm3", 0.001),
        ("bar(a)|BARA|bar abs|Bar", "kPa", 100),
        ("MBAR|mBar", "PA", 100),
        ("psid|PSIA", "Pa", POUND * 9.80665 / 0.0254**2),
        ("mmH2O|mmWC|mm WC|MMWG", "Pa", 9.80665),
        ("RPM|U/min|r/min|rev/min", "rad/s", math.tau / 60),
    ],
)
def test_plants_spellings(spellings, other, factor):
    for spelling in spellings.split("|"):
        unit = parse_unit(spelling)
        assert unit.converts_to(parse_unit(other)) and not unit.has_offset, spelling
        assert unit.factor_to(parse_unit(other)) == pytest.approx(factor, rel=1e-12), spelling


@pytest.mark.parametrize(
    ("spellings", "pascals"),
    [("barg|barG|BARG|bar g|bar(g)|Bar (G)|barü", 1e5), ("PSIG|psi g", 6894.757), ("kg/cm2g", 98_066.5)],
)
def test_gauge_pressures(spellings, pascals):
    for unit in map(parse_unit, spellings.split("|")):
        assert unit.is_gauge and unit.scale == pytest.approx(pascals)


@pytest.mark.parametrize("spelling", ["°C", "DEGC", "Deg C", "deg. c", "degrees C", "ºC", "℃"])
def test_degrees_celsius(spelling):
    assert (parse_unit(spelling).scale, parse_unit(spelling).offset) == (1, 273.15)


def test_no_listed_spelling_has_two_meanings_or_none():
    written = [
        name.casefold() for standard, others in _SPELLINGS.items() for name in (standard, *others.split())
    ]
    assert len(written) == len(set(written))
    assert [standard for standard in _SPELLINGS if parse_unit(standard).labels] == []


@pytest.mark.parametrize(
    "spelling",
    "ppt mbbl/d Mlb/h Mft3 kft^3 Mm^3 Gm3 kton TON/H T MBTU ccf mw mwh mpa MG mbpd SLPM".split(),  # noqa: SIM905
)
def test_a_spelling_that_could_be_misread_is_refused(spelling):
    with pytest.raises(InputError, match=r"would be read as|means different things"):
        parse_unit(spelling)


@pytest.mark.parametrize(
    ("spelling", "guess"),
    [
        ("fm3", "m3"),
        ("Em3", "m3"),
        ("mNm3", "Nm3"),
        ("MA", "A"),
        ("mvar", "var"),
        ("kgpm", "gpm"),
        ("mcm", "m"),
        ("MM3", "m3"),
    ],
)
def test_a_prefix_that_no_plant_uses_converts_to_nothing(spelling, guess):
    assert parse_unit(spelling).labels and not parse_unit(spelling).converts_to(parse_unit(guess))
    with pytest.raises(InputError, match="unknown unit"):
        standard_unit(spelling)


def test_four_volumes_are_four_dimensions():
    assert len({parse_unit(unit).dimension for unit in ("m3", "Nm3", "Sm3", "scf")}) == 4


@pytest.mark.parametrize("by_mass", ["wt%", "ppmw", "mg/kg", "g/t"])
@pytest.mark.parametrize("other", ["mol%", "vol%", "ppmv", "mmol/mol", "L/m3"])
def test_a_fraction_by_mass_is_no_fraction_by_volume(by_mass, other):
    assert not parse_unit(by_mass).converts_to(parse_unit(other))
    assert parse_unit(by_mass).converts_to(parse_unit("%")) and parse_unit(other).converts_to(
        parse_unit("mol%")
    )


@pytest.mark.parametrize(
    ("written", "standard"),
    [
        ("KWH", "kWh"),
        ("SCFM", "scf/min"),
        ("[M3/H]", "m3/h"),
        ("Deg C", "degC"),
        ("MWth", "MW"),
        ("kg/tph", "kg/tph"),
    ],
)
def test_the_standard_spelling(written, standard):
    assert standard_unit(written) == standard


def test_flows():
    assert all(parse_unit(unit).is_flow for unit in ("t/h", "gpm", "Nm3/h", "scfm", "kmol/s", "MW"))
    assert not any(parse_unit(unit).is_flow for unit in ("t", "m/s", "rpm", "kg/m3", None))

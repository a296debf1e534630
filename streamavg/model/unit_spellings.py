"""Turns the ways in which plants write units into standard spellings. It works on text alone.

A spelling is listed only if it has one meaning in plants. One with two meanings is refused, with the choices.
"""

import re

from streamavg.errors import InputError

# Each standard spelling, with the other ways to write it. These are found in capitals and small letters alike.
_SPELLINGS = {
    # Volumes. An "actual" volume is one at line conditions.
    "m3": "am3 acm cbm", "m2": "", "Nm3": "ncm m3n", "Sm3": "scm", "kNm3": "", "kSm3": "", "MMSm3": "mmscm",
    "1000 m3": "e3m3", "L": "ltr litre litres liter liters", "kL": "", "hL": "", "Nl": "ndm3 nltr",
    "ft3": "cf acf cuft", "scf": "", "kscf": "mscf mcf", "MMscf": "mmcf", "Bscf": "bcf",
    "gal": "gallon gallons usgal", "kgal": "", "bbl": "bbls barrel barrels", "kbbl": "",
    # Masses and amounts
    "kg": "kgs", "t": "te tonne tonnes", "lb": "lbs lbm", "klb": "klbs", "mol": "", "kmol": "kgmol", "lbmol": "",
    # Flows
    "m3/h": "m3h m3hr cmh am3h", "Nm3/h": "nm3h nm3hr ncmh", "Sm3/h": "sm3h scmh", "Sm3/d": "scmd",
    "MMSm3/d": "mmscmd", "L/s": "lps", "L/min": "lpm", "L/h": "lph", "Nl/min": "nlpm",
    "ft3/s": "cfs", "ft3/min": "cfm acfm", "ft3/h": "cfh acfh",
    "scf/min": "scfm", "scf/h": "scfh", "scf/d": "scfd", "kscf/h": "kscfh mscfh mcfh", "kscf/d": "kscfd mscfd mcfd",
    "MMscf/h": "mmscfh", "MMscf/d": "mmscfd mmcfd",
    "gal/min": "gpm usgpm", "gal/h": "gph", "gal/d": "gpd", "1e6 gal/d": "mgd",
    "bbl/h": "bph", "bbl/d": "bpd bopd bwpd", "kbbl/d": "kbpd",
    "kg/h": "kgh kgph", "t/h": "tph", "t/d": "tpd", "t/yr": "tpa tpy", "kt/yr": "ktpa",
    "lb/h": "pph", "klb/h": "kpph",
    # Energy and power
    "W": "watt watts", "kW": "", "MW": "", "GW": "", "Wh": "", "kWh": "kwhr", "MWh": "mwhr", "GWh": "", "TWh": "",
    "kJ": "", "MJ": "", "GJ": "", "TJ": "", "kcal": "", "Gcal": "", "toe": "", "hp": "bhp",
    "Btu": "btus", "kBtu": "", "MMBtu": "", "Btu/h": "btuh", "therm": "therms", "Dth": "dekatherm decatherm",
    "VA": "", "kVA": "", "MVA": "", "VAh": "", "kVAh": "", "MVAh": "",
    "var": "", "kvar": "", "Mvar": "", "varh": "", "kvarh": "", "Mvarh": "",
    "V": "volt volts vac vdc", "kV": "", "A": "amp amps", "kA": "", "Hz": "",
    # Pressures. A differential pressure has no offset.
    "bar": "bara bard", "mbar": "mbara mbard", "Pa": "", "hPa": "", "kPa": "kpaa kpad", "MPa": "mpaa",
    "psi": "psia psid", "barg": "barü", "mbarg": "", "kPag": "", "MPag": "", "psig": "", "atm": "",
    "mmH2O": "mmwc mmwg mmws mmce mmaq", "inH2O": "inwc inwg iwc", "mmHg": "", "inHg": "",
    # Temperatures, times and speeds
    "degC": "°c ℃ oc celsius", "degF": "°f ℉ fahrenheit", "K": "°k degk kelvin", "degR": "°r",
    "s": "sec secs", "min": "mins", "h": "hr hrs hour hours", "d": "day days", "yr": "year years",
    "rpm": "", "rev": "revs", "ft": "", "cP": "",
    # Fractions
    "%": "pct percent", "ppm": "", "ppb": "", "ppmv": "ppmvd", "ppbv": "", "ppmw": "ppmwt", "ppbw": "",
    "mol%": "", "vol%": "", "wt%": "", "count": "pcs",
}  # fmt: skip
# For these the case of the letters decides.
_EXACT = {
    "y": "yr",
    "PS": "metric_horsepower",
    "mWC": "mH2O",
    "mWS": "mH2O",
    "mWG": "mH2O",
    "Nml": "0.001 Nl",
}
# Names that the rules of the SI give another meaning than their capitals have in plants.
_KEPT = {"a", "mW", "mWh", "mJ", "mPa", "mVA", "mVAh", "nL", "nl", "pA", "T", "H", "S", "D", "k", "l"}
_AMBIGUOUS = {
    ("ton", "tons", "Ton", "Tons", "TON", "TONS", "kton", "ktons", "T", "mt", "MT", "mT", "kT", "KT"): (
        "t (1000 kg), short_ton or long_ton"
    ),
    ("C",): "degC or coulomb",
    ("F",): "degF or farad",
    ("Nm", "NM"): "Nm3 or N*m",
    ("km3", "Km3", "KM3", "Mm3", "MM3", "Gm3", "mcm", "MCM"): "m3, 1000 m3 or 1e6 m3",
    ("kft3",): "1000 ft3",
    ("ccf", "CCF", "Ccf"): "100 scf for gas, or 100 ft3",
    ("MBtu", "mBtu", "MBTU", "mbtu"): "kBtu or MMBtu",
    ("mbpd", "Mbpd", "MBPD"): "kbbl/d or 1e6 bbl/d",
    ("SLPM", "SLM", "sccm", "SCCM"): "Nl/min or 0.001 Sm3/min, by the meter's base conditions",
    ("MG",): "mg, t or 1e6 gal",
}
_BY_SMALL_LETTERS = {
    other.casefold(): standard
    for standard, others in _SPELLINGS.items()
    for other in (standard, *others.split())
}
# After a division sign, a capital is the unit of time, and not a henry, a siemens or a debye.
_PER_TIME = {"H": "h", "S": "s", "D": "d", "Y": "yr"}
# A word that says what is measured changes nothing: MWth, kWhe, tCO2.
_LABELLED = re.compile(r"([kMG]Wh?|[MGT]J)_?(?:th|el|e|t|p)|(g|kg|t|kt|Mt)_?CO2_?(?:e|eq)?")
# Spellings of more than one word or sign, as patterns with their replacements.
_PHRASES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"([NSkMG]m|kft)\^3(?![.\d])", r"\g<1>3"),
        (r"(?i)^(m?bar|[kM]Pa|psi)[ _]?\(?(?:(g)(?:auge)?|(a)(?:bs)?|(d)|(ü))\)?$", r"\1\2\3\4\5"),
        (r"(?i)^kgf?/cm\^?2 ?\(?g\)?$", "atg"),
        (r"(?i)(°|\bdeg)(?:rees?|\.)? ?([CFK])\b", r"\1\2"),
        (r"(?i)\b(mm|in)\.? (w[cgs]|h2o|hg)\b", r"\1\2"),
        (r"\b([kMG]Wh?|[MGT]J) ?\((?:th|el|e)\)", r"\1"),
        (r"\b([kMG]Wh?|[MGT]J) (?:th|el)\b", r"\1"),
        (r"\b(g|kg|t|kt|Mt) CO2(?:-?eq|e)?\b", r"\1"),
        (r"(?i)^(?:(?:wt|weight|mass|gew)[. -]*%|% ?\(?(?:wt|mass|w/w|m/m)\)?)$", "wt%"),
        (r"(?i)^(?:vol[. -]*%|% ?\(?(?:vol|v/v)\)?)$", "vol%"),
        (r"(?i)^(?:mole?[. -]*%|% ?\(?mole?\)?)$", "mol%"),
        (r"(?i)^% ?(?:rh|o2|co2)$", "%"),
        (r"(?i)^(?:r|u|tr)/min$", "rpm"),
        (r"^T/(?=(?i:h|hr|d|day)$)", "t/"),
        (r"^MG/(?=(?:[NS]?M3|L|KG)$)", "mg/"),
        (r"^M/(?=(?:S|MIN|H)$)", "m/"),
        (r"(?<=/)[HSDY]$", lambda match: _PER_TIME[match[0]]),
    )
]
_SIGNS = str.maketrans("²³¹⁻·⋅×º˚₂\u00a0", "231-***°°2 ")


def with_standard_signs(text: str) -> str:
    """Returns a unit with plain signs for powers and products, and with each phrase as one name."""
    spelt = text.strip().translate(_SIGNS).replace("**", "^")
    for pattern, replacement in _PHRASES:
        spelt = pattern.sub(replacement, spelt)
    return spelt


def standard_name(name: str) -> str:
    """Returns the standard spelling of one name, such as kWh for KWH or scf/min for scfm. Others stay as they are."""
    for spellings, choices in _AMBIGUOUS.items():
        if name in spellings:
            raise InputError(f"the unit {name!r} means different things to different people; write {choices}")
    if name in _KEPT:
        return name
    if labelled := _LABELLED.fullmatch(name):
        return labelled[1] or labelled[2]
    standard = _EXACT.get(name) or _BY_SMALL_LETTERS.get(name.casefold(), name)
    if name.startswith("m") and re.match("M[^M]", standard):
        raise InputError(
            f"the unit {name!r} means different things to different people; write {standard} for mega, "
            f"or 0.001 {standard[1:]} for milli"
        )
    return standard

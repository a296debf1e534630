"""The engineering unit of each field."""

from asyncua import ua

from streamavg.model.quantities import Quantity

_CODES_URI = "http://www.opcfoundation.org/UA/units/un/cefact"
# UN/ECE Recommendation 20. Any other unit is published by its spelling alone.
_CODES = {
    "%": "P1", "ppm": "59", "s": "SEC", "h": "HUR", "m": "MTR",
    "K": "KEL", "degC": "CEL", "°C": "CEL", "degF": "FAH", "°F": "FAH",
    "Pa": "PAL", "kPa": "KPA", "MPa": "MPA", "mbar": "MBR", "bar": "BAR",
    "kg": "KGM", "t": "TNE", "kg/s": "KGS", "kg/h": "E93", "t/h": "E18", "kg/m3": "KMQ",
    "L": "LTR", "m3": "MTQ", "Nm3": "NM3", "Sm3": "SM3", "m3/s": "MQS", "m3/h": "MQH",
    "W": "WTT", "kW": "KWT", "MW": "MAW", "kWh": "KWH", "MWh": "MWH", "GWh": "GWH",
    "kJ": "KJO", "MJ": "3B", "GJ": "GV", "TJ": "D30", "MJ/kg": "JK", "MJ/m3": "JM",
    "V": "VLT", "A": "AMP", "Hz": "HTZ",
}  # fmt: skip

_LIKE_VALUE = {
    *("value", "uncertainty", "expanded_uncertainty", "confidence", "average", "std"),
    *("minimum", "maximum", "intercept", "delta", "first", "last"),
}
_LIKE_TOTAL = {"total", "total_uncertainty", "total_expanded_uncertainty"}
_FIXED = {
    **dict.fromkeys(("active_time", "missing_time", "estimated_time", "duration_good", "duration_bad"), "s"),
    **dict.fromkeys(("percent_good", "percent_bad"), "%"),
}


def unit_of(quantity: Quantity, field: str) -> str | None:
    """Returns the unit of one field of a quantity's rows, or None if it has none."""
    if field in _LIKE_VALUE:
        return quantity.unit
    if field in _LIKE_TOTAL:
        return quantity.total_unit
    if field == "slope":
        return f"({quantity.unit})/s" if quantity.unit else "1/s"
    if field == "variance":
        return f"({quantity.unit})²" if quantity.unit else None
    return _FIXED.get(field)


def engineering_units(unit: str) -> ua.EUInformation:
    """Describes a unit. Its id is its code's characters read as one number, or -1 (OPC 10000-8, EUInformation)."""
    code = _CODES.get(unit.replace("³", "3"))
    number = int.from_bytes(code.encode(), "big") if code else -1
    return ua.EUInformation(_CODES_URI, number, ua.LocalizedText(unit), ua.LocalizedText(unit))

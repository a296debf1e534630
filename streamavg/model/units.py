"""Units as plants spell them. pint knows the names; it is used while the model loads and never after."""

import re
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any

from streamavg.errors import InputError, did_you_mean

Dimension = tuple[tuple[str, Fraction], ...]

_LONGEST = 80
_DEFINITIONS = (
    "normal_cubic_meter = [normal_volume] = Nm3",
    "standard_cubic_meter = [standard_volume] = Sm3",
    "standard_cubic_foot = [standard_cubic_feet] = scf",
    "MMBtu = 1e6 * Btu = _ = mmBtu = MMBTU = mmbtu",
    "ppb = 1e-9",
    "volt_ampere_reactive = volt * ampere = var = VAr = VAR",
    "gpm = gallon / minute",
)
# Names that pint lacks, or reads as something that no plant means (a knot, a parsec, 31.5 gallons).
_ALIASES = {
    "%": "percent", "mol%": "percent", "vol%": "percent", "wt%": "percent", "‰": "permille", "ppmv": "ppm",
    "°C": "degC", "℃": "degC", "°F": "degF", "°": "degree", "kt": "kilotonne",
    "bara": "bar", "mbara": "mbar", "kPaa": "kPa", "psia": "psi", "pcs": "count", "pH": "count",
}  # fmt: skip
# What plants mean by a name, with any prefix, where pint means 31.5 gallons or the chemists' 4.184 J.
_MEANT = {"barrel": "oil_barrel", "calorie": "international_calorie"}
# Only these take every prefix. On others M may be a thousand (Mlb), and a prefix may be none (cfm, ppt).
_METRIC = frozenset(
    "meter gram metric_ton second liter mole kelvin radian joule watt watt_hour calorie newton pascal bar torr "  # noqa: SIM905
    "meter_Hg meter_H2O ampere ampere_hour volt volt_ampere volt_ampere_reactive ohm siemens coulomb farad "
    "henry tesla hertz poise stokes molar becquerel gray sievert electron_volt tonne_of_oil_equivalent "
    "normal_cubic_meter standard_cubic_meter".split()
)
_GAUGE = {"barg": "bar", "mbarg": "mbar", "kPag": "kPa", "MPag": "MPa", "psig": "psi"}
_AMBIGUOUS = {
    ("ton", "tons", "kton", "ktons", "T", "mt", "MT", "mT", "kT"): "t (1000 kg), short_ton or long_ton",
    ("C",): "degC or coulomb",
    ("F",): "degF or farad",
    ("Nm",): "Nm3 or N*m",
    ("nm3", "sm3", "NM3", "SM3"): "Nm3 or Sm3",
    ("km3", "Mm3", "Gm3", "M3"): "m3, 1000 m3 or 1e6 m3",
    ("kft3",): "1000 ft3",
    ("MBtu", "mBtu", "MBTU"): "kBtu or MMBtu",
    ("Mscf", "mscf", "MMscf"): "1000 scf or 1e6 scf",
}
_AMOUNTS = ("kg", "m3", "Nm3", "Sm3", "scf", "mol", "J")
_SUGGESTED = "m3 Nm3 Sm3 L kg t g lb h min s d K degC bar barg kPa Pa MJ GJ TJ kJ kWh MWh kW MW MMBtu mol ppm"
_SI = {"[length]": "m", "[mass]": "kg", "[time]": "s", "[temperature]": "K", "[substance]": "mol", "[current]": "A",
       "[normal_volume]": "Nm3", "[standard_volume]": "Sm3", "[standard_cubic_feet]": "scf"}  # fmt: skip
_TOKEN = re.compile(r"\s*(\^-?\d(?:\.\d+)?|\d+(?:\.\d+)?(?:e-?\d\d?)?|[*/()]|[^\s*/()^-]+(?:-\d)?)")


@dataclass(frozen=True)
class Unit:
    """A value x in this unit is scale × x + offset in SI units, plus the atmosphere if it is a gauge pressure."""

    dimension: Dimension = ()
    scale: float = 1.0
    offset: float = 0.0
    is_gauge: bool = False

    @property
    def has_offset(self) -> bool:
        return self.is_gauge or self.offset != 0

    @property
    def is_flow(self) -> bool:
        """Tells whether this is a mass, a volume, an amount of substance or an energy, per time."""
        return (self * TIME).dimension in {parse_unit(amount).dimension for amount in _AMOUNTS}

    def __mul__(self, other: "Unit") -> "Unit":
        powers = dict(self.dimension)
        for base, exponent in other.dimension:
            powers[base] = powers.get(base, Fraction(0)) + exponent
        return Unit(tuple(sorted(item for item in powers.items() if item[1])), self.scale * other.scale)

    def __pow__(self, exponent: float) -> "Unit":
        power = Fraction(exponent).limit_denominator(1000)
        return Unit(tuple((base, p * power) for base, p in self.dimension if power), self.scale**exponent)

    def __truediv__(self, other: "Unit") -> "Unit":
        return self * other**-1

    def factor_to(self, other: "Unit") -> float:
        """The factor between two scales, as a round number where only rounding keeps it from being one."""
        factor = self.scale / other.scale
        rounded = float(f"{factor:.12g}")
        return rounded if abs(rounded - factor) <= 2e-15 * factor else factor

    def in_si(self) -> str:
        """The SI unit of its dimension, for messages."""
        above, below = (
            [
                _SI.get(base, base) + (f"^{float(abs(p)):g}" if abs(p) != 1 else "")
                for base, p in self.dimension
                if p * sign > 0
            ]
            for sign in (1, -1)
        )
        return "/".join(["*".join(above) or "1", *below]) if self.dimension else "a plain number"


PLAIN = Unit()
TIME = Unit((("[time]", Fraction(1)),))


@cache
def parse_unit(text: str | None) -> Unit:
    if text is None or text.strip() in ("", "-"):
        return PLAIN
    if len(text) > _LONGEST:
        raise InputError(f"a unit has at most {_LONGEST} characters")
    spelt = text.strip().translate(str.maketrans("²³¹⁻·⋅×º", "231-***°")).replace("**", "^")
    spelt = re.sub(r"([NSkMG]m|kft)\^3(?![.\d])", r"\g<1>3", spelt)
    spelt = re.sub(r"^(m?bar|[kM]Pa|psi) ?\(?([ga])\)?$", r"\1\2", spelt)
    spelt = re.sub(r"^(°|deg) ([CF])$", r"\1\2", spelt)
    tokens = _TOKEN.findall(spelt)
    if "".join(tokens) != "".join(spelt.split()):
        raise _unreadable(text)
    tokens.reverse()
    try:
        unit = _product(tokens, text)
    except ArithmeticError:
        raise _unreadable(text) from None
    if tokens or not 1e-100 < unit.scale < 1e100:
        raise _unreadable(text)
    return unit


def _product(tokens: list[str], text: str) -> Unit:
    """Within a product, degC and barg stand for differences, as in kJ/kg/degC."""
    unit, divided = _factor(tokens, text), False
    while tokens and tokens[-1] != ")":
        sign = tokens.pop() if tokens[-1] in "*/" else "*"
        if sign == "*" and divided:
            raise InputError(f"the unit {text!r} can be read in two ways; use brackets, as in kJ/(kg*K)")
        divided |= sign == "/"
        unit = unit / _factor(tokens, text) if sign == "/" else unit * _factor(tokens, text)
    return unit


def _factor(tokens: list[str], text: str) -> Unit:
    token = tokens.pop() if tokens else ")"
    if token == "(":
        unit = _product(tokens, text)
        if not tokens:
            raise _unreadable(text)
        tokens.pop()
    elif token[0] in "*/)^":
        raise _unreadable(text)
    else:
        unit = Unit(scale=float(token)) if token[0] in "0123456789" else _named(token)
    return unit ** float(tokens.pop()[1:]) if tokens and tokens[-1][0] == "^" else unit


@cache
def _named(name: str) -> Unit:
    for spellings, choices in _AMBIGUOUS.items():
        if name in spellings:
            raise InputError(f"the unit {name!r} means different things to different people; write {choices}")
    if name in _GAUGE:
        absolute = _named(_GAUGE[name])
        return Unit(absolute.dimension, absolute.scale, is_gauge=True)
    if unit := _from_pint(_ALIASES.get(name, name)):
        return unit
    if (power := re.fullmatch(r"(.+?)(-?[0-9])", name)) and (unit := _from_pint(power[1])):
        return unit ** int(power[2])
    raise InputError(f"unknown unit {name!r}; {did_you_mean(name, _SUGGESTED.split())}")


def _from_pint(name: str) -> Unit | None:
    registry = _registry()
    if not name.isidentifier() or not registry.parse_unit_name(name):
        return None
    try:
        prefix, base, _ = registry.parse_unit_name(registry.get_name(name))[0]
        # cal_th says that it is the thermochemical one.
        meant = _MEANT.get(base, base) if "th" not in name else base
        zero, one, two = (registry.Quantity(x, prefix + meant).to_base_units() for x in (0.0, 1.0, 2.0))
    except (TypeError, ValueError, AttributeError):
        return None
    if prefix not in ("", "kilo") and base not in _METRIC:
        raise InputError(
            f"the unit {name!r} would be read as {prefix}{base}; spell it out, with any factor in figures, "
            "as in 1000 lb/h or ft3/min"
        )
    scale = float(f"{one.magnitude - zero.magnitude:.12g}") if zero.magnitude else float(one.magnitude)
    if abs(two.magnitude - one.magnitude - scale) > 1e-9 * scale:
        raise InputError(
            f"{name!r} is a logarithmic unit, which cannot be averaged as it is; leave `unit` out"
        )
    dimension = tuple(
        sorted((base, Fraction(p).limit_denominator(1000)) for base, p in one.dimensionality.items())
    )
    return Unit(dimension, scale, float(zero.magnitude))


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    for definition in _DEFINITIONS:
        registry.define(definition)
    return registry


def _unreadable(text: str) -> InputError:
    return InputError(f"cannot read the unit {text!r}; write it like m3/h, kJ/(kg*K) or 1000 lb/h")

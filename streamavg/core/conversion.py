"""The conversion of numbers from one unit to another."""

from typing import NamedTuple, TypeVar

from streamavg.core.arrays import Floats

_Numbers = TypeVar("_Numbers", float, Floats)


class Conversion(NamedTuple):
    """A value x in one unit is factor × x + shift in another."""

    factor: float = 1.0
    shift: float = 0.0

    def of(self, values: _Numbers) -> _Numbers:
        """Returns the values in the other unit."""
        return values if self == NO_CONVERSION else values * self.factor + self.shift

    def then_back(self, other: "Conversion") -> "Conversion":
        """Returns the conversion that does this one, and then undoes the other."""
        return Conversion(self.factor / other.factor, (self.shift - other.shift) / other.factor)


NO_CONVERSION = Conversion()

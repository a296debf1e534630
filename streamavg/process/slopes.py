"""Derivatives of functions that are put together from pieces, which do not quite meet."""

from collections.abc import Callable, Sequence

import numpy as np

from streamavg.core.arrays import Floats

_RELATIVE_STEP = 3e-6
# The bounds of three differences that lie side by side, in steps from the operand.
_POINTS = np.array([-3.0, -1.0, 1.0, 3.0])


def median_slopes(value: Callable[..., Floats], zeros: Sequence[float]) -> Callable[..., list[Floats]]:
    """Returns derivatives as the median of three differences that lie side by side.

    On a smooth curve the median is the central difference. A small jump between two pieces spoils only one of the
    three, and so does not count. At the edge of the domain, a difference that lies inside it is used.
    Each step is in proportion to the distance of its operand from its entry in `zeros`.
    """

    def derivatives(*operands: Floats) -> list[Floats]:
        found = []
        for index, (x, zero) in enumerate(zip(operands, zeros, strict=True)):
            step = _RELATIVE_STEP * np.abs(x - zero)
            values = value(*operands[:index], x + np.multiply.outer(_POINTS, step), *operands[index + 1 :])
            # Sorting puts NaN last.
            lowest, median, highest = np.sort(np.diff(values, axis=0) / (2 * step), axis=0)
            found.append(np.where(np.isnan(highest), lowest, median))
        return found

    return derivatives

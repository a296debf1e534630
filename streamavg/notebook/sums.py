"""Sums that Python builds two terms at a time, and that are still taken whole.

`a + b + c` reaches us as `(a + b) + c`. So a sum remembers its terms, and the next addition starts from them
again. Terms that can be added early without changing any later result are added at once, which keeps the list short.
"""

from collections.abc import Sequence

from streamavg.core.arithmetic.sums import Sum, Summand
from streamavg.core.averages import Kind
from streamavg.notebook.columns import AverageColumns, combined


def whole_sum(
    signs: Sequence[float], terms: Sequence[AverageColumns]
) -> tuple[AverageColumns, list[AverageColumns]]:
    """Returns the sum, and the terms to use in its place in a longer sum. They have their signs in them."""
    has_rate = any(term.attributes.kind is Kind.RATE for term in terms)
    alike: dict[str | bytes, list[tuple[float, AverageColumns]]] = {}
    for sign, term in zip(signs, terms, strict=True):
        if term.attributes.kind is Kind.CONSTANT:
            key: str | bytes = "constants"
        else:
            # States that run equally long have the same sum, whether or not a rate joins them later.
            key = "rates" if has_rate else term.attributes.active_time.tobytes()
        alike.setdefault(key, []).append((sign, term))
    parts = [_added(signed) for signed in alike.values()]
    if len(parts) == 1:
        return parts[0], []
    return _added([(1.0, part) for part in parts]), parts


def _added(signed: Sequence[tuple[float, AverageColumns]]) -> AverageColumns:
    signs, terms = zip(*signed, strict=True)
    if signs == (1.0,):
        only: AverageColumns = terms[0]
        return only
    return combined(Sum(tuple(map(Summand, signs))), terms)

"""One average, and a series of them."""

import html
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from numbers import Real
from typing import Any, Generic, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from streamavg.core.arithmetic import operators, sums
from streamavg.core.arithmetic.functions import FUNCTIONS
from streamavg.core.arithmetic.operators import Operator
from streamavg.core.arrays import Floats
from streamavg.core.averages import Kind
from streamavg.core.calendar import PERIODS, Period
from streamavg.core.periods.absence import absence_label
from streamavg.core.times import SECOND, format_instant, to_datetime
from streamavg.core.uncertainty.rounding import plus_minus
from streamavg.errors import ArgumentError, InputError, did_you_mean
from streamavg.model.calls import checks_arguments
from streamavg.notebook import columns
from streamavg.notebook.arguments import calendar_of, duration_of, numbers_of
from streamavg.notebook.columns import AverageColumns
from streamavg.notebook.sums import whole_sum

Number = TypeVar("Number", float, Floats)

# A negated sum is still a part of the sum around it.
_NEGATIVE = sums.Sum((sums.Summand(-1.0),))
_UFUNCS: dict[str, Operator] = {
    "add": sums.add,
    "subtract": sums.subtract,
    "multiply": operators.multiply,
    "divide": operators.divide,
    "power": operators.power,
    "negative": _NEGATIVE,
    "absolute": FUNCTIONS["abs"],
    "minimum": FUNCTIONS["min"],
    "maximum": FUNCTIONS["max"],
    **{
        name.replace("a", "arc", name[0] == "a"): f
        for name, f in FUNCTIONS.items()
        if name not in ("abs", "min", "max")
    },
}
_MOST_SHOWN = 12


def _binary(operator: Operator) -> tuple[Any, Any]:
    """Returns the two methods of an operator, such as `__add__` and `__radd__`."""

    def forward(self: "_Averages[Any]", other: Any) -> Any:
        return applied(operator, self, other) if isinstance(other, _Averages | Real) else NotImplemented

    def reflected(self: "_Averages[Any]", other: Any) -> Any:
        return applied(operator, other, self) if isinstance(other, Real) else NotImplemented

    return forward, reflected


class _Averages(Generic[Number]):
    """Every field of a row is an attribute. A number that is not defined is NaN, and a text is None."""

    value: Number
    uncertainty: Number
    expanded_uncertainty: Number
    total: Number
    total_uncertainty: Number
    confidence: Number
    completeness: Number
    active_time: Number
    std: Number

    # A sum keeps the terms that take its place in a longer sum.
    _summands: Sequence[AverageColumns] = ()

    def __init__(self, data: AverageColumns) -> None:
        self._data = data

    __add__, __radd__ = _binary(sums.add)
    __sub__, __rsub__ = _binary(sums.subtract)
    __mul__, __rmul__ = _binary(operators.multiply)
    __truediv__, __rtruediv__ = _binary(operators.divide)
    __pow__, __rpow__ = _binary(operators.power)

    def __neg__(self) -> Any:
        return applied(_NEGATIVE, self)

    def __abs__(self) -> Any:
        return applied(FUNCTIONS["abs"], self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        usable = (
            method == "__call__" and not options and all(isinstance(x, _Averages | Real) for x in operands)
        )
        return (
            applied(_UFUNCS[ufunc.__name__], *operands)
            if usable and ufunc.__name__ in _UFUNCS
            else NotImplemented
        )

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._data.fields:
            raise AttributeError(f"an average has no {name!r}; {did_you_mean(name, self._data.fields)}")
        return self._shaped(self._data.fields[name])

    def __dir__(self) -> Iterable[str]:
        return [*super().__dir__(), *self._data.fields]

    @property
    def is_rate(self) -> bool:
        return self._data.attributes.kind is Kind.RATE

    def to_dict(self) -> dict[str, Any]:
        """Returns all fields by name. Those of a series are columns, ready for a data frame."""
        return {name: self._shaped(column) for name, column in self._data.fields.items()}

    def budget(self) -> dict[str, Number]:
        """Returns what each effect contributes to the uncertainty, largest first."""
        variance = self._data.terms.covariance(self._data.terms, len(self._data))
        parts = sorted(
            zip(variance.effects, np.sqrt(variance.by_effect), strict=True), key=lambda part: -part[1].sum()
        )
        return {effect.name: self._shaped(contribution) for effect, contribution in parts}

    def _shaped(self, column: NDArray[Any]) -> Any:
        return column.copy()


class Average(_Averages[float]):
    """A quantity over one span of time, with its uncertainty and all that it is correlated with."""

    def _shaped(self, column: NDArray[Any]) -> Any:
        if column.dtype.kind == "M":
            return (
                None
                if np.isnat(column[0])
                else to_datetime(column.astype("datetime64[ns]").astype(np.int64)[0])
            )
        return column.tolist()[0]

    def __repr__(self) -> str:
        return f"<Average {self}>"

    def __str__(self) -> str:
        return " ".join(filter(None, self._cells()[1:]))

    def _cells(self) -> list[str]:
        absent = absence_label(self.active_time, self.complete, otherwise="missing")
        value = absent if np.isnan(self.value) else f"{plus_minus(self.value, self.uncertainty)} (k=1)"
        total = "" if np.isnan(self.total) else f"total {plus_minus(self.total, self.total_uncertainty)}"
        notes = [self.quality] * (self.quality == "uncertain")
        notes += [f"{self.missing_time:g} s missing"] * (not self.complete and not np.isnan(self.value))
        return [format_instant(self._data.starts[0]), value, total, f"[{', '.join(notes)}]" if notes else ""]


class AverageSeries(_Averages[Floats]):
    """Averages over successive intervals. Operators work interval by interval."""

    def __len__(self) -> int:
        return len(self._data)

    def __iter__(self) -> Iterator[Average]:
        return (self[index] for index in range(len(self)))

    @overload
    def __getitem__(self, index: int) -> Average: ...

    @overload
    def __getitem__(self, index: slice | NDArray[Any] | Sequence[int]) -> "AverageSeries": ...

    def __getitem__(self, index: Any) -> "Average | AverageSeries":
        chosen = np.arange(len(self))[index]
        if not chosen.ndim:
            return Average(self._data.taken(chosen[None]))
        return AverageSeries(self._data.taken(np.unique(chosen)))

    @checks_arguments
    def filter(
        self, *, min_completeness: float = 0.0, min_active_time: str | float | timedelta = 0
    ) -> "AverageSeries":
        """Returns the averages that reach both limits. In a join, the time between them is missing."""
        seconds = duration_of(min_active_time, "min_active_time") / SECOND
        if isinstance(min_completeness, str) or min_completeness is None:
            raise ArgumentError("`min_completeness` must be a number from 0 to 1")
        return self[
            (self.completeness >= numbers_of(min_completeness, "min_completeness"))
            & (self.active_time >= seconds)
        ]

    def join(self) -> Average:
        """Returns the whole series as one average."""
        return join(self)

    @checks_arguments
    def join_by(self, period: Period, *, timezone: str = "UTC", day_start: str = "00:00") -> "AverageSeries":
        """Returns one average for each hour, day, week, month, quarter or year."""
        if period not in PERIODS[1:]:
            raise InputError(f"unknown period {period!r}; {did_you_mean(str(period), PERIODS[1:])}")
        if not len(self):
            return self
        calendar, data = calendar_of("1s", timezone, day_start), self._data
        boundaries = calendar.boundaries(period, int(data.starts[0]), int(data.ends[-1]))
        return AverageSeries(columns.joined([data], boundaries, period))

    def __repr__(self) -> str:
        return "\n".join(
            [f"<AverageSeries of {len(self)}>", *("  ".join(filter(None, row)) for row in self._shown())]
        )

    def _repr_html_(self) -> str:
        rows = ("".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in self._shown())
        return f"<table><caption>{len(self)} averages</caption>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"

    def _shown(self) -> list[list[str]]:
        if len(self) <= _MOST_SHOWN:
            return [one._cells() for one in self]
        return [*self[:5]._shown(), ["…"], *self[-5:]._shown()]


Operand = Average | AverageSeries | float


@checks_arguments
def join(*averages: Average | AverageSeries | Iterable[Average]) -> Average:
    """Joins averages of one quantity at different times into one average over all that time."""
    flat: list[Average | AverageSeries] = []
    for item in averages:
        flat.extend(item if isinstance(item, Iterable) and not isinstance(item, AverageSeries) else [item])
    for one in flat:
        if not isinstance(one, Average | AverageSeries):
            raise ArgumentError(f"only averages can be joined, not a {type(one).__name__}")
    if not (parts := [one._data for one in flat if len(one._data)]):
        raise InputError("there is nothing to join")
    return Average(columns.joined(parts))


@checks_arguments
def covariance(a: Operand, b: Operand) -> Any:
    """Returns the covariance of two averages' values. With a series, it is an array with one for each interval."""
    left, right = _aligned([a, b])
    defined = left.attributes.has_value & right.attributes.has_value
    found = np.where(defined, left.terms.covariance(right.terms, len(left)).total, np.nan)
    return found if isinstance(a, AverageSeries) or isinstance(b, AverageSeries) else float(found[0])


@checks_arguments
def correlation(a: Operand, b: Operand) -> Any:
    """Returns the correlation coefficient, which is NaN where either has no uncertainty."""
    left, right = (one.fields["uncertainty"] for one in _aligned([a, b]))
    with np.errstate(all="ignore"):
        found = np.clip(covariance(a, b) / np.where(left * right > 0, left * right, np.nan), -1, 1)
    return found if isinstance(a, AverageSeries) or isinstance(b, AverageSeries) else float(found[0])


def applied(operator: Operator, *operands: Any) -> Any:
    """Applies an operator to averages, series and numbers. The result is a series if any operand is one."""
    result_type = AverageSeries if any(isinstance(x, AverageSeries) for x in operands) else Average
    if not isinstance(operator, sums.Sum):
        return result_type(columns.combined(operator, _aligned(operands)))
    signs, terms = [], []
    for summand, operand in zip(operator.summands, operands, strict=True):
        # A single average acts on a series as one constant, even if it is a sum.
        is_open = isinstance(operand, result_type) and operand._summands
        own = [result_type(part) for part in operand._summands] if is_open else [operand]
        signs += [summand.factor] * len(own)
        terms += own
    data, summands = whole_sum(signs, _aligned(terms))
    result = result_type(data)
    result._summands = summands
    return result


def _aligned(operands: Sequence[Any]) -> list[AverageColumns]:
    """Returns the operands on the same intervals."""
    try:
        each = [x._data if isinstance(x, _Averages) else AverageColumns.number(float(x)) for x in operands]
    except (TypeError, ValueError):
        raise ArgumentError("each operand must be an average, a series or one number") from None
    is_series = [isinstance(x, AverageSeries) for x in operands]
    if any(is_series):
        bounds = columns.common_intervals(
            [one for one, series in zip(each, is_series, strict=True) if series]
        )
        return [
            one.placed_in(*bounds) if series else one.spread_over(*bounds)
            for one, series in zip(each, is_series, strict=True)
        ]
    # Free-standing averages give one from the earliest start to the latest end (Molin 2008 eq. 3.6).
    timed = [one for one in each if one.attributes.kind is not Kind.CONSTANT] or each
    starts, ends = np.min([one.starts for one in timed], axis=0), np.max([one.ends for one in timed], axis=0)
    return [replace(one, starts=starts, ends=ends) for one in each]

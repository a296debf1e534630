"""Finds the yearly substitutes of measured concentrations, in the same way for the sources and the store."""

import math
from collections.abc import Callable, Iterable, Iterator

from streamavg.core.arrays import Ints
from streamavg.core.averages import Averages
from streamavg.core.averaging.splicing import slices_between, spliced
from streamavg.core.calendar import Calendar
from streamavg.core.effects import EffectRule
from streamavg.core.ets.continuous_measurement import YearlySubstitute, basis_ends, yearly_averages, years_of
from streamavg.core.periods.summary import Summary
from streamavg.model.checked_model import Model
from streamavg.model.quantities import Constant


class SubstituteSearch:
    """The search for one year's substitute. It does no I/O, so the caller may read in any way.

    Iterate over it. For each end that it yields, pass the summary of the valid concentration from the year's start
    to that end to `take`. It stops as soon as `found` has a value.
    """

    def __init__(self, calendar: Calendar, year: int, now: int) -> None:
        self.found = YearlySubstitute()
        self._ends = basis_ends(calendar, year, now)

    def __iter__(self) -> Iterator[int]:
        return (end for end in self._ends if math.isnan(self.found.value))

    def take(self, summary: Summary) -> None:
        self.found = YearlySubstitute.of(summary)


def substitute_averages(
    model: Model, names: Iterable[str], edges: Ints, lookup: Callable[[str, int], YearlySubstitute]
) -> dict[str, Averages]:
    """Returns the substitutes that these quantities need, for `evaluate` to take with the tags.

    `lookup` gives a substitute by its name and the start of its year.
    """
    averages = {}
    for name in model.substitutes_for(names):
        by_year = {year: lookup(name, year) for year in years_of(model.calendar, edges)}
        constant, parts = model.constants[name], []
        for _, own in slices_between(edges, [*constant.change_times, *by_year]):
            year = max(year for year in by_year if year <= own[0])
            rules = _exact_errors(constant, int(own[0]), year, by_year[year])
            parts.append(yearly_averages(name, by_year, rules, own))
        averages[name] = spliced(parts)
    return averages


def _exact_errors(
    constant: Constant, instant: int, year: int, substitute: YearlySubstitute
) -> tuple[EffectRule, ...]:
    """Returns the analyser's effects that move a substitute as they move a reading.

    There are none if the substitute is made from the readings of several versions of the analyser.
    """
    version = constant.at(instant)
    of_others = {rule.effect.name for one in constant.versions for rule in one.uncertainty}
    of_others -= {rule.effect.name for rule in version.uncertainty}
    is_mixed = version.since > year or any(
        part and effect.name in of_others for effect, part in substitute.errors
    )
    return () if is_mixed else version.uncertainty

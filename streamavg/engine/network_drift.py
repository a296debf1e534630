"""Runs the drift test of a network on its days, and puts its finding into words."""

from collections.abc import Iterator

from streamavg.core.balances.drift import Drift, DriftTest
from streamavg.core.balances.network_summary import NetworkSummary
from streamavg.core.times import to_datetime
from streamavg.model.checked_model import Model
from streamavg.model.networks.checked import Network


class DriftSearch:
    """The drift test of a network that has the key `drift`. Give it every day in order."""

    def __init__(self, model: Model, network: Network, limit: float | None = None) -> None:
        """`limit` saves the simulation, where an earlier search of the same network has made it."""
        assert network.table.drift
        self._model, percent = model, network.table.drift.percent
        levels = {tag for tag in network.equations.tags if model.tags[tag].rules.method == "level"}
        self.test = DriftTest(network.equations, levels, None if percent is None else percent / 100, limit)
        self._renewals = [(date, tag) for tag in network.equations.tags for date in _renewals_of(model, tag)]

    def add(self, day: NetworkSummary) -> Drift | None:
        """Takes the next day, and returns the drift that is found up to its end."""
        return self.test.add(day, {tag for date, tag in self._renewals if day.start <= date < day.end})

    def described(self, drift: Drift) -> str:
        """Returns a drift in plain words."""
        onset, (tag, *others) = to_datetime(drift.onset, self._model.calendar.zone).date(), drift.tags
        alike = f"; the balances cannot tell it from {', '.join(others)}" if others else ""
        return (
            f"{tag} has drifted by {100 * drift.per_day:+.2g} % a day since about {onset}, and now reads "
            f"{100 * abs(drift.size):.2g} % too {'high' if drift.size > 0 else 'low'}{alike}"
        )


def _renewals_of(model: Model, tag: str) -> Iterator[int]:
    """Yields the times at which a meter was calibrated or replaced."""
    for version in model.tags[tag].versions:
        yield from (date for rule in version.rules.uncertainty for date in rule.calibrations)
        if not version.continues:
            yield version.since

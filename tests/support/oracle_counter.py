"""The manual's rules for counters, one reading after another. It shares no code with streamavg."""

from typing import NamedTuple

HOUR = 3600 * 10**9


class Step(NamedTuple):
    start: int
    end: int
    # None for a step that is not used.
    rise: float | None
    goes_up: bool


def counter_steps(readings, max_rate, max_gap, rollover=0):
    """The steps within reach between good readings, which are (time, value) in order."""
    reach = max(7 * 24 * HOUR, max_gap)
    times, values = [t for t, _ in readings], [v for _, v in readings]

    def rise(a, b, arrival):
        """None if it is not plausible. `arrival` is since when A has stood, and when a fall to it began."""
        change = values[b] - values[a] + rollover * (values[b] < values[a])
        since, fell = arrival
        allowance = min(times[a] - since, max_gap)
        other = next((n for n in range(b, len(values)) if values[n] != values[b]), None)
        if other is not None and times[other] - times[a] <= reach:
            left = values[other] - values[a] + rollover * (values[other] < values[b] < values[a])
            if -0.01 * values[a] <= left < change:
                allowance = 0
        if fell is not None and times[a] - fell <= reach:
            allowance = 0
        limit = max_rate * (times[b] - times[a] + allowance) / HOUR
        return change if 0 <= change <= limit * (1 + 1e-9) else None

    def arrival_at(b, a, arrival, is_plausible):
        if values[b] == values[a]:
            return arrival
        first = b
        while values[first - 1] == values[b]:
            first -= 1
        return times[first], times[a] if values[b] < values[a] and not is_plausible else None

    def next_landing(a, arrival):
        for b in range(a + 1, len(values)):
            is_plausible = rise(b - 1, b, arrival) is not None
            if b > a + 1 and not is_plausible:
                return [b]
            arrival = arrival_at(b, b - 1, arrival, is_plausible)
        return []

    a, arrival = 0, (times[0] if times else 0, None)
    while a < len(values) - 1:
        b, later = a + 1, range(a + 2, len(values))
        if rise(a, b, arrival) is None:
            if 0 < values[a] - values[b] < 0.01 * values[a]:
                backs = [n for n in later if values[n] >= values[a]][:1]
            else:
                backs = [*later[:1], *next_landing(a, arrival)]
            serving = (n for n in backs if values[n] >= values[a] and rise(a, n, arrival) is not None)
            b = next((n for n in serving if times[n] - times[a] <= reach), b)
        found = rise(a, b, arrival)
        if times[b] - times[a] <= reach:
            yield Step(times[a], times[b], found, values[b] > values[a])
        a, arrival = b, arrival_at(b, a, arrival, found is not None)

"""The manual's rules by brute force: one GTC uncertain number for each elementary error, and plain loops.

It shares no code with streamavg. Its formulas, alternatives and few units are in `oracle_formulas.py`.
"""

import math
import statistics
import tomllib
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise

import GTC
from scipy import stats

from tests.support.oracle_counter import Counter
from tests.support.oracle_formulas import Interval, Unit, in_si, nothing
from tests.support.oracle_signals import switches_in, transformed, truth

NS = 10**9
DIVISORS = {"normal": 1, "rectangular": 3**0.5, "triangular": 6**0.5, "arcsine": 2**0.5}


def duration(text):
    number = text.rstrip("minshd")
    return int(number) * {"s": 1, "min": 60, "h": 3600, "d": 86400}[text[len(number) :]] * NS


def iso(instant):
    return datetime.fromtimestamp(instant // NS, UTC).isoformat()


@dataclass
class Sample:
    time: int
    value: float
    good: bool
    until: int = 0
    counts: bool = True
    casts_doubt: bool = False


class Oracle:
    def __init__(self, text, samples, start, end):
        self.model = tomllib.loads(text)
        self.length = duration(self.model["plant"]["unit_time"])
        self.starts = list(range(start, end, self.length))
        self.errors, self.dofs = {}, {}
        # By (tag, start), the missing seconds of an amount that has a value. They are not followed through formulas.
        self.lacking = {}
        self.samples = {
            name: self.prepared(tag, self.described(tag, samples[name]))
            for name, tag in self.model["tags"].items()
        }
        self.units = {name: [self.reduced(name, s) for s in self.starts] for name in self.model["tags"]}
        for name, constant in self.model.get("constants", {}).items():
            versions = [self.in_force(constant, s) for s in self.starts]
            self.units[name] = [
                Unit("constant", self.length / NS, self.reading(name, one, Sample(0, one["value"], True), s))
                for one, s in zip(versions, self.starts, strict=True)
            ]
        # Each effect is in a group with those that correlations tie it to.
        self.groups = {effect: frozenset([effect]) for effect in self.errors}
        for pair in self.model.get("correlations", ()):
            GTC.set_correlation(pair["r"], *(self.error(name, None) for name in pair["between"]))
            # With r = 0 the two are independent, and Welch-Satterthwaite holds as it is.
            if pair["r"]:
                group = frozenset().union(*(self.groups.get(name, [name]) for name in pair["between"]))
                self.groups |= dict.fromkeys(group, group)
        variables = self.model.get("variables", {})
        tables = self.model["tags"] | self.model.get("constants", {}) | variables
        self.tables = tables
        for name, variable in variables.items():
            if "ratio" in variable:
                continue
            intervals = (
                dict(zip(self.units, own, strict=True)) for own in zip(*self.units.values(), strict=True)
            )
            self.units[name] = [
                Interval(units, tables, self.length / NS).variable(self.in_force(variable, s))
                for units, s in zip(intervals, self.starts, strict=True)
            ]

    def in_force(self, table, start):
        """The keys of a table in the interval that begins at `start`. `oracle_changes.py` applies its changes."""
        return table

    def error(self, effect, which, tau=None):
        own = self.errors.setdefault(effect, {})
        if which not in own:
            own[which] = GTC.ureal(0, 1, independent=which is not None and not tau)
            for other in own if tau else ():
                if other != which:
                    GTC.set_correlation(math.exp(-abs(other - which) / tau), own[other], own[which])
        return own[which]

    def reading(self, name, tag, sample, interval):
        x = GTC.constant(sample.value)
        dates = [int(date.timestamp()) * NS for date in tag.get("calibrations", ())]
        calibrated = max((date for date in dates if date <= sample.time), default=None)
        for effect in tag.get("uncertainty", ()):
            band = next(
                b for b in effect.get("bands", [effect]) if abs(sample.value) < b.get("below", math.inf)
            )
            if "percent_of_span" in band:
                size = band["percent_of_span"] / 100 * (tag["span"][1] - tag["span"][0])
            else:
                size = band["absolute"] if "absolute" in band else band["percent"] / 100 * sample.value
            size /= effect.get("k", 1) * DIVISORS[effect.get("distribution", "normal")]
            if "per" in effect:
                size *= drift(
                    dates, duration(effect["per"]), sample, tag.get("method") in ("counter", "amount")
                )
            label, lasts = (
                effect.get("shared", f"{name}.{effect['name']}"),
                effect.get("correlation", "systematic"),
            )
            self.dofs[label] = effect.get("dof", math.inf)
            which = {
                "systematic": None,
                "random": (sample.time, tag.get("method") == "ticket" and id(sample)),
                "calibration": calibrated or 0,
            }
            error = (
                self.error(label, which[lasts])
                if lasts in which
                else self.error(label, interval, duration(lasts))
            )
            x = x + size * error
        return x

    def described(self, tag, raw):
        """The samples after `transform`, each at the time that it describes."""
        delay, tables = duration(tag.get("delay", "0s")), self.model.get("tables", {})
        if "transform" in tag:
            raw = [
                (time, transformed(tag["transform"], tables, value), quality) for time, value, quality in raw
            ]
        return [(time - delay, value, quality) for time, value, quality in raw]

    def prepared(self, tag, raw):
        low, high = tag.get("valid_range", (-math.inf, math.inf))
        max_gap = duration(tag.get("interval", tag.get("max_gap", "1h")))
        rows = raw if tag.get("method") == "ticket" else {row[0]: row for row in raw}.values()
        samples = [
            Sample(time, value, quality <= tag.get("accept_uncertain", 0) and low <= value <= high)
            for time, value, quality in sorted(rows, key=lambda row: row[0])
        ]
        if tag.get("method") == "counter":
            return list(counter_samples([s for s in samples if s.good], tag, max_gap))
        for sample, following in zip(samples, [*samples[1:], None], strict=False):
            sample.value *= abs(sample.value) >= tag.get("cutoff", 0)
            sample.until = min(sample.time + max_gap, following.time if following else math.inf)
        if tag.get("stamp") == "end":
            stamps = [sample.time for sample in samples]
            for sample, before in zip(samples, [-math.inf, *stamps], strict=False):
                sample.time, sample.until = max(before, sample.time - max_gap), sample.time
        return samples

    def is_active(self, tag, time):
        if "active_when" not in tag:
            return True
        readings = {switch: self.held(switch, time) for switch in switches_in(tag["active_when"])}
        return truth(tag["active_when"], readings) is not False

    def held(self, switch, time):
        """What a switch reads, or None if that is not known."""
        return next((s.value for s in self.samples[switch] if s.good and s.time <= time < s.until), None)

    def booked(self, name, start):
        """The interval of a ticket tag without `max_gap`."""
        tag, seconds = self.model["tags"][name], self.length / NS
        tickets = [s for s in self.samples[name] if start <= s.time < start + self.length]
        if not all(ticket.good for ticket in tickets):
            return nothing("rate", seconds)
        quantity = sum((self.reading(name, tag, ticket, start) for ticket in tickets), GTC.constant(0))
        return Unit("rate", seconds, quantity * 3600 / seconds, tags={name: 1.0})

    def reduced(self, name, start):
        tag, samples, end = self.model["tags"][name], self.samples[name], start + self.length
        if tag.get("method") == "ticket":
            return self.booked(name, start)
        switch = [s for one in switches_in(tag.get("active_when", "")) for s in self.samples[one]]
        moments = {t for s in samples + switch for t in (s.time, s.until) if start < t < end}
        pieces = [(a, b) for a, b in pairwise(sorted({start, end, *moments})) if self.is_active(tag, a)]
        method, kind = tag.get("method", "linear"), "rate" if "total" in tag else "state"
        active, covered, counted, area = sum(b - a for a, b in pieces), 0, 0, 0
        for a, b in pieces:
            for sample, following in zip(samples, [*samples[1:], None], strict=False):
                if sample.good and sample.time <= a < sample.until:
                    x = self.reading(name, tag, sample, start) * per_hour(method, sample)
                    if method == "linear" and following and following.good and following.time == sample.until:
                        part = (a - sample.time + b - sample.time) / 2 / (following.time - sample.time)
                        x = x * (1 - part) + self.reading(name, tag, following, start) * part
                    covered, counted, area = (
                        covered + b - a,
                        counted + (b - a) * sample.counts,
                        area + x * (b - a),
                    )
        inside = [s for s in samples if s.good and start <= s.time < end and self.is_active(tag, s.time)]
        n = len(inside)
        if not (n if method == "mean" else covered):
            return nothing(kind, active / NS)
        x = sum(self.reading(name, tag, s, start) for s in inside) / n if method == "mean" else area / covered
        completeness = min(
            1, (n * duration(tag["sample_interval"]) if "sample_interval" in tag else counted) / active
        )
        std = statistics.stdev(s.value * per_hour(method, s) for s in inside) if n > 1 else 0.0
        factor = self.model["plant"].get("confidence_factor") or stats.t.ppf(0.975, max(n - 1, 1))
        if method == "amount" and completeness < 0.8:
            self.lacking[name, start], active = (active - covered) / NS, covered
        return Unit(
            kind,
            active / NS,
            x,
            std,
            factor * std / max(n, 1) ** 0.5,
            completeness >= 0.8
            and not any(s.casts_doubt and s.time < end and s.until > start for s in samples),
            {name: completeness},
        )

    def figures(self, x):
        if x is None:
            return None, None, None
        if x.u < 1e-13 * abs(x.x) or x.u < 1e-13:
            return x.x, 0.0, 2.0
        fourth = 0
        for group in set(self.groups.values()):
            if all(self.dofs.get(effect, math.inf) == math.inf for effect in group):
                continue
            parts = {
                effect: sum(GTC.rp.u_component(x, error) * error for error in self.errors[effect].values())
                for effect in group
            }
            if dofs := [self.dofs[effect] for effect, part in parts.items() if part.u > 1e-13 * x.u]:
                fourth += sum(parts.values()).v ** 2 / min(dofs)
        return x.x, x.u, float(stats.t.ppf(stats.norm.cdf(2), x.v**2 / fourth)) if fourth else 2.0

    def rows(self, per_period):
        tables = self.model["tags"] | self.model.get("variables", {})
        count = per_period or 1
        return [
            self.row(name, table, range(first, first + count), is_unit=not per_period)
            for name, table in tables.items()
            for first in range(0, len(self.starts), count)
        ]

    def row(self, name, table, indexes, is_unit):
        if "ratio" in table:
            return self.ratio_row(name, table, indexes)
        units = [self.units[name][i] for i in indexes]
        valued = [u for u in units if u.x is not None]
        weighted = [(u, GTC.constant(u.active)) for u in valued]
        if "weight" in table and not is_unit:
            pairs = ((self.units[name][i], self.units[table["weight"]][i]) for i in indexes)
            weighted = [(u, w.x * w.active) for u, w in pairs if u.x is not None and w.x is not None]
        weight = sum((w for _, w in weighted), GTC.constant(0))
        value, u, k = self.figures(sum(unit.x * w for unit, w in weighted) / weight if weight.x else None)
        lacking = [self.lacking.get((name, self.starts[i]), 0) for i in indexes]
        missing = sum(unit.active for unit in units if unit.x is None) + sum(lacking)
        filled = [u for u, seconds in zip(units, lacking, strict=True) if u.x is not None and not seconds]
        per_second = in_si(table)[0] / in_si(table, "total")[0]
        amount = sum((unit.x * unit.active * per_second for unit in valued), GTC.constant(0))
        total, total_u, total_k = self.figures(
            amount if "total" in table and (valued or not missing) else None
        )
        forward, backward = (sum(max(sign * w.x, 0) for _, w in weighted) for sign in (1, -1))
        is_good = all(unit.good for unit in units) and min(forward, backward) <= 0.01 * (forward + backward)
        good = [
            ((i - indexes[0]) * self.length / NS, unit.x.x)
            for i, unit in zip(indexes, units, strict=True)
            if unit.x is not None and unit.good
        ]
        times, values = zip(*good, strict=True) if good else ((), ())
        line = statistics.linear_regression(times, values) if len(good) > 1 else (None, None)
        std = (statistics.stdev(values) if len(good) > 1 else 0.0) if good else None
        return {
            "variable": name,
            "start": iso(self.starts[indexes[0]]),
            "end": iso(self.starts[indexes[-1]] + self.length),
            "value": value,
            "uncertainty": u,
            "coverage_factor": k,
            "total": total,
            "total_uncertainty": total_u,
            "total_expanded_uncertainty": total_u and total_u * total_k,
            "confidence": math.hypot(*(w.x * unit.confidence for unit, w in weighted)) / abs(weight.x)
            if weight.x
            else None,
            "completeness": statistics.fmean(unit.completeness for unit in units),
            "worst_completeness": float(min(unit.completeness for unit in units)),
            "active_time": float(sum(unit.active for unit in units) + sum(lacking)),
            "missing_time": float(missing),
            "estimated_time": float(sum(unit.active * (1 - unit.completeness) for unit in filled)),
            "complete": not missing,
            "quality": "good" if is_good else "uncertain" if valued else "bad",
            "count": len(good),
            "average": statistics.fmean(values) if good else None,
            "std": float(valued[0].std) if is_unit and valued else std,
            "minimum": min(values, default=None),
            "maximum": max(values, default=None),
            "slope": line[0],
            "intercept": line[1],
            "delta": values[-1] - values[0] if good else None,
            "first": valued[0].x.x if valued else None,
            "last": valued[-1].x.x if valued else None,
            "duration_good": sum(unit.good for unit in units) * self.length / NS,
        }

    def ratio_row(self, name, table, indexes):
        """The first total over the second, both without the intervals in which either is missing."""
        scales = [in_si(self.tables[one])[0] for one in table["ratio"]]
        factor = scales[0] / scales[1] / in_si(table)[0]
        totals, quotients, good_quotients = [GTC.constant(0)] * 2, [], []
        active = missing = forward = backward = good = counted = 0
        completeness = []
        for i in indexes:
            pair = [self.units[one][i] for one in table["ratio"]]
            lacking = [self.lacking.get((one, self.starts[i]), 0) for one in table["ratio"]]
            seconds = max(unit.active + lack for unit, lack in zip(pair, lacking, strict=True))
            active += seconds
            if any(lacking) or any(unit.x is None and unit.active for unit in pair):
                missing += seconds
                completeness.append(0.0)
                continue
            above, below = (GTC.constant(0) if unit.x is None else unit.x * unit.active for unit in pair)
            totals = [totals[0] + above, totals[1] + below]
            forward, backward = forward + max(below.x, 0), backward + max(-below.x, 0)
            is_good = all(unit.good for unit in pair)
            good, counted = good + is_good, counted + seconds
            completeness.append(statistics.fmean((pair[0].tags | pair[1].tags).values() or [1.0]))
            if below.x:
                quotients.append(factor * above.x / below.x)
                good_quotients += quotients[-1:] * is_good
        value, u, k = self.figures(factor * totals[0] / totals[1] if totals[1].x else None)
        is_good = good == len(indexes) and min(forward, backward) <= 0.01 * (forward + backward)
        return {
            "variable": name,
            "start": iso(self.starts[indexes[0]]),
            "end": iso(self.starts[indexes[-1]] + self.length),
            "value": value,
            "uncertainty": u,
            "coverage_factor": k,
            "total": None,
            "completeness": statistics.fmean(completeness),
            "worst_completeness": min(completeness),
            "active_time": float(active),
            "missing_time": float(missing),
            "complete": not missing,
            "quality": "good" if is_good else "uncertain" if counted else "bad",
            "count": len(good_quotients),
            "average": statistics.fmean(good_quotients) if good_quotients else None,
            "minimum": min(good_quotients, default=None),
            "maximum": max(good_quotients, default=None),
            "first": quotients[0] if quotients else None,
            "last": quotients[-1] if quotients else None,
            "duration_good": good * self.length / NS,
        }


def counter_samples(readings, tag, max_gap):
    """Each step is one sample. One that is not used covers no time."""
    counter = Counter([(s.time, s.value) for s in readings], tag["max_rate"], max_gap, tag.get("rollover", 0))
    for start, end, rise, goes_up in counter.steps():
        if rise is not None:
            yield Sample(start, rise * 3600 * NS / (end - start), True, end, end - start <= max_gap)
        elif goes_up:
            yield Sample(start, 0, False, end, casts_doubt=True)


def per_hour(method, sample):
    """The rate that one unit of the sample's value gives."""
    return 3600 * NS / (sample.until - sample.time) if method == "amount" else 1


def drift(dates, per, sample, accumulates):
    """The time since the last calibration over `per`. A meter that accumulates has the mean over its sample."""
    end = sample.until if accumulates else sample.time

    def at(time):
        return min(((time - date) / per for date in dates if date <= time), default=1)

    cuts = sorted({sample.time, end, *(date for date in dates if sample.time < date < end)})
    if len(cuts) == 1:
        return at(sample.time)
    return sum(at((a + b) // 2) * (b - a) for a, b in pairwise(cuts)) / (end - sample.time)

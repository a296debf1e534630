"""The rules of docs/corrections.md by brute force, on top of those for changes. It does not know levels."""

import random
from dataclasses import dataclass, replace

import GTC

from tests.support.oracle import NS, iso
from tests.support.oracle_changes import ChangingOracle
from tests.support.oracle_formulas import Unit, nothing, scaled

HEADER = "tag,from,to,action,value,factor,percent,absolute,author,entered,reason"


@dataclass(frozen=True)
class Row:
    tag: str
    start: int
    end: int
    action: str
    number: float | None = None
    percent: float | None = None
    absolute: float | None = None


def file_text(rows, rng=None):
    """Returns the file of rows that were entered in this order. With `rng`, its lines are in any order."""
    lines = []
    for index, row in enumerate(rows):
        numbers = [row.number if row.action == kind else None for kind in ("value", "factor")]
        cells = [row.tag, iso(row.start), iso(row.end), row.action, *numbers, row.percent, row.absolute]
        cells += ["anna", iso((1_800_000_000 + 60 * index) * NS), f"case {index}"]
        lines.append(",".join("" if cell is None else str(cell) for cell in cells))
    if rng:
        rng.shuffle(lines)
    return "\n".join([HEADER, *lines]) + "\n"


def random_row(rng: random.Random, tags, start, end):
    """Returns a row that may be off the grid, and may reach out of the range."""
    tag, first = rng.choice(tags), rng.randrange(start - 3600 * NS, end, 300 * NS)
    row = Row(tag, first, first + rng.choice([5, 30, 60, 100]) * 60 * NS, "exclude")
    size = rng.choice([{"percent": round(rng.uniform(1, 5), 2)}, {"absolute": round(rng.uniform(1, 3), 2)}])
    value = rng.choice([0.0, 1.0]) if tag == "on" else round(rng.uniform(10, 90), 2)
    factor = rng.choice([0.4, 1.1, -2.0 if tag in "st" else 1.7])
    return rng.choice(
        [
            row,
            row,
            replace(row, action="value", number=value, **size),
            replace(row, action="factor", number=factor, **size),
            replace(row, action="undo"),
        ]
    )


class CorrectedOracle(ChangingOracle):
    def __init__(self, text, samples, start, end, rows):
        self.corrections, self.corrected, self.current = rows, set(), None
        super().__init__(text, samples, start, end)
        # Corrected time has counted as good so far, for the choice of alternatives.
        for name, units in self.units.items():
            self.units[name] = [
                replace(unit, good=False)
                if unit.x is not None and any((tag, at) in self.corrected for tag in unit.tags)
                else unit
                for unit, at in zip(units, self.starts, strict=True)
            ]

    def correction(self, name, time):
        """Returns the last row that touches the interval of a time."""
        start = time - time % self.length
        rows = [
            r for r in self.corrections if r.tag == name and r.start < start + self.length and r.end > start
        ]
        return rows[-1] if rows and rows[-1].action != "undo" else None

    def is_excluded(self, name, time):
        return (row := self.correction(name, time)) is not None and row.action == "exclude"

    def usable(self, name, start):
        self.current = name
        return super().usable(name, start)

    def prepared(self, tag, raw):
        name, samples = self.current, super().prepared(tag, raw)
        for sample in samples:
            # A counter's step uses two readings. The second is fine if the exclusion begins only with it.
            ends_inside = tag.get("method") == "counter" and all(
                self.is_excluded(name, time) for time in (sample.until - 1, sample.until)
            )
            time = sample.until - 1 if tag.get("stamp") == "end" else sample.time
            if self.is_excluded(name, time) or ends_inside:
                sample.good = sample.casts_doubt = False
        return samples

    def held(self, switch, time):
        reading = super().held(switch, time)
        if not (row := self.correction(switch, time)):
            return reading
        if row.action == "factor":
            return None if reading is None else reading * row.number
        return row.number

    def reduced(self, name, start):
        unit, row = super().reduced(name, start), self.correction(name, start)
        if not row or not unit.active:
            return unit
        if row.action == "factor":
            if unit.x is None:
                return unit
            unit = scaled(unit, row.number)
        else:
            active = unit.active + self.lacking.pop((name, start), 0)
            if row.action == "exclude":
                return nothing(unit.kind, active)
            unit = Unit(unit.kind, active, GTC.constant(row.number))
        self.corrected.add((name, start))
        size = row.absolute if row.percent is None else row.percent / 100 * unit.x.x
        return replace(unit, x=unit.x + size * self.error(repr(row), None), tags={name: 0.0})

    def row(self, name, table, indexes, is_unit):
        """An amount under a factor may still lack time. The rest of its interval is estimated all the same."""
        row = super().row(name, table, indexes, is_unit)
        for index in indexes:
            if (key := (name, self.starts[index])) in self.corrected and self.lacking.get(key):
                row["estimated_time"] += self.units[name][index].active
        return row

"""Random own periods for a random plant, and their rows by brute force."""

import random
from itertools import groupby

from streamavg.core.samples import BAD, GOOD
from streamavg.core.times import MINUTE, format_instant
from tests.support.oracle import Oracle

_MAX_GAP = 50 * MINUTE


class PlantWithPeriods:
    """The plant has the periods shift, batch and listed. The table of the last is written to the folder."""

    def __init__(self, plant, seed, folder):
        rng = random.Random(seed)
        self._plant = plant
        # The minutes after the plant's start, which is at 22:00.
        self._shifts = {"a": -rng.randint(0, 90), "b": rng.randint(10, 59), "c": rng.randint(125, 200)}
        starts = ", ".join(
            f'{label} = "{(22 + at // 60) % 24}:{at % 60:02}"' for label, at in self._shifts.items()
        )
        times = sorted(plant.start + minute * MINUTE for minute in rng.sample(range(-30, 250), 9))
        numbers = [0, 17, 17, 18, 202601310000001, 202601310000002]
        self.numbers = [(time, rng.choice(numbers), BAD if rng.random() < 0.1 else GOOD) for time in times]
        cuts = sorted(plant.start + minute * MINUTE for minute in rng.sample(range(-40, 280), 7))
        self._listed = [(cuts[i], cuts[i + 1], rng.choice("xy")) for i in range(6) if rng.random() < 0.8]
        rows = (
            f"{label},{format_instant(start)},{format_instant(end)}\n" for start, end, label in self._listed
        )
        (folder / "listed.csv").write_text("label,start,end\n" + "".join(rows))
        self.text = (
            f'{plant.text}[tags.number]\nmax_gap = "{_MAX_GAP // MINUTE}min"\n[periods.batch]\ntag = "number"\n'
            f'[periods.shift]\nstarts = {{ {starts} }}\n[periods.listed]\nfile = "listed.csv"\n'
        )
        self.samples = plant.samples | dict.fromkeys(("number", "periods.batch"), self.numbers)
        self._oracle = Oracle(plant.text, plant.samples, plant.start, plant.end)
        self._tables = self._oracle.model["tags"] | self._oracle.model["variables"]

    def expected_rows(self, period, start, end):
        """Asks of each unit interval in which period it starts, and sums those that have one answer."""
        oracle, rows = self._oracle, []
        inside = [index for index, time in enumerate(oracle.starts) if start <= time < end]
        for found, indexes in groupby(inside, lambda index: self._period_at(period, oracle.starts[index])):
            indexes = list(indexes)
            for name, table in self._tables.items() if found else ():
                row = oracle.row(name, table, range(indexes[0], indexes[-1] + 1), is_unit=False)
                rows.append({key: one for key, one in row.items() if key != "reason"} | {"label": found[0]})
        return rows

    def _period_at(self, period, time):
        if period == "shift":
            begun = [label for label, at in self._shifts.items() if self._plant.start + at * MINUTE <= time]
            return (begun[-1],)
        if period == "listed":
            return next(((label, start) for start, end, label in self._listed if start <= time < end), None)
        stamp, number, quality = max((one for one in self.numbers if one[0] <= time), default=(0, 0, BAD))
        return (str(number),) if number and quality == GOOD and time - stamp < _MAX_GAP else None

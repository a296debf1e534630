"""Random plants with corrections against GTC, from the sources and from the store."""

import asyncio
import random
from dataclasses import replace

import pytest

from streamavg.core.times import DAY, HOUR, MINUTE
from streamavg.engine.tag_averager import TagAverager
from streamavg.recompute.update import Update, apply_update
from streamavg.service.corrections.take_up import OwedWork, adopt_file
from streamavg.store.store import Store
from streamavg.store.upkeep.verification import verify
from tests.support.oracle_corrections import CorrectedOracle, file_text, random_row
from tests.support.plants import MemorySource, assert_same_rows, by_source_name, computed, model_of
from tests.support.random_plant import random_plant, with_changes
from tests.support.random_signals import with_signal_keys

TAGS = ["on", "a", "a", "b", "s", "t", "c", "billed", "weighed"]
QUANTITIES = """
[tags.billed]
method = "amount"
interval = "45min"
unit = "h"
total = "h"
uncertainty = [{ name = "m", percent = 1 }, { name = "r", percent = 2, correlation = "random" }]
[tags.weighed]
method = "ticket"
unit = "h"
total = "h"
uncertainty = [{ name = "r", percent = 2, correlation = "random" }]
"""


class Case:
    def __init__(self, folder, seed, store_table=""):
        self.rng, plant = random.Random(seed), random_plant(seed)
        if seed % 3 == 2:
            plant = with_signal_keys(plant, seed, has_changes=seed % 2)
        elif seed % 2:
            plant = with_changes(plant, seed)
        more = {"billed": plant.samples["b"][::2], "weighed": plant.samples["t"]}
        self.plant = replace(plant, text=plant.text + QUANTITIES, samples=plant.samples | more)
        self.model, self.span = model_of(folder, self.plant.text + store_table), (plant.start, plant.end)
        self.source, self.now = (
            MemorySource(by_source_name(self.model, self.plant.samples)),
            plant.end + 30 * DAY,
        )
        self.rows = []

    def correct(self, rows):
        self.rows = rows
        self.model.correction_file.path.write_text(file_text(rows, self.rng))

    def drawn(self, count, tags=TAGS):
        return [random_row(self.rng, tags, *self.span) for _ in range(count)]

    def expected(self):
        oracle = CorrectedOracle(self.plant.text, self.plant.samples, *self.span, self.rows)
        count = HOUR // self.model.calendar.unit_time
        return {"unit": oracle.rows(None), "hour": oracle.rows(count), "all": oracle.rows(4 * count)}

    def any_end(self, start, end):
        return min(end, start + self.rng.randint(1, 7) * self.model.calendar.unit_time)

    def block(self, start, end):
        averager = TagAverager(self.model, {"export": self.source}, for_store=True)
        return asyncio.run(averager.averages(list(self.model.tags), start, end, self.now))

    def take_up(self, store):
        async def sources_of(_):
            return {"export": self.source}

        adopt_file(store, self.now)
        asyncio.run(OwedWork(store, sources_of).run(self.now))

    def stored(self, store, period):
        return list(store.rows(list(self.model.quantities), period, *self.span, self.now))


# An odd seed has dated changes too.
@pytest.mark.parametrize(
    ("seed", "store_table"),
    [(0, "sqlite"), (1, "sqlite"), (2, "sqlite"), (1, "postgresql")],
    indirect=["store_table"],
)
def test_rows_equal_a_brute_force_computation_under_any_cutting(tmp_path, monkeypatch, seed, store_table):
    case = Case(tmp_path, seed, store_table)
    model, (start, end), final = case.model, case.span, case.drawn(14)
    case.correct(final)
    expected = case.expected()
    units = computed(model, case.source.tags, "unit", start, end)
    assert_same_rows(units, expected["unit"])
    assert_same_rows(computed(model, case.source.tags, "all", start, end), expected["all"])
    with monkeypatch.context() as patch:
        patch.setattr(TagAverager, "block_end", lambda _, *span: case.any_end(*span))
        assert_same_rows(computed(model, case.source.tags, "hour", start, end), expected["hour"])

    with Store(model, create=True) as store:
        # The file is edited while the store is filled, and a block may be stored long after it was read.
        case.correct(final[:4] + case.drawn(4))
        middle = case.any_end(start, end - 60 * MINUTE)
        early, late = case.block(start, middle), case.block(middle, end)
        case.take_up(store)
        apply_update(store, Update(early, case.now, "test"))
        case.correct(final)
        case.take_up(store)
        apply_update(store, Update(late, case.now, "test"))
        case.take_up(store)
        for period, rows in expected.items():
            assert_same_rows(case.stored(store, period), rows)
        reasons = [{key: row[key] for key in ("variable", "start", "end", "reason")} for row in units]
        assert_same_rows(case.stored(store, "unit"), reasons)
        again = Update(case.block(start, end), case.now, "again", list(model.quantities))
        assert apply_update(store, again).revised == 0
        assert not store.out_of_date()
        assert not verify(store)


@pytest.mark.parametrize("seed", (103,))
def test_without_samples_a_row_is_right_or_says_that_it_is_out_of_date(tmp_path, seed, store_table):
    case = Case(tmp_path, seed, store_table)
    as_read = case.expected()
    with Store(case.model, create=True) as store:
        case.correct(case.drawn(6))
        case.take_up(store)
        apply_update(store, Update(case.block(*case.span), case.now, "test"))
        case.source.tags = {}
        case.correct(case.rows + case.drawn(8))
        case.take_up(store)
        expected = {(row["variable"], row["start"]): row for row in case.expected()["unit"]}
        sure = [row for row in case.stored(store, "unit") if not row["out_of_date"]]
        assert len(sure) > len(expected) / 3
        assert_same_rows(sure, [expected[row["variable"], row["start"]] for row in sure])

        case.correct([])
        case.take_up(store)
        for period, rows in as_read.items():
            assert_same_rows(case.stored(store, period), rows)
        assert not store.out_of_date()

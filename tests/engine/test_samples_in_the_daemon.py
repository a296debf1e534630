"""The daemon sees samples one by one, and must end with the rows that `compute` gives."""

from contextlib import closing

import pytest

from streamavg.core.samples import GOOD
from streamavg.core.times import HOUR, MINUTE
from streamavg.engine.source import Change
from tests.support.driven import DrivenDaemon
from tests.support.one_tag import column, raw, spaced
from tests.support.plants import assert_same_rows, at, computed_async, model_of

START = at("00:00")
# Without later passes, only what the daemon knows to be unsettled or changed is read again.
PLANT = '[plant]\nstart = 2026-01-05T00:00:00Z\nlateness = "0s"\nrevisit = "{}"\n[tags.x]\nunit = "t"\n'
COUNTER = 'total = "t"\nmethod = "counter"\nmax_rate = 60'
TICKET = 'total = "t"\nmethod = "ticket"'


@pytest.mark.parametrize(
    ("keys", "samples"),
    [
        pytest.param(COUNTER, spaced(40 * MINUTE, [900, 2, 30, 50, 55, 70]), id="steps after a reset"),
        pytest.param(
            COUNTER, spaced(10 * MINUTE, [500] * 4 + [530] * 6 + [500] * 9), id="a rise is taken back"
        ),
        pytest.param(
            COUNTER, spaced(10 * MINUTE, [500] * 4 + [530] * 6 + [499] * 9), id="taken back too far"
        ),
        pytest.param(
            'total = "t"\nmethod = "amount"\ninterval = "1h"',
            spaced(40 * MINUTE, [4, 5, 6, 7, 8]),
            id="rows that are cut short",
        ),
        pytest.param(
            'method = "step"\nfrozen_after = "1h"',
            spaced(10 * MINUTE, [4] + [5] * 12 + [6, 7] * 3),
            id="frozen",
        ),
        pytest.param(
            COUNTER + '\nfrozen_after = "1h"',
            spaced(10 * MINUTE, [500] + [505] * 12 + [610, 615] + [620] * 4),
            id="hangs",
        ),
    ],
)
async def test_a_sample_revises_the_time_before_it(tmp_path, keys, samples):
    model, tags, end = model_of(tmp_path, PLANT.format("0s") + keys), {"x": raw(samples)}, START + 3 * HOUR
    with closing(DrivenDaemon(model, tags, START)) as daemon:
        await daemon.run_until(end, 15 * MINUTE)
        expected = await computed_async(model, tags, "unit", START, end, end)
        assert_same_rows(daemon.rows("unit", START, end), expected)


@pytest.mark.parametrize("is_announced", [True, False])
async def test_late_and_replaced_tickets_revise_their_hours(tmp_path, is_announced):
    model = model_of(tmp_path, PLANT.format("0s" if is_announced else "1d") + TICKET)
    tags = {"x": raw([("00:20", 20), ("00:20", 20), ("02:10", 5)])}
    with closing(DrivenDaemon(model, tags, START)) as daemon:
        await daemon.run_until(START + 3 * HOUR)
        assert column(daemon.rows("hour", START, START + 3 * HOUR), "total") == [40, 0, 5]
        tags["x"][1] = (at("01:00"), 25, GOOD)
        daemon.source.pending_changes = [Change(["x"], at("00:20"), at("01:00") + 1)] * is_announced
        await daemon.run_until(START + (3 if is_announced else 30) * HOUR)
        assert column(daemon.rows("hour", START, START + 3 * HOUR), "total") == [20, 25, 5]


async def test_tickets_that_the_source_has_purged_stay_in_the_store(tmp_path):
    model, tags = model_of(tmp_path, PLANT.format("1d") + TICKET), {"x": raw([("00:20", 20)])}
    with closing(DrivenDaemon(model, tags, START)) as daemon:
        await daemon.run_until(START + HOUR)
        tags["x"].clear()
        await daemon.run_until(START + 30 * HOUR)
        assert column(daemon.rows("hour", START, START + HOUR), "total") == [20]

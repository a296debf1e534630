"""Alarms of tags that have dated changes."""

import pytest

from tests.alarms.plant import alarm, tag

OVERDUE = tag("t", "calibrations = [2025-12-06T00:30:00Z]") + alarm("calibration", 'every = "30d"')


def change(clock, keys):
    return f"[[tags.t.changes]]\nfrom = 2026-01-05T{clock}:00Z\n{keys}\n"


@pytest.mark.parametrize(
    "keys", ["replaced = true", "calibrations = [2026-01-05T01:00:00Z]", "in_service = false"]
)
async def test_a_change_ends_an_overdue_calibration(plant, keys):
    plant.start(OVERDUE + change("01:30", keys))
    assert await plant.run(8) == [("raised", "t", 3), ("cleared", "t", 6)]


async def test_a_new_meter_is_due_by_its_own_calibration(plant):
    plant.start(OVERDUE + change("00:15", "replaced = true\ncalibrations = [2025-12-06T01:00:00Z]"))
    assert await plant.run(8) == [("raised", "t", 5)]


@pytest.mark.parametrize(
    ("kind", "keys", "values"),
    [
        ("silent", 'after = "30min"', [1]),
        ("stuck", 'after = "30min"', [1] * 12),
        ("completeness", 'period = "unit"\nwait = "0s"', [1]),
    ],
)
@pytest.mark.parametrize(("clock", "states"), [("00:15", []), ("02:00", ["raised", "cleared"])])
async def test_a_tag_that_is_out_of_service_has_no_alarm(plant, kind, keys, values, clock, states):
    plant.start(tag("t") + alarm(kind, keys) + change(clock, "in_service = false"), t=values)
    assert [state for state, *_ in await plant.run(12)] == states

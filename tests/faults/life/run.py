"""Draws the steps of a life, and checks the invariants after each."""

import logging
from collections import Counter
from unittest.mock import patch

import structlog

from streamavg.store.upkeep.backup import all_problems
from streamavg_adapters.files.settings import FileSourceSettings
from tests.faults.life.invariants import (
    LONGER_PERIODS,
    OWN_PERIODS,
    check_final_rows,
    check_receiver,
    check_time_is_counted_once,
    check_unlocked_rows,
)
from tests.faults.life.life import Life
from tests.faults.life.steps import STEPS, NotNowError


async def live(seed, steps, folder, database):
    """Returns how often each step was taken, and how many rows each invariant compared."""
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
    life, counts, story = Life(seed, folder, database), Counter(), []
    try:
        with patch.object(FileSourceSettings, "open", lambda *_: life.source()):
            await life.run_daemon()
            while len(story) < steps:
                (step,) = life.rng.choices(list(STEPS), list(STEPS.values()))
                story.append(step.__name__)
                choices = life.choices
                try:
                    await step(life)
                except NotNowError:
                    story.pop()
                    continue
                counts[step.__name__] += 1
                story[-1] += "".join(
                    f" {key}={one}" for key, one in life.choices.items() if one != choices[key]
                )
                await life.run_daemon()
                await _check(
                    life, counts, ["unit", life.rng.choice(LONGER_PERIODS), life.rng.choice(OWN_PERIODS)]
                )
            life.receiver.is_down = False
            await life.run_daemon()
            await _check(life, counts, [*LONGER_PERIODS, *OWN_PERIODS, "all"])
            assert all_problems(life.store) == []
    except BaseException as error:
        error.add_note(f"The life with seed {seed} failed in its last step:\n  " + "\n  ".join(story))
        raise
    finally:
        life.stop_daemon()
        database.remove()
    return counts


async def _check(life, counts, periods):
    counts["final rows compared"] += check_final_rows(life)
    for period in periods:
        counts["unlocked rows compared"] += await check_unlocked_rows(life, period)
        if period != "all":
            counts["received rows compared"] += check_receiver(life, period)
        if period in OWN_PERIODS:
            counts["shifts and batches compared"] += check_time_is_counted_once(life, period)

from datetime import UTC

import pytest
from structlog.testing import capture_logs

from streamavg.core.times import HOUR, format_instant
from tests.support.driven import DrivenDaemon
from tests.support.plants import at, computed, model_file, model_of, write_samples
from tests.support.programs import streamavg


def text_of(formula, keys=""):
    return f"""
    [plant]
    unit_time = "1h"
    [tags.dp]
    method = "step"
    uncertainty = [{{ absolute = 0.1 }}]
    {keys}
    [tags.other]
    method = "step"
    [variables.steam]
    formula = "{formula}"
    [variables.twice]
    formula = "2 * steam"
    """


def warned(folder, formula, idle, period="day", keys=""):
    """Returns the variables that are named, for a day at 100 with one idle hour."""
    start = at("00:00")
    samples = {
        "dp": [(start + hour * HOUR, idle if hour == 3 else 100, 0) for hour in range(24)],
        "other": [(start + hour * HOUR, 50, 0) for hour in range(24)],
    }
    with capture_logs() as logs:
        computed(model_of(folder, text_of(formula, keys)), samples, period, start, start + 24 * HOUR)
    return [(entry["variable"], entry["first"][11:16]) for entry in logs if "`cutoff`" in entry["event"]]


@pytest.mark.parametrize(
    ("formula", "idle"),
    [
        ("sqrt(dp / 100)", 1e-6),
        ("other + 3 * (dp + other - other) ** 0.5", 1e-3),
        ("log(dp)", 0.099),
        ("log10(dp)", 0.099),
        ("other / dp", -0.099),
        ("other / (dp - other)", 50.01),
        ("dp ** -1", 0.099),
    ],
)
def test_an_operand_near_zero_that_dominates_draws_one_warning(tmp_path, formula, idle):
    assert warned(tmp_path, formula, idle) == [("steam", "03:00")]


@pytest.mark.parametrize(
    ("formula", "idle", "keys"),
    [
        ("log(dp)", 0.101, ""),
        ("sqrt(dp)", 1e-6, "cutoff = 0.3"),
        ("dp / other", 1e-6, ""),
        ("dp ** 2 + dp ** 1", 1e-6, ""),
        ("sqrt(dp - dp + 0.01) + dp", 5, ""),
        ("sqrt(dp) + dp", 0, ""),
    ],
)
def test_no_warning_where_the_first_order_holds(tmp_path, formula, idle, keys):
    assert warned(tmp_path, formula, idle, "hour", keys) == []


def test_the_warning_depends_on_the_period(tmp_path):
    # The other 23 hours give u = 23 × 0.1 × (1 + 0.05). The idle one gives 0.1 × (1 + 0.5 / √dp).
    assert warned(tmp_path, "sqrt(dp) + dp", 0.0005, "day") == []
    assert warned(tmp_path, "sqrt(dp) + dp", 0.0004, "day") != []
    assert warned(tmp_path, "sqrt(dp) + dp", 0.0005, "hour") != []


def test_the_warning_is_also_given_when_rows_are_stored(tmp_path):
    write_samples(tmp_path, dp=[("00:00", 1e-6)], other=[("00:00", 1)])
    model = model_file(tmp_path, text_of("sqrt(dp)"))
    for command in (["backfill", model], ["budget", model, "twice", "--use", "store"]):
        log = streamavg(*command).stderr
        assert log.count("`cutoff`") == 1 and "steam" in log


async def test_the_daemon_warns_once(tmp_path):
    start = at("00:00")
    samples = {name: [(start + hour * HOUR, 1e-6, 0) for hour in range(5)] for name in ("dp", "other")}
    text = text_of("sqrt(dp)").replace("[plant]", f"[plant]\nstart = {format_instant(start, UTC)}")
    daemon = DrivenDaemon(model_of(tmp_path, text), samples, start + HOUR)
    with capture_logs() as logs:
        await daemon.run_until(start + 4 * HOUR, HOUR)
    hours = len(daemon.rows("hour", start, start + 3 * HOUR, ["steam"]))
    daemon.close()
    assert (hours, sum("`cutoff`" in entry["event"] for entry in logs)) == (3, 1)


def test_a_branch_that_is_not_taken_draws_no_warning(tmp_path):
    assert warned(tmp_path, "if(dp > 1, sqrt(dp), 1000 * dp)", 1e-6) == []
    assert warned(tmp_path, "if(dp < 1, sqrt(dp), dp)", 1e-6) == [("steam", "03:00")]

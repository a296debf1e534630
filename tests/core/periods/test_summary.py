import statistics

import numpy as np
import pytest
from structlog.testing import capture_logs

from streamavg.core.periods.row_fields import BOTH_SIGNS
from streamavg.core.periods.summary import Summary
from streamavg.core.times import HOUR, SECOND
from tests.support.plants import at, computed, model_of

TEXT = """
[plant]
unit_time = "1h"
[tags]
flow = { unit = "m3/h", total = "m3", method = "step" }
ncv = { method = "step", weight = "flow" }
"""


def rows_of(folder, period="all", **tags):
    start = at("00:00")
    samples = {name: [(start + i * HOUR, x, 0) for i, x in enumerate(own)] for name, own in tags.items()}
    return computed(model_of(folder, TEXT), samples, period, start, start + len(tags["flow"]) * HOUR)


def spans(*bounds):
    starts, ends = np.array(bounds).T * SECOND
    return Summary.missing(starts, ends)


@pytest.mark.parametrize(
    ("bounds", "fault"),
    [
        ([(0, 10), (9, 20)], "overlaps"),
        ([(0, 10), (0, 10)], "overlaps"),
        ([(10, 20), (0, 10)], "is earlier than"),
    ],
)
def test_spans_that_overlap_or_are_out_of_order_are_not_joined(bounds, fault):
    with pytest.raises(ValueError, match=f"span 1 {fault} span 0"):
        spans(*bounds).joined()


@pytest.mark.parametrize("firsts", [[1], [0, 0], [0, 2]])
def test_no_span_is_left_out_and_no_group_is_empty(firsts):
    with pytest.raises(ValueError, match="each must hold a span"):
        spans((0, 10), (10, 20)).joined(firsts)


def test_different_groups_need_no_order():
    joined = spans((20, 30), (30, 45), (0, 10), (10, 20)).joined([0, 2])
    assert joined.aggregates.missing_time.tolist() == [25, 20]


def test_the_aggregates_equal_those_of_the_statistics_module(tmp_path):
    flows, values = [3.0, 1.0, 4.0, 1.0, 4.0], [40.0, 41.0, 39.0, 42.0, 38.0]
    flow, ncv = rows_of(tmp_path, flow=flows, ncv=values)
    line = statistics.linear_regression(range(0, 5 * 3600, 3600), flows)
    assert [
        flow[name] for name in ("value", "total", "average", "std", "slope", "intercept")
    ] == pytest.approx([2.6, 13, 2.6, statistics.stdev(flows), *line])
    assert (flow["minimum_time"][11:13], flow["maximum_time"][11:13]) == ("01", "02")
    assert ncv["value"] == pytest.approx(statistics.fmean(values, flows))


@pytest.mark.parametrize(
    ("flows", "value", "is_doubtful"),
    [
        ([100, -99], 238, True),
        ([100, -100], None, True),
        ([99, -1], 3922 / 98, False),
        ([98.9, -1.1], 3914.2 / 97.8, True),
        ([1.1, -98.9], 3714.2 / 97.8, True),
        ([-60, -40], 39.2, False),
        ([0, 0], None, False),
    ],
)
def test_weights_of_both_signs_make_an_average_uncertain(tmp_path, flows, value, is_doubtful):
    with capture_logs() as logs:
        _, row = rows_of(tmp_path, flow=flows, ncv=[40, 38])
    assert row["value"] == pytest.approx(value)
    assert (row["quality"], row["reason"]) == (("uncertain", BOTH_SIGNS) if is_doubtful else ("good", None))
    assert [entry["variable"] for entry in logs if entry["event"] == BOTH_SIGNS] == ["ncv"] * is_doubtful
    assert {row["quality"] for row in rows_of(tmp_path, "unit", flow=flows, ncv=[40, 38])} == {"good"}

"""Which time stamp a subscribed value gets, at the limits of each rule."""

import numpy as np
import pytest

from streamavg.core.samples import Samples
from streamavg.core.times import SECOND
from streamavg_adapters.opcua.source.decoding import Values
from streamavg_adapters.opcua.source.subscribed.stamping import Stamper
from tests.opcua.source.helpers import T0

LAST, NOW = T0 - 60 * SECOND, T0


def stamp_given(stamper, source_stamp):
    values = Values(Samples.of([source_stamp], [1.0]), np.zeros(1, np.uint32), {})
    [record] = stamper.records(np.array([1]), values, {1}, set(), NOW - SECOND, NOW)
    return record["time"]


@pytest.mark.parametrize(
    ("source_stamp", "expected"),
    [(NOW + 5 * SECOND, NOW + 5 * SECOND), (NOW + 5 * SECOND + 1, NOW), (LAST + 1, LAST + 1), (LAST, NOW)],
)
def test_a_source_time_stamp_must_go_forwards_and_be_at_most_five_seconds_ahead(source_stamp, expected):
    assert stamp_given(Stamper({1: LAST}), source_stamp) == expected


def test_a_first_value_comes_after_the_mark_of_the_gap_before_it():
    # With the same time stamp it would replace the mark, and the gap would be lost.
    assert stamp_given(Stamper({1: LAST}, awaited={1: LAST - SECOND}), 0) == LAST + 1

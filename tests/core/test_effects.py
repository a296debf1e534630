import numpy as np
import pytest
from pytest import approx

from streamavg.core.effects import Effect, EffectRule
from streamavg.core.times import DAY
from tests.support.one_tag import rows_of_x, spaced

DRIFT = (
    'calibrations = [{}]\nuncertainty = [{{ name = "drift", percent = 1, per = "10d" }}]\nmax_gap = "40d"\n'
)
COUNTER = 'method = "counter"\nunit = "m3"\ntotal = "m3"\nmax_rate = 60\n'
AMOUNT = 'method = "amount"\nunit = "m3"\ntotal = "m3"\ninterval = "{}"\n'


def test_a_reading_at_the_limit_of_a_band_belongs_to_the_band_above():
    rule = EffectRule(Effect("meter"), absolute=1, bands=((50, 3, 0),))
    readings = np.array([49.999, 50, -50, -49.999])
    assert rule.sizes(readings, np.zeros(4, np.int64)).tolist() == [3, 1, 1, 3]


def test_a_sample_at_the_time_of_a_calibration_follows_it():
    rule = EffectRule(Effect("drift"), absolute=2, drift_time=10, calibrations=(100,))
    assert rule.sizes(np.ones(3), np.array([99, 100, 105])).tolist() == [2, 0, 1]


def uncertainty_of_30_days(folder, keys, samples, calibrations="2026-01-01T00:00:00Z"):
    plant = 'unit_time = "1h"'
    (row,) = rows_of_x(folder, keys + DRIFT.format(calibrations), samples, "00:00", "2026-02-04", plant=plant)
    return row["total_uncertainty"]


@pytest.mark.parametrize("days", [30, 5, 1])
@pytest.mark.parametrize(
    ("calibrations", "mean_age"),
    [
        ("2026-01-01T00:00:00Z", (4 + 34) / 2),
        ("2026-01-01T00:00:00Z, 2026-01-17T00:00:00Z", (12 * 10 + 18 * 9) / 30),
        # Before the first calibration the size is that of one `per`.
        ("2026-01-17T00:00:00Z", (12 * 10 + 18 * 9) / 30),
        ("2026-01-08T00:00:00Z", (3 * 10 + 27 * 13.5) / 30),
    ],
)
def test_a_meter_drifts_while_it_counts_however_seldom_it_is_read(tmp_path, days, calibrations, mean_age):
    expected = approx(14_400 * 0.01 * mean_age / 10)
    readings = spaced(days * DAY, [480 * day for day in range(0, 31, days)])
    assert uncertainty_of_30_days(tmp_path, COUNTER, readings, calibrations) == expected
    rows = spaced(days * DAY, [480 * days] * (30 // days))
    assert uncertainty_of_30_days(tmp_path, AMOUNT.format(f"{days}d"), rows, calibrations) == expected


def test_a_held_sample_and_a_level_have_the_drift_of_the_time_at_which_they_were_read(tmp_path):
    held = 'method = "step"\nunit = "m3/h"\ntotal = "m3"\n'
    assert uncertainty_of_30_days(tmp_path, held, [("00:00", 20)]) == approx(14_400 * 0.004)
    level = 'method = "level"\nunit = "m3"\ntotal = "m3"\n'
    readings = spaced(30 * DAY, [100, 300])
    assert uncertainty_of_30_days(tmp_path, level, readings) == approx(300 * 0.034 - 100 * 0.004)

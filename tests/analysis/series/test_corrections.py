"""What `analyze` makes of corrected time."""

import pytest

from streamavg.analysis.series.study import StudyRequest, study
from streamavg.core.times import HOUR
from tests.support.plants import at, model_of, write_samples

MODEL = """
[plant]
unit_time = "1h"
[tags.on]
method = "step"
max_gap = "1d"
[tags.gas]
method = "step"
max_gap = "1h"
active_when = "on > 0.5"
[variables.square]
formula = "gas * gas"
"""
CORRECTIONS = """tag,from,to,action,value,factor,percent,author,entered,reason
gas,2026-01-05 01:00,2026-01-05 02:00,exclude,,,,anna,2026-01-06,frozen
gas,2026-01-05 02:00,2026-01-05 03:00,value,50,,1,anna,2026-01-06,estimated
gas,2026-01-05 03:00,2026-01-05 04:00,factor,,2,1,anna,2026-01-06,wrong range
on,2026-01-05 04:00,2026-01-05 05:00,value,0,,1,anna,2026-01-06,it was off
"""


async def test_samples_averages_and_grids_follow_the_corrections(tmp_path):
    gas = [(f"0{hour}:{minute}", 10 + hour) for hour in range(6) for minute in ("00", "30")]
    write_samples(tmp_path, gas=gas, on=[("00:00", 1)])
    (tmp_path / "model.corrections.csv").write_text(CORRECTIONS)
    model, start = model_of(tmp_path, MODEL), at("00:00")
    of_tag = await study(model, StudyRequest("gas", start, start + 6 * HOUR))
    assert of_tag.series.values.tolist() == [10, 10, 26, 26, 15, 15]
    assert of_tag.averages.values.tolist() == [10, 50, 26, 15]
    grids = (await study(model, StudyRequest("square", start, start + 6 * HOUR))).grid_check.grids
    assert [grid.value for grid in grids] == pytest.approx([(10**2 + 50**2 + 26**2 + 15**2) / 4] * 2)

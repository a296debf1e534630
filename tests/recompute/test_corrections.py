"""What the audit trail says when the model changes around a correction."""

import pytest

from streamavg.recompute.corrections import adopt
from tests.store.plant import GAS, NOW

FILE = "tag,from,to,action,value,percent,unit,entered,author,reason\n"
FILE += "gas,2026-01-05T08:00,2026-01-05T10:00,value,70,5,{},2026-01-06T00:00,anna,frozen line\n"


@pytest.mark.parametrize(
    ("unit_in_file", "new_unit", "is_another"),
    [("", "m³/h", False), ("m3/h", "L/h", False), ("", "L/h", True)],
)
def test_a_correction_is_new_only_if_the_tags_unit_changes_its_meaning(
    plant_of, unit_in_file, new_unit, is_another
):
    plant = plant_of(GAS.replace("[plant]", '[plant]\ncorrections = "fixes.csv"'))
    (plant.folder / "fixes.csv").write_text(FILE.format(unit_in_file))

    def removed():
        corrections = plant.model.correction_file.read()
        assert corrections.timelines and not corrections.mistakes
        with plant.opened(create=True).writing() as session:
            return adopt(session, corrections.timelines, NOW)

    assert removed() == []
    plant.edit('"m3/h"', f'"{new_unit}"')
    assert len(removed()) == is_another

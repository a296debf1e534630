"""Stored identities must stay what commit 836c3d3 made them. The figures below were printed by that commit."""

from pathlib import Path

import pytest

from streamavg.model.loader import load_model
from streamavg.store.layouts import unpack_layout
from streamavg.store.tag_averages import tag_layout

MODEL = Path(__file__).parent / "format_1" / "every_key.toml"
RELEASED = [
    ("plain", "c0053507d88f3dbb", -620856898385000829),
    ("burner", "ae238a356546b6f4", -7479552110224532192),
    ("flow", "f20857353e4dacab", 8802985664189356876),
    ("register", "e344b53d91790ede", 7123493095043592629),
    ("delivered", "ca125f04252ff4d4", -5873447044504228907),
    ("ncv", "93935b715c25a1d9", -1856155182887222957),
]


@pytest.mark.parametrize(("tag", "digest", "layout_id"), RELEASED)
def test_a_tag_has_its_released_digest(tag, digest, layout_id):
    layout = tag_layout(load_model(MODEL), tag)
    assert (layout.making, layout.id) == (digest, layout_id)
    assert unpack_layout(layout.packed).effects == layout.effects


def test_a_model_has_its_released_fingerprint():
    assert load_model(MODEL).fingerprint == "5b961aed96e57b15"

"""Stored identities must stay what commit 836c3d3 made them. The figures below were printed by that commit."""

from pathlib import Path

import pytest

from streamavg.model.loader import load_model
from streamavg.store.format_1.rules_digest import is_by_todays_rules

MODEL = Path(__file__).parent / "format_1" / "every_key.toml"
RELEASED = [
    ("plain", "c0053507d88f3dbb"),
    ("burner", "ae238a356546b6f4"),
    ("flow", "f20857353e4dacab"),
    ("register", "e344b53d91790ede"),
    ("delivered", "ca125f04252ff4d4"),
    ("ncv", "93935b715c25a1d9"),
]


@pytest.mark.parametrize(("tag", "digest"), RELEASED)
def test_a_tag_has_its_released_digest(tag, digest):
    assert is_by_todays_rules(load_model(MODEL), tag, digest)
    assert not is_by_todays_rules(load_model(MODEL), tag, digest[::-1])


def test_a_model_has_its_released_fingerprint():
    assert load_model(MODEL).fingerprint == "5b961aed96e57b15"

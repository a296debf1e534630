"""Stored identities must not change. Those of format 1 were printed by commit 836c3d3."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from streamavg.model.loader import load_model
from streamavg.store.format_1.rules_digest import is_by_todays_rules
from streamavg.store.store import Store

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


# If one of these changes, every such row in every store becomes out of date. Only a new edition may do that.
FORMAT_2 = {
    "plain": 29508864602133,
    "burner": 70006941682614,
    "flow": 1838516223129,
    "register": 59854636950577,
    "delivered": 116214731120745,
    "ncv": 25700743515568,
}


def test_rows_have_the_digests_of_format_2(tmp_path):
    with Store(load_model(shutil.copy(MODEL, tmp_path)), create=True) as store, store.reading() as session:
        digests = {name: session.catalogue.rules.of_rows(name) for name in store.model.quantities}
    assert {name: int(digest.at(np.array([2**62]))[0]) for name, digest in digests.items()} == FORMAT_2

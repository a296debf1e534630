"""Programs read CSV by position, so the columns of version 0.1.0 keep their places."""

import pytest

from streamavg.store.database.views import RELEASED_FIELDS
from tests.support.plants import model_file, write_samples
from tests.support.programs import streamavg


@pytest.mark.parametrize(
    ("command", "more"),
    [
        (["compute"], ""),
        (["query"], "revision provisional"),
        (["query", "--revisions"], "revision provisional status stored_at cause model"),
    ],
)
def test_new_fields_come_after_the_released_ones(tmp_path, command, more):
    write_samples(tmp_path, gas=[("00:00", 100), ("01:00", 100)])
    model = model_file(tmp_path, "[tags.gas]\n")
    streamavg("backfill", model)
    header = streamavg(*command, model, "--format", "csv").stdout.splitlines()[0]
    assert header.startswith(",".join([*RELEASED_FIELDS, *more.split(), ""]))

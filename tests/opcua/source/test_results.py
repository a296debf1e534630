"""What keep-alives, gaps and percent good come to in the rows that users see."""

from contextlib import closing

import numpy as np
import pytest
from asyncua import ua

from streamavg.core.samples import GOOD
from streamavg.core.times import DAY, HOUR, MINUTE, format_instant, to_datetime
from streamavg_adapters.opcua.source.subscribed.journal import RECORD, JournalWriter
from tests.opcua.source.helpers import T0, ramp
from tests.support.historian import data_value
from tests.support.peers import NAMESPACE
from tests.support.programs import streamavg, streamavg_json


def rows_of(folder, url, tag, period, start, end):
    model = folder / "plant.toml"
    model.write_text(f'[sources.plc]\nkind = "opcua"\nurl = "{url}"\nsecurity = "none"\n[tags.x]\n{tag}\n')
    bounds = ("--from", format_instant(start), "--to", format_instant(end))
    return [
        (row["value"], row["completeness"])
        for row in streamavg_json("compute", model, "--period", period, *bounds)
    ]


def test_a_quiet_tag_is_held_until_the_link_breaks(historian, tmp_path):
    with closing(JournalWriter(tmp_path / "plant.state/journals/plc.sqlite", 30_000 * DAY)) as journal:
        node = journal.numbers(["x"])["x"]
        journal.set_subscribed(["x"], True)
        journal.append(np.array([(node, T0, 10, GOOD)], RECORD), alive=T0 + 2 * HOUR + 15 * MINUTE)
        journal.interrupt()
        journal.append(np.array([(node, T0 + 2 * HOUR + 45 * MINUTE, 20, GOOD)], RECORD), alive=T0 + 4 * HOUR)
    rows = rows_of(tmp_path, historian.url, 'max_gap = "2min"', "hour", T0 + HOUR, T0 + 5 * HOUR)
    assert rows == [(10, 1), (15, 0.5), (20, 1), (None, 0)]


def test_percent_good_is_the_completeness(historian, tmp_path):
    historian.run(historian.add("x", ramp(3)))
    stamps = [to_datetime(T0 + index * 15 * MINUTE) for index in range(3)]
    statuses = (ua.StatusCodes.Good, ua.StatusCodes.UncertainDataSubNormal, ua.StatusCodes.BadNoData)
    historian.aggregates = {
        ("x", "TimeAverage"): list(map(data_value, stamps, (10.0, 20.0, None), statuses)),
        ("x", "PercentGood"): list(map(data_value, stamps, (100.0, 40.0, 0.0))),
    }
    rows = rows_of(tmp_path, historian.url, 'aggregate = "TimeAverage"', "unit", T0, T0 + HOUR)
    assert rows == [(10, 1), (20, pytest.approx(0.4)), (None, 0), (None, 0)]


def test_an_old_address_is_needed_only_for_its_own_time(historian, tmp_path):
    historian.run(historian.add("new", ramp(4, HOUR)))
    change = f'{{ from = {format_instant(T0 + HOUR)}, replaced = true, address = "nsu={NAMESPACE};s=new" }}'
    tag = f'address = "nsu={NAMESPACE};s=old"\nmethod = "step"\nmax_gap = "1h"\nchanges = [{change}]'
    assert rows_of(tmp_path, historian.url, tag, "hour", T0 + HOUR, T0 + 3 * HOUR) == [(1, 1), (2, 1)]
    assert streamavg("check", tmp_path / "plant.toml", "--connect").returncode == 0
    bounds = ("--from", format_instant(T0), "--to", format_instant(T0 + 3 * HOUR))
    refused = streamavg("compute", tmp_path / "plant.toml", *bounds)
    assert refused.returncode != 0 and "s=old" in refused.stderr

    historian.run(historian.add("old", [data_value(to_datetime(T0), 7.0)]))
    assert rows_of(tmp_path, historian.url, tag, "hour", T0, T0 + 2 * HOUR) == [(7, 1), (1, 1)]

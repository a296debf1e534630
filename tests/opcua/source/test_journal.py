import random
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pytest

from streamavg.core.samples import BAD, GOOD, KEEP_ALIVE
from streamavg.core.times import DAY, HOUR, MINUTE, SECOND
from streamavg.errors import SourceError
from streamavg_adapters.opcua.source.subscribed import journal
from streamavg_adapters.opcua.source.subscribed.journal import RECORD, JournalWriter, read_journal
from tests.opcua.source.helpers import T0

FOR_EVER = 30_000 * DAY


def writer_for_x(path, retention=FOR_EVER):
    writer = JournalWriter(path, retention)
    assert writer.numbers(["x"]) == {"x": 1}
    writer.set_subscribed(["x"], True)
    return closing(writer)


def append(writer, instant, value):
    writer.append(np.array([(1, instant, value, GOOD)], RECORD), alive=instant)


def rows(path, start, end, max_gap=2 * MINUTE, patience=FOR_EVER):
    samples = read_journal(path, {"tag": ("x", max_gap)}, start, end, patience)["tag"]
    return list(zip(samples.times.tolist(), samples.quality.tolist(), strict=True))


def test_keep_alives_run_to_the_last_sign_of_life(tmp_path):
    path = tmp_path / "j.sqlite"
    with writer_for_x(path) as writer:
        append(writer, T0 + SECOND, 1.0)
        writer.append(np.empty(0, RECORD), alive=T0 + 4 * MINUTE + SECOND)
        held = [(T0 + SECOND, GOOD), *((T0 + minutes * MINUTE, KEEP_ALIVE) for minutes in (2, 3, 4))]
        assert rows(path, T0, T0 + HOUR) == held
        assert rows(path, T0 + 3 * MINUTE, T0 + 4 * MINUTE) == [held[0], held[2]]
        # A dead writer's gap shows before a new writer journals it, and is the same afterwards.
        ended = [*held, (T0 + 4 * MINUTE + SECOND, BAD)]
        assert rows(path, T0, T0 + HOUR, patience=MINUTE) == ended
        writer.interrupt()
        assert rows(path, T0, T0 + HOUR) == ended


def test_any_range_is_a_slice_of_the_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "INBOX_ROWS", 7)
    path, chance, instant = tmp_path / "j.sqlite", random.Random(3), T0
    with writer_for_x(path) as writer:
        for index in range(100):
            instant += chance.choice([1, 20, 500]) * SECOND
            append(writer, instant, index)
            if chance.random() < 0.1:
                writer.interrupt()
    whole = rows(path, T0, T0 + DAY, patience=0)
    assert sum(quality == GOOD for _, quality in whole) == 100
    for _ in range(100):
        start, end = sorted(chance.randrange(T0, instant + HOUR) for _ in range(2))
        inside = [row for row in whole if start <= row[0] < end]
        if inside and inside[0][1] == KEEP_ALIVE:
            inside.insert(0, max(row for row in whole if row[0] < start and row[1] == GOOD))
        assert rows(path, start, end, patience=0) == inside


def test_retention_keeps_the_sample_that_still_stands(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "INBOX_ROWS", 1)
    path, now = tmp_path / "j.sqlite", time.time_ns()
    with writer_for_x(path, retention=5 * DAY) as writer:
        for days in (30, 20, 10, 1):
            append(writer, now - days * DAY, days)
    assert rows(path, 0, now, max_gap=FOR_EVER) == [(now - 10 * DAY, GOOD), (now - DAY, GOOD)]


WRITE_FOR_EVER = """
import itertools, pathlib, sys, numpy
from streamavg_adapters.opcua.source.subscribed import journal
journal.INBOX_ROWS = 5
writer = journal.JournalWriter(pathlib.Path(sys.argv[1]), 2**62)
writer.numbers(["x"]), writer.set_subscribed(["x"], True)
for count in itertools.count(1):
    writer.append(numpy.array([(1, count, count, 0)], journal.RECORD), alive=count)
    print(count, flush=True)
"""


def test_a_killed_writer_loses_nothing_that_it_had_taken(tmp_path):
    path = tmp_path / "j.sqlite"
    with subprocess.Popen([sys.executable, "-c", WRITE_FOR_EVER, path], stdout=subprocess.PIPE) as process:
        taken = [int(process.stdout.readline()) for _ in range(200)]
        process.kill()
        taken += map(int, process.stdout)
    with writer_for_x(path) as writer:
        writer.interrupt()
    *kept, gap = rows(path, 0, DAY)
    assert len(kept) >= len(taken)
    assert kept == [(count, GOOD) for count in range(1, len(kept) + 1)]
    assert gap == (len(kept) + 1, BAD)


def test_a_second_writer_is_refused(tmp_path):
    with writer_for_x(tmp_path / "j.sqlite"), pytest.raises(SourceError, match="another daemon"):
        JournalWriter(tmp_path / "j.sqlite", FOR_EVER)


def test_a_damaged_or_newer_journal_is_a_failure(tmp_path):
    (tmp_path / "damaged").write_bytes(b"not a database" * 100)
    with pytest.raises(SourceError, match="damaged"):
        rows(tmp_path / "damaged", 0, DAY)
    with closing(sqlite3.connect(tmp_path / "newer")) as connection:
        connection.execute("PRAGMA user_version = 2")
    with pytest.raises(SourceError, match="newer streamavg"):
        rows(tmp_path / "newer", 0, DAY)


def test_a_journal_of_version_1_is_read(tmp_path):
    # One record, spelt out: node 1, 5 ns, the value 2.5, good.
    with closing(sqlite3.connect(tmp_path / "j.sqlite")) as connection:
        connection.executescript("""
            CREATE TABLE nodes (id INTEGER PRIMARY KEY, address, subscribed);
            INSERT INTO nodes VALUES (1, 'x', 1);
            CREATE TABLE link (alive); INSERT INTO link VALUES (5);
            CREATE TABLE inbox (records); CREATE TABLE blocks (node, first, records);
            INSERT INTO blocks VALUES (1, 5, x'010000000500000000000000000000000000044000');
            PRAGMA user_version = 1;
        """)
    samples = read_journal(tmp_path / "j.sqlite", {"tag": ("x", HOUR)}, 0, DAY, FOR_EVER)["tag"]
    assert (samples.times.tolist(), samples.values.tolist()) == ([5], [2.5])


def test_the_first_keep_alive_comes_half_a_max_gap_after_a_sample(tmp_path):
    with writer_for_x(tmp_path / "j.sqlite") as writer:
        append(writer, T0, 1.0)
        writer.append(np.empty(0, RECORD), alive=T0 + MINUTE)
    assert rows(tmp_path / "j.sqlite", T0, T0 + HOUR) == [(T0, GOOD), (T0 + MINUTE, KEEP_ALIVE)]

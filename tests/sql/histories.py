"""Small tables of samples, and the check that each is read rightly."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import psycopg

from streamavg.core.times import HOUR
from tests.files.reading import as_rows, at

BERLIN = "Europe/Berlin"
RANGE = "time >= :start AND time < :end"
QUERY = f"SELECT time, tag, value FROM history WHERE {RANGE} ORDER BY id"
# Every half hour through a night on which the clock goes back at 01:00 UTC.
INSTANTS = [datetime(2024, 10, 26, 12, tzinfo=UTC) + timedelta(minutes=30 * n) for n in range(48)]


def local(moment):
    return moment.astimezone(ZoneInfo(BERLIN))


STORED = {
    "local text": lambda t: f"{local(t):%Y-%m-%d %H:%M:%S}",
    "local text with T": lambda t: f"{local(t):%Y-%m-%dT%H:%M}",
    "text in UTC": lambda t: f"{t:%Y-%m-%dT%H:%M:%S}Z",
    "text with offset": lambda t: t.astimezone(ZoneInfo("America/Chicago")).isoformat(),
    "seconds": lambda t: t.timestamp(),
    "milliseconds": lambda t: int(t.timestamp() * 1000),
}


def sqlite_with(folder, rows):
    with closing(sqlite3.connect(folder / "history.db")) as database, database:
        database.execute("CREATE TABLE history (id INTEGER PRIMARY KEY, time, tag, value)")
        database.executemany("INSERT INTO history (time, tag, value) VALUES (?, ?, ?)", rows)
    return f"sqlite:///{folder / 'history.db'}"


def postgres_with(url, time_type, rows):
    with psycopg.connect(url) as database:
        database.execute(f"CREATE TABLE history (id serial, time {time_type}, tag text, value numeric)")
        database.cursor().executemany("INSERT INTO history (time, tag, value) VALUES (%s, %s, %s)", rows)
    return url


def night(stored):
    return [(stored(moment), tag, n) for n, moment in enumerate(INSTANTS) for tag in ("flow", "other")]


async def assert_each_hour_has_its_rows(source):
    for n in range(0, 48, 2):
        start = at(f"{INSTANTS[n]:%Y-%m-%d %H:%M}")
        rows = as_rows((await source.read(["flow"], start, start + HOUR))["flow"])
        assert rows == [(f"{INSTANTS[i]:%Y-%m-%d %H:%M}", i) for i in (n, n + 1)]

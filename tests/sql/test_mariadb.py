"""The SQL source on a real MariaDB, whose own time zone is neither UTC nor the plant's."""

import pytest

from streamavg.errors import SourceError
from tests.files.reading import ALL_TIME, as_rows
from tests.outputs.plant import until
from tests.sql.histories import INSTANTS, RANGE, STORED, assert_each_hour_has_its_rows, night
from tests.support.mariadb import SERVER_ZONE


def in_utc(moment):
    return f"{moment:%Y-%m-%d %H:%M:%S}"


@pytest.fixture
def table(mariadb, mariadb_url):
    """Makes the table `history`, and returns the URL of its database."""

    def make(rows, time="datetime", tag="text", value="decimal(9, 2)", engine="InnoDB"):
        name = mariadb_url.rpartition("/")[2]
        columns = f"id serial, time {time}, tag {tag}, value {value}"
        mariadb.run(f"CREATE TABLE history ({columns}) ENGINE = {engine}", database=name)
        mariadb.run("INSERT INTO history (time, tag, value) VALUES (%s, %s, %s)", rows, name)
        return mariadb_url

    return make


@pytest.mark.parametrize(
    ("column", "stored", "keys"),
    [
        ("timestamp", in_utc, {}),
        ("timestamp(3)", in_utc, {"timezone": "America/Chicago"}),
        ("datetime", STORED["local text"], {}),
        ("datetime(6)", in_utc, {"timezone": "UTC"}),
        ("bigint", STORED["milliseconds"], {"time_type": "epoch_ms"}),
    ],
)
async def test_however_it_stores_times(connect, table, column, stored, keys, capfd):
    await assert_each_hour_has_its_rows(connect(table(night(stored), time=column), **keys))
    assert "widened" not in "".join(capfd.readouterr())


async def test_a_query_without_a_timestamp_column_keeps_the_server_s_zone(connect, table):
    query = (
        "SELECT FROM_UNIXTIME(time) AS time, tag, value FROM history "
        "WHERE time >= UNIX_TIMESTAMP(:start) AND time < UNIX_TIMESTAMP(:end)"
    )
    url = table(night(STORED["seconds"]), time="bigint").replace("mysql:", "mariadb:")
    await assert_each_hour_has_its_rows(connect(url, query, timezone=SERVER_ZONE))


async def test_bits_are_numbers_and_binary_names_are_text(connect, table):
    rows = [(in_utc(moment), "flow", bit) for moment, bit in zip(INSTANTS, [1, 0, None], strict=False)]
    url = table(rows, time="timestamp", tag="varbinary(20)", value="bit(1)")
    found = await connect(url, f"SELECT time, tag, value FROM history WHERE tag IN :tags AND {RANGE}").read(
        ["flow"], *ALL_TIME
    )
    assert [value for _, value in as_rows(found["flow"])] == [1, 0, "bad"]


async def test_a_query_cannot_write_even_to_a_table_without_transactions(connect, table):
    url = table(night(in_utc), engine="MyISAM")
    with pytest.raises(SourceError, match="READ ONLY"):
        await connect(url, f"DELETE FROM history WHERE {RANGE} RETURNING *").read(["flow"], *ALL_TIME)
    assert len((await connect(url, timezone="UTC").read(["flow"], *ALL_TIME))["flow"]) == 48


async def test_the_timeout_ends_the_query_in_the_server(connect, table, mariadb):
    query = f"SELECT time, tag, value FROM history WHERE {RANGE} AND SLEEP(600) = 0"
    source = connect(table(night(in_utc)), query, timeout="300ms")
    with pytest.raises(SourceError, match="no answer within 300ms"):
        await source.read(["flow"], *ALL_TIME)
    ended = "SHOW GLOBAL STATUS LIKE 'Max_statement_time_exceeded'"
    await until(lambda: mariadb.run(ended)[0][1] != "0", seconds=20)

"""A real MariaDB on loopback. Import both fixtures into a conftest, and use `mariadb_url`."""

import getpass
import socket
import subprocess
import uuid
from contextlib import closing

import pymysql
import pytest

from tests.support.programs import free_port, require_program, wait_until

# Neither UTC nor the zone of any plant in the tests.
SERVER_ZONE = "-05:00"


class MariaDb:
    """A server that asks for no password, in a folder of its own."""

    def __init__(self, folder):
        self.port, self._log = free_port(), folder / "log"
        (folder / "data").mkdir()
        self._command = [
            require_program("mariadbd", ["/usr/sbin", "/usr/local/sbin"]),
            *("--no-defaults", "--skip-grant-tables", "--bind-address=127.0.0.1", f"--port={self.port}"),
            *(f"--user={getpass.getuser()}", f"--datadir={folder / 'data'}", f"--socket={folder / 'socket'}"),
            *(
                "--innodb-buffer-pool-size=8M",
                "--innodb-log-file-size=4M",
                f"--default-time-zone={SERVER_ZONE}",
            ),
        ]

    def __enter__(self):
        with self._log.open("w") as log:
            self._process = subprocess.Popen(self._command, stderr=log)
        wait_until(self._answers, "MariaDB")
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()

    def _answers(self):
        assert self._process.poll() is None, self._log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def run(self, statement, rows=None, database=None):
        """Runs a statement in UTC, once for each of `rows` if they are given, and returns its result."""
        connection = pymysql.connect(
            host="127.0.0.1",
            port=self.port,
            user="root",
            database=database,
            autocommit=True,
            init_command="SET time_zone = '+00:00'",
        )
        with closing(connection), connection.cursor() as cursor:
            cursor.executemany(statement, rows) if rows else cursor.execute(statement)
            return cursor.fetchall()


@pytest.fixture(scope="session")
def mariadb(tmp_path_factory):
    with MariaDb(tmp_path_factory.mktemp("mariadb")) as server:
        yield server


@pytest.fixture
def mariadb_url(mariadb):
    """The URL of an empty database."""
    name = f"test_{uuid.uuid4().hex}"
    mariadb.run(f"CREATE DATABASE {name}")
    return f"mysql://root@127.0.0.1:{mariadb.port}/{name}"

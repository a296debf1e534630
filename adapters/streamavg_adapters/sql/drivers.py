"""Chooses a database's driver, and keeps a connection from writing and from running too long."""

import time
from importlib.util import find_spec
from typing import Any

import sqlalchemy as sa

MYSQL_DIALECTS = ("mysql", "mariadb")

# By the module that a driver fails to import: what to install. Other modules bear their package's name.
_PACKAGES = {
    "psycopg": "'streamavg[postgres]'",
    "psycopg2": "psycopg2-binary",
    "pymysql": "'streamavg[mysql]'",
    "MySQLdb": "mysqlclient",
    "mysql": "mysql-connector-python",
    "mssql_python": "mssql-python",
}
# The database gives up this much later than we do, so that the message is ours.
_GRACE_SECONDS = 1
_MOST_MILLISECONDS = 2**31 - 1


def with_driver(url: sa.URL, seconds: float) -> sa.URL:
    """Returns the URL with our choice of driver if it names none, and with time limits for a silent network."""
    if url.drivername in ("postgres", "postgresql"):
        url = url.set(drivername="postgresql+psycopg")
    # SQLAlchemy's own choice is mysqlclient, which needs a compiler. It is used where it is installed.
    elif url.drivername in MYSQL_DIALECTS and not find_spec("MySQLdb"):
        url = url.set(drivername=f"{url.drivername}+pymysql")
    limits = {}
    whole_seconds = round(seconds) + 2 * _GRACE_SECONDS
    if url.drivername == "postgresql+psycopg":
        limits = {"connect_timeout": max(round(seconds), 2), "tcp_user_timeout": round(seconds * 1000)}
    elif url.get_backend_name() in MYSQL_DIALECTS and url.get_driver_name() in ("pymysql", "mysqldb"):
        limits = dict.fromkeys(("connect_timeout", "read_timeout", "write_timeout"), whole_seconds)
    return url.update_query_dict({key: str(limit) for key, limit in limits.items() if key not in url.query})


def package_for(error: ImportError) -> str:
    """Returns what `pip install` needs to supply a driver that could not be imported."""
    module = (error.name or "").partition(".")[0]
    return _PACKAGES.get(module, module)


def restrain(connection: sa.Connection, seconds: float, most_rows: int) -> None:
    """Has the database refuse to write, and give up in time, where we know how to ask for that."""
    dialect, run = connection.dialect.name, connection.exec_driver_sql
    milliseconds = min(round((seconds + _GRACE_SECONDS) * 1000), _MOST_MILLISECONDS)
    if dialect == "sqlite":
        deadline = time.monotonic() + milliseconds / 1000
        run("PRAGMA query_only = ON")
        driver: Any = connection.connection.driver_connection
        driver.set_progress_handler(lambda: time.monotonic() > deadline, 100_000)
    elif dialect == "postgresql":
        run("SET TRANSACTION READ ONLY")
        run(f"SET LOCAL statement_timeout = {milliseconds}")
    elif dialect in MYSQL_DIALECTS:
        run("SET SESSION TRANSACTION READ ONLY")
        is_mariadb = getattr(connection.dialect, "is_mariadb", False)
        limit = (
            f"max_statement_time = {milliseconds / 1000}"
            if is_mariadb
            else f"max_execution_time = {milliseconds}"
        )
        # These drivers read a result to its end, even if it is closed early.
        run(f"SET SESSION {limit}, sql_select_limit = {most_rows}")

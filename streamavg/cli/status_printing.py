"""Prints the status of a store and its daemons for people."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from streamavg.cli.console import printable
from streamavg.cli.printing import print_table
from streamavg.engine.data_warnings import listed

_MOST_LINES = 20
_SECONDS_IN = {"d": 86400, "h": 3600, "min": 60}
_STATES = {
    "running": "running",
    "stopped": "stopped at {last_report}",
    "silent": "silent since {last_report}; it has been killed, or it hangs",
    "never started": "it has not run on this store",
}


def print_status(status: Mapping[str, Any]) -> None:
    """Prints what `service.status.status_of` returns."""
    print(printable(f"{status['plant']}, model {status['model']}, at {status['time']}"), end="\n\n")
    print_table(list(_overview(status)), right_aligned=[])
    if sources := status["sources"]:
        lines = [[name, one["read_to"] or "nothing yet", _lag(one["lag"])] for name, one in sources.items()]
        print_table([["source", "the daemon has read to", "lag"], *lines], right_aligned=[2])
    if outputs := status["outputs"]:
        lines = [
            [name, "" if one["backlog"] is None else str(one["backlog"])] for name, one in outputs.items()
        ]
        print_table([["output", "rows waiting"], *lines], right_aligned=[1])
    failures = [f"source {name}: {message}" for name, one in sources.items() for message in one["failures"]]
    failures += [f"output {name}: {one['failure']}" for name, one in outputs.items() if one["failure"]]
    for failure in failures:
        print(printable(f"Failure in {failure}"))
    _print_alarms(status["alarms"])
    _print_out_of_date(status["out_of_date"])


def _overview(status: Mapping[str, Any]) -> Iterator[list[str]]:
    yield ["store", status["store"]]
    stored = f"{status['stored_from']} to {status['stored_to']}" if status["stored_to"] else "none"
    unit_rows = f", with unit rows from {status['unit_rows_from']}" if status["unit_rows_from"] else ""
    yield ["results", stored + unit_rows]
    lock = f"before {status['locked_to']}" if status["locked_to"] else "none"
    withheld = f"; it keeps out changes to {listed(status['withheld'])}" if status["withheld"] else ""
    yield ["lock", lock + withheld]
    for daemon in status["daemons"]:
        state = _STATES[daemon["state"]].format_map(daemon)
        if daemon["state"] == "running" and daemon["model"] != status["model"]:
            state += f" with another model ({daemon['model']}); reload it"
        yield ["daemon" if len(status["daemons"]) == 1 else f"daemon {daemon['part']}", state]


def _print_alarms(alarms: Sequence[Mapping[str, Any]]) -> None:
    if not alarms:
        print("No alarm is active.")
        return
    print("Active alarms:")
    for one in alarms[:_MOST_LINES]:
        print(printable(f"  {one['alarm']}, since {one['since']}"))
        print(printable(f"    {one['message']}. {one['description'] or ''}".rstrip()))
    if len(alarms) > _MOST_LINES:
        print(f"There are {len(alarms) - _MOST_LINES} more alarms; --format json lists all.")
    print()


def _print_out_of_date(found: Mapping[str, Any]) -> None:
    if not found:
        print("No row is out of date.")
        return
    print(
        "Another model made these rows, so they are out of date. A backfill restates those that are not locked.\n"
    )
    lines = [[name, str(one["intervals"]), one["start"], one["end"]] for name, one in found.items()]
    print_table([["variable", "intervals", "from", "to"], *lines[:_MOST_LINES]], right_aligned=[1])
    if len(lines) > _MOST_LINES:
        print(f"There are {len(lines) - _MOST_LINES} more variables; --format json lists all.")


def _lag(seconds: float | None) -> str:
    if seconds is None:
        return ""
    unit, size = next(((unit, size) for unit, size in _SECONDS_IN.items() if seconds >= 2 * size), ("s", 1))
    return f"{seconds / size:.0f} {unit}"

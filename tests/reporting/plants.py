"""Models of hourly values, and their reports."""

import asyncio
from datetime import UTC

from streamavg.core.times import HOUR, format_instant
from streamavg.reporting.report import make_report
from streamavg.service.backfill.run import Backfill
from tests.support.plants import at, model_of

START = at("2025-03-01T00:00")
LATER = at("2026-06-01T00:00")


def tag(name, unit="t/h", total="t", percent=None, more=""):
    """`percent` is an expanded uncertainty."""
    effects = f'uncertainty = [{{ name = "meter", percent = {percent}, k = 2 }}]\n' * (percent is not None)
    return (
        f'[tags.{name}]\nmethod = "step"\nunit = "{unit}"\n'
        + f'total = "{total}"\n' * bool(total)
        + f"{effects}{more}\n"
    )


def constant(name, value, unit="-", percent=None):
    effects = f'uncertainty = [{{ name = "table", percent = {percent}, k = 2 }}]\n' * (percent is not None)
    return f'[constants.{name}]\nvalue = {value}\nunit = "{unit}"\n{effects}'


def stream(name, **keys):
    return f"[emissions.streams.{name}]\n" + "".join(f"{key} = {value!r}\n" for key, value in keys.items())


def plant(folder, *parts, step=HOUR, unit_time="1h", **values):
    """Each tag has a value every `step` from START on; None is a bad sample."""
    model = model_of(folder, f'[plant]\nunit_time = "{unit_time}"\n' + "".join(parts))
    lines = [
        f"{format_instant(START + index * step, UTC)},{name},{'0,bad' if value is None else f'{value},good'}"
        for name, own in values.items()
        for index, value in enumerate(own)
    ]
    (folder / "samples.csv").write_text("\n".join(["time,tag,value,quality", *lines, ""]))
    return model


def reported(model, hours=1, first=0, from_sources=True, now=LATER):
    return asyncio.run(make_report(model, START + first * HOUR, START + hours * HOUR, from_sources, now))


def backfill(model, hours, first=0, now=LATER):
    work = Backfill(model, list(model.quantities), START + first * HOUR, START + hours * HOUR)
    return asyncio.run(work.from_sources(now))


def factors(shown):
    return {factor["name"]: factor for factor in shown["factors"]}

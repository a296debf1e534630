"""Sources opened as the engine opens them, and their samples in a form that is easy to compare."""

from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from streamavg.core.samples import GOOD, UNCERTAIN
from streamavg.core.times import HOUR, MINUTE, format_instant, from_datetime
from streamavg.engine.source import SourceContext, SourceTag
from streamavg_adapters.files.settings import FileSourceSettings

ALL_TIME = (0, 4 * 10**18)


def context_of(tags, plant_zone="UTC", live=False, interval=None, method="step", unit=None):
    tags = [SourceTag(tag, tag, method, HOUR, interval, unit=unit) for tag in tags]
    return SourceContext("export", tags, ZoneInfo(plant_zone), 15 * MINUTE, 0, Path(), live)


def open_source(path, tags, plant_zone="UTC", live=False, interval=None, method="step", unit=None, **keys):
    context = context_of(tags, plant_zone, live, interval, method, unit)
    return FileSourceSettings(kind="file", path=path, **keys).open(context)


def at(text):
    return from_datetime(datetime.fromisoformat(f"{text}Z"))


def as_rows(samples):
    """(time in UTC, value), with "bad" or "uncertain" in place of a value that is not good."""
    samples = samples.in_order()
    return [
        (
            format_instant(time).removesuffix("+00:00").replace("T", " ").removesuffix(":00"),
            value if quality == GOOD else "uncertain" if quality == UNCERTAIN else "bad",
        )
        for time, value, quality in zip(samples.times, samples.values.tolist(), samples.quality, strict=True)
    ]

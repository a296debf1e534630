"""Computes the first day of a new model, so that a wrong guess is seen at once."""

import asyncio
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from streamavg.core.calendar import Period
from streamavg.core.times import LAST_YEAR, format_instant, from_datetime
from streamavg.engine.computation import computation
from streamavg.engine.rows import Row
from streamavg.model.checked_model import Model
from streamavg.model.loader import load_model
from streamavg_adapters.files.init.first_model import FirstModel

_MOST_TAGS_SHOWN = 20
# A forecast is shown too, though `compute` stops at the present.
_END_OF_TIME = from_datetime(datetime(LAST_YEAR + 1, 1, 1, tzinfo=UTC))


def first_figures(draft: FirstModel, file: Path) -> list[str]:
    """Returns the lines of a table with each tag's first day, or first month or year if the rows are that long."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.toml"
        path.write_text(draft.text(file.resolve().as_posix()), encoding="utf-8")
        model = load_model(path)
    names = list(draft.tags)[:_MOST_TAGS_SHOWN]
    keys = {name: {line.key: line.value for line in draft.tags[name]} for name in names}
    intervals = {tag.get("interval") for tag in keys.values()}
    period: Period = "year" if "1year" in intervals else "month" if "1month" in intervals else "day"
    start, end, rows = asyncio.run(_first_period(model, names, period))
    first, last = (
        format_instant(instant, model.calendar.zone)[:16].replace("T", " ") for instant in (start, end)
    )
    table = [("tag", "method", "average", "total", "completeness")]
    table += [_cells(row, keys[row["variable"]]["method"]) for row in rows]
    more = len(draft.tags) - len(names)
    title = f"The first {period}, from {first} to {last} in {draft.timezone}:"
    return [title, *_aligned(table), *([f"  and {more} more tags"] if more else [])]


async def _first_period(model: Model, names: Sequence[str], period: Period) -> tuple[int, int, list[Row]]:
    async with computation(model, names, None, None, _END_OF_TIME) as whole:
        _, end = model.calendar.period_at(period, whole.start)
        work = replace(whole, end=min(end, whole.end))
        return work.start, work.end, [row async for rows in work.rows("all") for row in rows]


def _cells(row: Row, method: str) -> tuple[str, str, str, str, str]:
    average = "missing" if row["value"] is None else f"{row['value']:.7g} {row['unit'] or ''}"
    total = "none" if row["total"] is None else f"{row['total']:.9g} {row['total_unit']}"
    return row["variable"], method, average, total, f"{row['completeness']:.1%}"


def _aligned(table: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  " + "  ".join(map(str.ljust, cells, widths)).rstrip() for cells in table]

"""The commands `compute` and `query` as functions."""

import asyncio
import os
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import structlog

from streamavg.core.calendar import PERIODS, Period
from streamavg.engine.computation import computation
from streamavg.engine.rows import Row
from streamavg.errors import InputError, did_you_mean
from streamavg.model.checked_model import Model
from streamavg.model.loader import load_model
from streamavg.notebook.arguments import Time, instants_of

ModelOrPath = Model | str | os.PathLike[str]
Names = str | Sequence[str] | None


def compute(
    model: ModelOrPath,
    start: Time | None = None,
    end: Time | None = None,
    *,
    period: Period = "hour",
    variables: Names = None,
) -> list[Row]:
    """The rows that `streamavg compute` prints, each as a dictionary."""
    arguments = _arguments(model, variables, period, start, end)

    async def collect() -> list[Row]:
        async with computation(*arguments) as work:
            return [row async for rows in work.rows(period) for row in rows]

    # In a thread of its own, as a notebook's event loop is already running.
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, collect()).result()


def query(
    model: ModelOrPath,
    start: Time | None = None,
    end: Time | None = None,
    *,
    period: Period = "hour",
    variables: Names = None,
) -> list[Row]:
    """The rows that `streamavg query` prints, each as a dictionary."""
    from streamavg.store.store import Store

    loaded, names, first, last = _arguments(model, variables, period, start, end)
    with Store(loaded) as store:
        return list(store.rows(names, period, first, last))


def _arguments(
    model: ModelOrPath, variables: Names, period: str, start: Time | None, end: Time | None
) -> tuple[Model, list[str], int | None, int | None]:
    if not structlog.is_configured():
        # Its default is standard output, which is the caller's.
        structlog.configure(logger_factory=lambda *_: structlog.PrintLogger(sys.stderr))
    if period not in PERIODS:
        raise InputError(f"unknown period {period!r}; {did_you_mean(period, PERIODS)}")
    loaded = model if isinstance(model, Model) else load_model(model)
    first, last = (
        None if time is None else int(instants_of(time, loaded.calendar)[0]) for time in (start, end)
    )
    return loaded, loaded.chosen([variables] if isinstance(variables, str) else variables), first, last

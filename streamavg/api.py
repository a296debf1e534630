"""The commands `compute` and `query` as functions."""

import asyncio
import os
import sys
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor

import structlog

from streamavg.core.calendar import Period
from streamavg.engine.computation import computation
from streamavg.engine.rows import Row
from streamavg.errors import ArgumentError
from streamavg.model.calls import checks_arguments
from streamavg.model.checked_model import Model
from streamavg.model.loader import load_model
from streamavg.notebook.arguments import Time, instant_in

ModelOrPath = Model | str | os.PathLike[str]
Names = str | Sequence[str] | None


@checks_arguments
def compute(
    model: ModelOrPath,
    start: Time | None = None,
    end: Time | None = None,
    *,
    period: Period = "hour",
    variables: Names = None,
) -> list[Row]:
    """Returns the rows that `streamavg compute` prints, each as a dictionary."""
    loaded, names, first, last = _arguments(model, variables, period, start, end)

    async def collect() -> list[Row]:
        async with computation(loaded, loaded.chosen(names), first, last, period=period) as work:
            return [row async for rows in work.rows(period) for row in rows]

    # It runs in a thread of its own, as a notebook's event loop is already running.
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, collect()).result()


@checks_arguments
def query(
    model: ModelOrPath,
    start: Time | None = None,
    end: Time | None = None,
    *,
    period: Period = "hour",
    variables: Names = None,
) -> list[Row]:
    """Returns the rows that `streamavg query` prints, each as a dictionary."""
    from streamavg.store.store import Store

    loaded, names, first, last = _arguments(model, variables, period, start, end)
    with Store(loaded) as store:
        return list(store.rows(store.chosen(names), period, first, last))


def _arguments(
    model: ModelOrPath, variables: Names, period: str, start: Time | None, end: Time | None
) -> tuple[Model, list[str] | None, int | None, int | None]:
    if not structlog.is_configured():
        # Its default is standard output, which is the caller's.
        structlog.configure(logger_factory=lambda *_: structlog.PrintLogger(sys.stderr))
    loaded = model if isinstance(model, Model) else load_model(model)
    loaded.chosen_period(str(period))
    first = None if start is None else instant_in(start, "start", loaded.calendar)
    last = None if end is None else instant_in(end, "end", loaded.calendar)
    names = [variables] if isinstance(variables, str) else variables
    if names is not None:
        names = list(names) if isinstance(names, Iterable) else [names]
        if not all(isinstance(name, str) for name in names):
            raise ArgumentError("`variables` is one name, or a list of names")
    return loaded, names, first, last

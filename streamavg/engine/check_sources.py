"""Tries a model against its sources."""

import time
from contextlib import AsyncExitStack

from streamavg.core.times import DAY
from streamavg.engine.data_warnings import DataWarnings
from streamavg.engine.open_sources import opened_sources
from streamavg.engine.tag_averager import TagAverager
from streamavg.errors import SourceError
from streamavg.model.checked_model import Model


async def check_sources(model: Model) -> None:
    """Resolves every address, and reads each source's latest samples for signs of a mistake in the model."""
    now, calendar, warnings = time.time_ns(), model.calendar, DataWarnings(model)
    async with AsyncExitStack() as stack:
        # An address need not exist before or after its time.
        sources = await stack.enter_async_context(opened_sources(model, model.tags, at=now))
        faults = [
            f"sources.{name}: {fault}" for name, source in sources.items() for fault in await source.check()
        ]
        current = [] if faults else list(sources)
        if any(tag.earlier for tag in model.tags.values()):
            await stack.aclose()
            sources = await stack.enter_async_context(opened_sources(model, model.tags))
        for name in current:
            extent = await sources[name].extent()
            end = min(calendar.ceiling(extent[1] + 1 if extent else now), calendar.floor(now))
            tags = [key for key, tag in model.tags.items() if tag.at(now).source == name]
            averager = TagAverager(model, sources, warnings)
            length = averager.block_end(end - 2 * DAY, end) - (end - 2 * DAY)
            block = await averager.averages(tags, end - length, end, now)
            faults += dict.fromkeys(f"sources.{name}: {failure}" for failure in block.failures.values())
    warnings.advise(finished=True)
    if faults:
        raise SourceError("\n  ".join([f"{model.path} does not fit its sources:", *faults]))

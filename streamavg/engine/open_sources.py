"""Opens and closes a model's sources."""

from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from typing import cast

from streamavg.engine.source import Source, SourceContext, SourceSettings
from streamavg.model.checked_model import Model

Sources = Mapping[str, Source]


@asynccontextmanager
async def opened_sources(model: Model, tags: Iterable[str], live: bool = False) -> AsyncIterator[Sources]:
    """Opens the sources of these tags and of the tags that switch them, and closes them afterwards."""
    wanted = model.with_switches(tags)
    sources = {}
    async with AsyncExitStack() as stack:
        for name, settings in model.sources.items():
            if served := [t.in_source for key, t in model.tags.items() if key in wanted and t.source == name]:
                calendar = model.calendar
                context = SourceContext(
                    name, served, calendar.zone, calendar.unit_time, calendar.origin, model.state_folder, live
                )
                sources[name] = cast(SourceSettings, settings).open(context)
                stack.push_async_callback(sources[name].close)
                await sources[name].start()
        yield sources

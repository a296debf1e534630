"""Opens and closes a model's sources."""

from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from typing import cast

from streamavg.engine.source import Source, SourceContext, SourceSettings
from streamavg.model.checked_model import Model

Sources = Mapping[str, Source]


@asynccontextmanager
async def opened_sources(
    model: Model, tags: Iterable[str], live: bool = False, at: int | None = None
) -> AsyncIterator[Sources]:
    """Opens the sources of these tags and of the tags that switch them, and closes them afterwards.

    With `at`, they know only the addresses that are in force at that instant.
    """
    wanted = model.with_switches(tags)
    versions = [
        version
        for name, tag in model.tags.items()
        if name in wanted
        for version in (tag.versions if at is None else [tag.at(at)])
        # The daemon follows a tag through its last source, even if there is never anything to read.
        if version.in_service
        or (
            live
            and version is tag
            and not any(one.in_service for one in tag.earlier if one.source == tag.source)
        )
    ]
    sources = {}
    async with AsyncExitStack() as stack:
        for name, settings in model.sources.items():
            if served := list(dict.fromkeys(one.in_source for one in versions if one.source == name)):
                calendar = model.calendar
                context = SourceContext(
                    name,
                    served,
                    calendar.zone,
                    calendar.unit_time,
                    calendar.origin,
                    model.state_folder,
                    live,
                    model.correction_file.path,
                )
                sources[name] = cast(SourceSettings, settings).open(context)
                stack.push_async_callback(sources[name].close)
                await sources[name].start()
        yield sources

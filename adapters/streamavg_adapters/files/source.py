"""Serves the samples of exported files, and follows them in the daemon."""

import asyncio
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import structlog

from streamavg.core.samples import Samples
from streamavg.engine.source import Change, Source, SourceContext
from streamavg.errors import InputError, SourceError
from streamavg_adapters.files.folder import Folder
from streamavg_adapters.files.settings import FileSourceSettings

_Result = TypeVar("_Result")
# After a slow look at the files, the daemon rests this many times as long.
_REST_FACTOR = 4
_SECONDS_OF_QUICK_LOOK = 0.05

log = structlog.get_logger()


class FileSource(Source):
    """A source of kind `file`. All its work is done in a thread, one call at a time."""

    def __init__(self, settings: FileSourceSettings, context: SourceContext) -> None:
        self._folder, self._context = Folder(settings, context), context
        self._lock = threading.Lock()
        self._next_look = 0.0

    async def read(self, tags: Sequence[str], start: int, end: int) -> Mapping[str, Samples | SourceError]:
        def read() -> Mapping[str, Samples | SourceError]:
            unknown = self._ready(tags)
            return {**self._folder.read(tags, start, end), **unknown}

        return await self._in_thread(read)

    async def check(self) -> Sequence[str]:
        def check() -> Sequence[str]:
            self._look()
            if faults := self._folder.faults():
                return [str(fault) for fault in faults]
            for line in self._folder.column_roles():
                log.info(line)
            unknown = [message for _, message in self._folder.unknown_tags(self._all_tags())]
            return unknown or ([] if self._folder.extent() else [self._folder.emptiness()])

        return await self._in_thread(check)

    async def extent(self) -> tuple[int, int] | None:
        def extent() -> tuple[int, int] | None:
            self._ready([tag.name for tag in self._context.tags if not tag.is_dated])
            if not (found := self._folder.extent_without_strays()):
                return None
            first, last = found
            return self._start_of_backward_samples(first), last

        return await self._in_thread(extent)

    async def changes(self) -> Sequence[Change]:
        def changes() -> Sequence[Change]:
            self._look()
            return self._folder.take_changes()

        return await self._in_thread(changes)

    async def checksums(self) -> Mapping[int, int]:
        def checksums() -> Mapping[int, int]:
            if not self._next_look:
                self._look()
            return {start: day.checksum for start, day in self._folder.days().items()}

        return await self._in_thread(checksums)

    async def faults(self) -> Sequence[str]:
        def faults() -> Sequence[str]:
            lasting = self._folder.has_lasting_faults()
            return [str(fault) for fault in self._folder.faults()] if lasting else []

        return await self._in_thread(faults)

    async def close(self) -> None:
        self._folder.closing.set()
        await self._in_thread(self._folder.forget_all)

    async def _in_thread(self, work: Callable[[], _Result]) -> _Result:
        def alone() -> _Result:
            with self._lock:
                try:
                    return work()
                except OSError as error:
                    self._folder.forget_all()
                    self._next_look = 0
                    raise SourceError(
                        f"source {self._context.name}: its temporary files are lost: {error}"
                    ) from None

        return await asyncio.to_thread(alone)

    def _start_of_backward_samples(self, first: int) -> int:
        """Returns the first instant that is described, given that some tags hold their samples backwards.

        It is not moved to before 1970, where a store has no results.
        """
        start = first
        for tag in self._context.tags:
            if tag.is_held_backwards:
                times = self._folder.read([tag.name], first, first + tag.max_gap)[tag.name].times
                if len(times):
                    start = min(start, max(int(times.min()) - tag.max_gap, 0))
        return start

    def _all_tags(self) -> list[str]:
        return [tag.name for tag in self._context.tags]

    def _look(self) -> None:
        """Looks for changed files. A command looks once, and the daemon spends at most a fifth of its time on it."""
        began = time.monotonic()
        if began >= self._next_look:
            is_first = not self._next_look
            self._folder.refresh()
            ended = time.monotonic()
            rest = 0 if is_first or ended - began < _SECONDS_OF_QUICK_LOOK else _REST_FACTOR * (ended - began)
            self._next_look = ended + rest if self._context.live else float("inf")

    def _ready(self, tags: Sequence[str]) -> dict[str, SourceError]:
        """Returns the failure of each tag that is in no file. A command raises that, and any file's failure."""
        self._look()
        if (faults := self._folder.faults()) and not self._folder.can_go_on():
            raise faults[0]
        unknown = {tag: SourceError(message) for tag, message in self._folder.unknown_tags(tags)}
        if not self._context.live:
            if unknown:
                raise InputError("\n".join(map(str, unknown.values())))
            if not self._folder.extent():
                raise InputError(self._folder.emptiness())
        return unknown

"""A worker's side of a shared backfill. It keeps the model and its sources open from one task to the next."""

import asyncio
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Coroutine, Mapping, Sequence
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from streamavg.engine.data_warnings import DataWarnings
from streamavg.engine.open_sources import opened_sources
from streamavg.engine.tag_averager import TagAverager
from streamavg.engine.tag_block import TagBlock
from streamavg.errors import InputError
from streamavg.model.loader import load_model
from streamavg.recompute.unit_summaries import UnitSummaries, prepared_summaries

Result = TypeVar("Result")


class Job(NamedTuple):
    """One backfill, as every worker needs to know it."""

    id: str
    model_file: Path
    fingerprint: str
    names: tuple[str, ...]
    now: int


class Task(NamedTuple):
    """Some quantities and a range, for one worker to compute."""

    job: Job
    names: tuple[str, ...]
    start: int
    end: int


class Piece(NamedTuple):
    """A block of tags, the quantities that it is for, and those of them that have been evaluated."""

    block: TagBlock
    names: Sequence[str]
    prepared: Mapping[str, UnitSummaries]


class _OpenJob:
    """A job's model and sources. They live on an event loop of their own, which keeps running between tasks."""

    def __init__(self, job: Job) -> None:
        self.model = load_model(job.model_file)
        if self.model.fingerprint != job.fingerprint:
            raise InputError(
                f"a worker has another version of {job.model_file}; give all the same, and start again"
            )
        self._loop, self._stack, self._warnings = (
            asyncio.SelectorEventLoop(),
            AsyncExitStack(),
            DataWarnings(self.model),
        )
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        self._sources = self._run(
            self._stack.enter_async_context(opened_sources(self.model, self.model.tags_for(job.names)))
        )
        self._averagers: dict[int, TagAverager] = {}

    def work_on(self, task: Task) -> list[Piece]:
        """Works through a task's range block by block, and returns a piece for each block."""
        model, tags, pieces, start = self.model, self.model.tags_for(task.names), [], task.start
        if (thread := threading.get_ident()) not in self._averagers:
            self._averagers[thread] = TagAverager(model, self._sources, self._warnings, for_store=True)
        averager = self._averagers[thread]
        while start < task.end:
            block = self._run(
                averager.averages(tags, start, averager.block_end(start, task.end), task.job.now)
            )
            whole = [name for name in task.names if model.tags_of[name] <= block.averages.keys()]
            pieces.append(
                Piece(block, task.names, prepared_summaries(model, whole, block.averages, block.edges))
            )
            tags, start = list(block.averages), block.end
        self._warnings.advise(finished=False)
        return pieces

    def close(self) -> None:
        self._run(self._stack.aclose())
        self._loop.call_soon_threadsafe(self._loop.stop)

    def _run(self, work: Coroutine[Any, Any, Result]) -> Result:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()


_open_jobs: dict[str, _OpenJob] = {}
_opening = threading.Lock()


def work_on(task: Task) -> list[Piece]:
    """Does one task in a worker. A job is opened for its first task, and then kept open."""
    with _opening:
        if task.job.id not in _open_jobs:
            _open_jobs[task.job.id] = _OpenJob(task.job)
    return _open_jobs[task.job.id].work_on(task)


def close_job(job: Job) -> None:
    """Closes the sources that this process has opened for a job."""
    if opened := _open_jobs.pop(job.id, None):
        opened.close()


def begin_process(set_up_logging: Callable[[], None] | None) -> None:
    """Sets up a local worker. It leaves Ctrl-C to its parent, and does not outlive it."""

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_parent, daemon=True).start()
    if set_up_logging:
        set_up_logging()

import asyncio
import threading
import time

from streamavg.core.samples import Samples
from streamavg.core.times import DAY, SECOND, to_datetime
from streamavg.errors import SourceError
from tests.support.historian import data_value

# 2024-01-01T00:00Z
T0 = 19723 * DAY


class ServerThread:
    """An event loop for servers, so that they outlive a test's own loop and answer blocking commands."""

    def __enter__(self):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.run(self._cancel_tasks())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(120)

    async def _cancel_tasks(self):
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def ramp(count, step=SECOND, start=T0):
    """The values 0, 1, 2, … as a history."""
    return [data_value(to_datetime(start + index * step), float(index)) for index in range(count)]


async def eventually(attempt, seconds=60):
    """The first true result of `await attempt()`; a SourceError counts as not yet."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            if result := await attempt():
                return result
        except SourceError as error:
            result = error
        assert time.monotonic() < deadline, f"gave up waiting; the last result was {result!r}"
        await asyncio.sleep(0.02)


async def read_one(source, tag, start=T0, end=T0 + DAY) -> Samples:
    found = (await source.read([tag], start, end))[tag]
    if isinstance(found, SourceError):
        raise found
    return found

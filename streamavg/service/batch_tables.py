"""Has the daemon read a table of batches again when someone has saved it."""

import asyncio

import structlog

from streamavg.errors import StreamavgError
from streamavg.model.checked_model import Model
from streamavg.model.loader import load_model
from streamavg.model.periods.batch_table import last_change
from streamavg.model.toml_file import read_text

log = structlog.get_logger()

SECONDS_BETWEEN_LOOKS = 2.0


async def follow_batch_tables(model: Model, reload: asyncio.Event) -> None:
    """Orders a reload whenever the tables hold other batches than the model does. It never returns."""
    handled = before = dict(model.batch_tables)
    while True:
        await asyncio.sleep(SECONDS_BETWEEN_LOOKS)
        seen = await asyncio.to_thread(lambda: {path: last_change(path) for path in model.batch_tables})
        # A file that has changed since the last look may be half written.
        if seen == before != handled:
            handled = seen
            if await asyncio.to_thread(_has_other_batches, model):
                reload.set()
        before = seen


def _has_other_batches(model: Model) -> bool:
    """Tells whether a reload would bring other batches, and no edit of the model file that nobody has asked for."""
    try:
        edited, text = load_model(model.path), read_text(model.path)
    except StreamavgError as error:
        log.error("a table of batches has changed, but the batches stay as they were", error=str(error))
        return False
    # What follows the file's own text are the tables, as comments.
    if model.text != text and not model.text.startswith(f"{text}\n# "):
        log.warning("a table of batches has changed, and the model file too; reload the daemon to apply both")
        return False
    return edited.periods != model.periods

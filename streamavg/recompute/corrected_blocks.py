"""Makes a block that has been read follow the corrections that the store has taken up."""

from collections.abc import Mapping
from dataclasses import replace

from streamavg.core.corrections.timeline import NO_CORRECTIONS, Timeline
from streamavg.engine.tag_block import TagBlock
from streamavg.engine.tag_corrections import needs_samples, reach_of, without_samples
from streamavg.store.records.corrections import Owed, TakenUp, set_taken_up
from streamavg.store.session import Session

CAUSE = "correction"


def with_stored_corrections(session: Session, block: TagBlock, stored: Mapping[str, TakenUp]) -> TagBlock:
    """Returns the block with the store's corrections in place of those that it was read with.

    They differ only if the file has changed meanwhile. What then needs the samples again becomes owed.
    """
    model, timelines = session.model, {tag: own.timeline for tag, own in stored.items()}
    averages, uncorrected, owing = dict(block.averages), dict(block.uncorrected), set()
    for name in block.averages if stored or block.corrections else ():
        tags = model.with_switches([name])
        if any(_differ(session, tag, timelines.get(tag), block) for tag in tags):
            as_read = uncorrected.setdefault(name, block.averages[name])
            starts, presence = block.edges[:-1], block.presence[name]
            averages[name] = without_samples(model, name, as_read, starts, presence, timelines).averages
            if needs_samples(model, name, timelines, block.start, block.end):
                owing |= tags & stored.keys()
    owed = Owed(block.start, block.end, True, CAUSE)
    for tag in owing:
        set_taken_up(session, tag, replace(stored[tag], owed=(*stored[tag].owed, owed)))
    return replace(block, averages=averages, uncorrected=uncorrected)


def _differ(session: Session, tag: str, stored: Timeline | None, block: TagBlock) -> bool:
    """Tells whether a block was read with other corrections of a tag than the stored ones, where that matters."""
    if stored == (used := block.corrections.get(tag)):
        return False
    reach = reach_of(session.model.tags[tag])
    span = block.start - reach, block.end + reach
    return (stored or NO_CORRECTIONS).during(*span) != (used or NO_CORRECTIONS).during(*span)

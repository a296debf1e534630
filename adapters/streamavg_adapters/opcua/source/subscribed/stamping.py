"""Turns notifications into journal records whose stamps never go back, with a bad sample at each loss."""

from collections.abc import Collection, Set
from dataclasses import dataclass, field

import numpy as np

from streamavg.core.arrays import Ints
from streamavg.core.samples import BAD
from streamavg.core.times import SECOND
from streamavg_adapters.opcua.source.decoding import Values
from streamavg_adapters.opcua.source.subscribed.journal import RECORD, Records

# How far a source's clock may differ from ours before we notice.
CLOCK_TOLERANCE = 5 * SECOND
# The flags InfoType = DataValue and Overflow (OPC 10000-4, StatusCode).
_OVERFLOW_MASK, _OVERFLOW = 0x0C80, 0x0480


@dataclass
class Stamper:
    """Chooses the time stamp of each value that arrives, and marks where values were lost."""

    # By node: its latest stamp in the journal.
    lasts: dict[int, int]
    # By node, until its first value has come: when it was subscribed.
    awaited: dict[int, int] = field(default_factory=dict)
    # Nodes that were given our clock's time, and nodes that lost values; for the caller to report and clear.
    restamped: set[int] = field(default_factory=set)
    overflowed: set[int] = field(default_factory=set)

    def records(
        self,
        nodes: Ints,
        values: Values,
        monitored: Collection[int],
        full_queues: Set[int],
        alive: int,
        now: int,
    ) -> Records:
        """Returns the records of one message. All up to `alive` was delivered before.

        A node has lost values if the server flags an overflow, or if it is among the `full_queues`.
        """
        samples, handles = values.samples, nodes.tolist()
        full = set(full_queues)
        flagged = (values.status & _OVERFLOW_MASK == _OVERFLOW).tolist()
        rows: list[tuple[int, int, float, int]] = []
        columns = (samples.times.tolist(), samples.values.tolist(), samples.quality.tolist())
        for node, stamp, value, quality, lost in zip(handles, *columns, flagged, strict=True):
            if node not in monitored:
                continue
            last = self.lasts.get(node, 0)
            if node in self.awaited:
                # The first value may be of any age, and is known to stand only from now on.
                since = max(self.awaited.pop(node), last + 1)
                stamp = stamp if since <= stamp <= now + CLOCK_TOLERANCE else since
            else:
                stamp = self._believed(node, stamp, last, now)
                if lost or node in full:
                    self.overflowed.add(node)
                    mark = max(alive if alive < stamp else 0, last + 1)
                    stamp = max(stamp, mark + 1)
                    rows.append((node, mark, np.nan, BAD))
            full.discard(node)
            rows.append((node, stamp, value, quality))
            self.lasts[node] = stamp
        return np.array(rows, RECORD)

    def _believed(self, node: int, stamp: int, last: int, now: int) -> int:
        """Returns the source's time stamp, or the time of arrival if that goes back, stands still or lies ahead."""
        if last < stamp <= now + CLOCK_TOLERANCE or last == stamp >= now - CLOCK_TOLERANCE:
            return stamp
        if abs(stamp - now) > CLOCK_TOLERANCE:
            self.restamped.add(node)
        return max(now, last + 1)

"""Says in words what a reader must know about a row before using its figures."""

from collections.abc import Iterator
from datetime import datetime
from functools import cache, lru_cache, partial

from streamavg.core.calendar import PARTS, Calendar, Period
from streamavg.core.times import SECOND, format_duration, from_datetime
from streamavg.engine.rows import Row
from streamavg.model.checked_model import Model
from streamavg.model.unstated_uncertainty import tags_without_effects


class RowNotes:
    """Makes the notes for the rows of one model."""

    def __init__(self, model: Model) -> None:
        self._model = model
        # The store also has rows of quantities that have left the model.
        self._ever_without_effects = cache(
            lambda name: tags_without_effects(model, name) if name in model.reported else []
        )
        self._part_of_period = lru_cache(maxsize=1)(partial(_part_of_period, model.calendar))

    def without_effects(self, row: Row) -> list[str]:
        """Returns the tags that go into the row, and have no effects in some of its time."""
        # A tag that is taken as exact bears on all results of its network.
        network = self._model.network_of.get(row["variable"])
        name = network.name if network else row["variable"]
        ever = self._ever_without_effects(name)
        if ever and self._model.declarations.changes:
            return tags_without_effects(self._model, name, *range_of(row))
        return ever

    def is_unstated(self, row: Row) -> bool:
        """Tells whether a tag without effects goes into the row. An uncertainty of 0 then means unknown."""
        return bool(self.without_effects(row))

    def doubts(self, row: Row) -> Iterator[str]:
        """Yields the reasons why the row's figures are not the final ones for its whole period."""
        if not row["complete"]:
            yield f"incomplete: {format_duration(round(row['missing_time']) * SECOND)} missing"
        if part := self._part_of_period(row["period"], row["start"], row["end"]):
            yield part
        if row.get("out_of_date"):
            yield "out of date: made by another model, so backfill"
        if row.get("provisional"):
            yield "provisional"

    def notes(self, row: Row) -> Iterator[str]:
        """Yields the row's doubts, and then where its figures come from."""
        yield from self.doubts(row)
        if "stored_at" in row:
            yield "revision {revision}, {status}, {stored_at}, model {model}: {cause}".format_map(row)
        elif (row.get("revision") or 1) > 1:
            yield f"revision {row['revision']}"
        if row["alternatives"]:
            yield f"from {row['alternatives']}"
        if row["reason"]:
            yield row["reason"]
        if (bare := self.without_effects(row)) and row["value"] is not None:
            others = f" for {', '.join(bare[:3])}{' and more' * (len(bare) > 3)}" * (
                bare != [row["variable"]]
            )
            yield f"no uncertainty stated{others}"


def range_of(row: Row) -> tuple[int, int]:
    """Returns the start and the end of a row whose times are spelt out."""
    start, end = (from_datetime(datetime.fromisoformat(row[bound])) for bound in ("start", "end"))
    return start, end


def _part_of_period(calendar: Calendar, period: Period, start: str, end: str) -> str | None:
    """Returns a note if the data or the range cuts a row's period, as its total is then not the period's."""
    if period not in PARTS:
        return None
    first, last = (from_datetime(datetime.fromisoformat(time)) for time in (start, end))
    whole_first, whole_last = calendar.period_at(period, first)
    # Within a day, the time of day is enough.
    shown = slice(len("2026-01-31T") if period in ("hour", "day") else 0, len("2026-01-31T06:00"))
    cuts = [f"from {start[shown]}"] * (first > whole_first) + [f"until {end[shown]}"] * (last < whole_last)
    return f"only part of the {period}: {' '.join(cuts)}" if cuts else None

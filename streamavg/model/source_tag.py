"""A tag as its source sees it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SourceTag:
    """The facts that a source needs to read a tag. Durations are nanoseconds."""

    name: str
    address: str
    method: str
    max_gap: int
    # The time that one row describes, where the model states it (`interval` or `sample_interval`).
    interval: int | None = None
    # A standard aggregate to ask the historian for, one value a unit interval, in place of raw samples.
    aggregate: str | None = None
    # The unit of the readings, as the model states it. It is not known if the tag has a `transform`.
    unit: str | None = None
    # True if the model states `total`.
    is_rate: bool = False
    # This is 1 or 12 for an `interval` of "1month" or "1year", and otherwise 0.
    interval_months: int = 0
    # True if the tag has changes, so that the address may be in use for only a part of the time.
    is_dated: bool = False
    # True if the tag has `stamp = "end"`. Its samples then keep their time stamps, whatever the source's `stamp` is.
    is_held_backwards: bool = False

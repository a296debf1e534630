"""The tables `[alarms.NAME]`, one class for each kind."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, StrictBool

from streamavg.core.times import DAY, HOUR, MINUTE
from streamavg.model.fields import Duration, DurationOrZero, Number, Settings
from streamavg.model.networks.schema import NetworkPeriod

JudgedPeriod = Literal["unit", "hour", "day", "week", "month", "quarter", "year"]
Names = Annotated[list[str], Field(min_length=1)]


def _stated_limit(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError('write a number with its unit, like "95 degC"')
    return str(value)


StatedLimit = Annotated[str, PlainValidator(_stated_limit)]


class AlarmTable(Settings):
    """The keys of every kind of alarm."""

    kind: str
    description: Annotated[str, Field(max_length=500)] | None = None
    # These are names, or patterns with * and ?. By default the alarm watches all that its kind applies to.
    watch: Names | None = None
    excepted: Annotated[list[str], Field(alias="except")] = []  # noqa: RUF012


class SilentTable(AlarmTable):
    """An alarm for a tag that has no value."""

    # The default depends on the tag's method.
    after: Duration | None = None


class StuckTable(AlarmTable):
    """An alarm for a tag whose readings do not change."""

    after: Duration = 6 * HOUR
    at_zero: StrictBool = False


class CompletenessTable(AlarmTable):
    """An alarm for a period with too little data."""

    # By default it is the plant's `good_completeness`.
    below: Annotated[Number, Field(gt=0, le=1)] | None = None
    period: JudgedPeriod = "day"
    wait: DurationOrZero = HOUR
    clear_after: DurationOrZero = 30 * MINUTE


class LimitTable(AlarmTable):
    """An alarm for a value or a total that is beyond a limit by more than its expanded uncertainty."""

    watch: Names
    above: StatedLimit | None = None
    below: StatedLimit | None = None
    period: JudgedPeriod = "unit"
    wait: DurationOrZero = 0
    after: DurationOrZero = 0
    clear_after: DurationOrZero = 30 * MINUTE


class ConflictTable(AlarmTable):
    """An alarm for alternatives that disagree."""

    after: DurationOrZero = HOUR
    clear_after: DurationOrZero = 30 * MINUTE


class CalibrationDueTable(AlarmTable):
    """An alarm for a tag whose last calibration is too long ago."""

    every: Duration


class TierTable(AlarmTable):
    """An alarm for a stream whose year so far misses its tier."""

    # Random errors have not averaged out in the first days of a year.
    after: DurationOrZero = 7 * DAY


class BalanceTable(AlarmTable):
    """An alarm for a network whose balances fail the global test."""

    period: NetworkPeriod = "day"
    wait: DurationOrZero = HOUR
    after: DurationOrZero = 0
    clear_after: DurationOrZero = 0


class DriftTable(AlarmTable):
    """An alarm for a meter that drifts against the others of its network."""

    wait: DurationOrZero = HOUR


class SourceTable(AlarmTable):
    """An alarm for a source that cannot be read."""

    after: Duration = 5 * MINUTE

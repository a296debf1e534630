"""Checks the `changes` of tags, constants and variables, and works out the keys that are in force after each."""

from collections.abc import Iterator, Mapping
from datetime import UTC
from functools import cache
from typing import Any, cast

from pydantic import create_model

from streamavg.core.calendar import Calendar
from streamavg.core.conversion import NO_CONVERSION, Conversion
from streamavg.core.times import format_instant, to_datetime
from streamavg.errors import InputError, did_you_mean
from streamavg.model.change_table import ChangeTable, DatedChange, DeclaredTable
from streamavg.model.conversions import conversion_between, effect_in_unit
from streamavg.model.draft import Draft
from streamavg.model.instruments import Instruments, equipped
from streamavg.model.mistakes import Place
from streamavg.model.parse_time import instant_of
from streamavg.model.schema import ConstantTable, EffectTable, TagTable, VariableTable
from streamavg.model.tags import average_unit, keys_refused_by
from streamavg.model.units import parse_unit

MOST_CHANGES = 1000

_OF_ALL_ROWS = "all rows of a quantity share it, so that they add up"
# A change cannot have these keys, for these reasons.
_UNCHANGING = {
    "total": _OF_ALL_ROWS,
    "weight": _OF_ALL_ROWS,
    "ratio": _OF_ALL_ROWS,
    "totalisation": "it is estimated for whole days, across any change",
    "description": "it describes the quantity at all times, and `reason` describes a change",
    "was": "a name holds for all time",
    "verify_every": "it bears on no result",
    "changes": "each change is an entry of its own",
}
_OF_ALTERNATIVES = ("alternatives", "combine", "on_conflict")


def declare_changes(draft: Draft, instruments: Instruments) -> None:
    """Gives the draft the changes of each of its tables. The tags must not have their instruments' effects yet."""
    tables: dict[str, DeclaredTable] = {**draft.tags, **draft.constants, **draft.variables}
    for name, table in tables.items():
        place = draft.places[name]
        if not table.changes:
            continue
        if len(table.changes) > MOST_CHANGES:
            message = f"it has more than {MOST_CHANGES} changes; read a value that changes so often as a tag"
            draft.mistakes.add((*place, "changes"), message)
        elif isinstance(table, VariableTable) and table.ratio:
            draft.mistakes.add(
                (*place, "changes"), "a ratio cannot change; change the two quantities that it names"
            )
        else:
            draft.changes[name] = list(_History(name, table, draft, instruments).changes())


@cache
def _schema_of_change(kind: type[DeclaredTable]) -> type[ChangeTable]:
    """Returns a table that has the keys of a change, and all those of this kind of table as optional ones."""
    optional: dict[str, Any] = (
        {"value": (kind.model_fields["value"].rebuild_annotation(), 0.0)} if kind is ConstantTable else {}
    )
    return cast(
        type[ChangeTable], create_model(f"ChangeOf{kind.__name__}", __base__=(ChangeTable, kind), **optional)
    )


class _History:
    """Applies the changes of one table, one after another. A change with a mistake is noted and left out."""

    def __init__(self, name: str, table: DeclaredTable, draft: Draft, instruments: Instruments) -> None:
        self._name, self._first, self._instruments = name, table, instruments
        self._place, self._calendar, self._mistakes = draft.places[name], draft.calendar, draft.mistakes
        # The keys that are in force, as the file would write them in one table.
        self._written = table
        # The label of the last change that replaced the meter.
        self._replaced_at = ""

    def changes(self) -> Iterator[DatedChange]:
        for since, place, entry in self._in_order():
            with self._mistakes.at(*place):
                yield self._applied(since, place, entry)

    def _in_order(self) -> list[tuple[int, Place, ChangeTable]]:
        """Returns the sound entries by the instants from which they are in force."""
        entries: dict[int, tuple[int, Place, ChangeTable]] = {}
        is_first_sound = not self._mistakes.has(*self._place)
        for index, raw in enumerate(self._first.changes):
            place = (*self._place, "changes", index)
            entry = self._mistakes.validated(_schema_of_change(type(self._first)), raw, *place)
            if entry is None:
                continue
            self._check_keys(place, entry)
            with self._mistakes.at(*place, "from"):
                since = self._calendar.ceiling(instant_of(entry.start, self._calendar))
                if since in entries:
                    raise InputError(f"another change takes effect at {self._time(since)} too; join the two")
                if is_first_sound and not self._mistakes.has(*place):
                    entries[since] = since, place, entry
        return [entries[since] for since in sorted(entries)]

    def _check_keys(self, place: Place, entry: ChangeTable) -> None:
        given = _given(entry)
        for key in given.keys() & _UNCHANGING:
            self._mistakes.add((*place, key), f"`{key}` cannot change, as {_UNCHANGING[key]}; remove it here")
        with self._mistakes.at(*place, "unit"):
            parse_unit(given.get("unit"))
        with self._mistakes.at(*place, "instrument"):
            equipped(TagTable(instrument=given.get("instrument")), self._instruments)
        removable = [
            key for key in type(self._first).model_fields if key not in (*_UNCHANGING, "value", "unit")
        ]
        for key in entry.remove:
            if key not in removable:
                message = f"{key[:40]!r} is no key that can be removed; {did_you_mean(key, removable)}"
                self._mistakes.add((*place, "remove"), message)
            elif key in given:
                self._mistakes.add((*place, "remove"), f"`{key}` is both given and removed; keep one")
        if not (given or entry.remove or entry.replaced or self._mistakes.has(*place)):
            self._mistakes.add(place, "it changes nothing; give the keys that change, or replaced = true")

    def _applied(self, since: int, place: Place, entry: ChangeTable) -> DatedChange:
        given, label = _given(entry), _label(since, self._calendar)
        written = self._merged(given, entry.remove)
        before, after = self._equipped(self._written), self._equipped(written)
        conversion = _conversion(_unit_of_results(after), _unit_of_results(self._equipped(self._first)))
        written = written.model_copy(update=_in_new_unit(written, given, before.unit, after.unit))
        if isinstance(written, TagTable):
            calibrations = self._calibrations(since, entry)
            written = written.model_copy(update={"calibrations": calibrations})
            self._warn_if_between_edges(since, place, entry)
        self._written = written
        if entry.replaced:
            self._replaced_at = label
        table = self._equipped(written)
        if self._replaced_at:
            effects = [_as_new(effect, self._replaced_at) for effect in table.uncertainty]
            table = table.model_copy(update={"uncertainty": effects})
        summary = _summary(entry, before)
        return DatedChange(
            self._name, place, table, since, label, entry.reason, entry.replaced, summary, conversion
        )

    def _merged(self, given: Mapping[str, Any], removed: list[str]) -> DeclaredTable:
        """Returns the keys in force with the given ones. Earlier keys that cannot go with those are dropped."""
        dropped = {*removed, "changes"}
        if "method" in given:
            dropped |= {*keys_refused_by(given["method"]), "aggregate"} - set(_UNCHANGING)
        if "aggregate" in given:
            dropped |= {
                *keys_refused_by("step"),
                "method",
                "sample_interval",
                "max_gap",
                "clock_resolution",
                "stamp",
            }
        if "formula" in given:
            dropped.update(_OF_ALTERNATIVES)
        if "alternatives" in given:
            dropped.add("formula")
        kept = {key: getattr(self._written, key) for key in self._written.model_fields_set - dropped}
        return type(self._written).model_construct(**kept | dict(given))

    def _equipped(self, table: DeclaredTable) -> DeclaredTable:
        return equipped(table, self._instruments) if isinstance(table, TagTable) else table

    def _calibrations(self, since: int, entry: ChangeTable) -> list[Any]:
        """Returns the earlier dates and the given ones. A new meter does not have the old one's past."""
        assert isinstance(self._written, TagTable)
        dates = [] if "calibrations" in entry.remove else self._written.calibrations
        if entry.replaced:
            # A date from the time of the change on is the new meter's, also if that time is between two edges.
            changed_at = instant_of(entry.start, self._calendar)
            dates = [date for date in dates if instant_of(date, self._calendar) >= changed_at]
        return [*dates, *_given(entry).get("calibrations", ())]

    def _warn_if_between_edges(self, since: int, place: Place, entry: ChangeTable) -> None:
        given = _given(entry)
        alters_readings = (entry.replaced or "unit" in given) and not given.keys() & {"address", "source"}
        if alters_readings and instant_of(entry.start, self._calendar) != since:
            self._mistakes.warn(
                (*place, "from"),
                f"it takes effect at {self._time(since)}, when the next unit interval starts; "
                "samples before that count as the old meter's, in the old unit",
            )

    def _time(self, instant: int) -> str:
        return format_instant(instant, self._calendar.zone)


def _given(entry: ChangeTable) -> dict[str, Any]:
    """Returns the keys that an entry changes, with their new values."""
    return {
        key: getattr(entry, key) for key in sorted(entry.model_fields_set - ChangeTable.model_fields.keys())
    }


def _summary(entry: ChangeTable, before: DeclaredTable) -> str:
    """Says in a few words what an entry changes."""
    parts = ["replaced"] * entry.replaced
    for key, value in _given(entry).items():
        if key == "in_service":
            parts.append("in service" if value else "out of service")
        elif isinstance(value, str | float):
            old = getattr(before, key)
            parts.append(f"{key}: {value}" if old in (None, value) else f"{key}: {old} → {value}")
        else:
            parts.append(f"new {key}")
    return "; ".join([*parts, *(f"no {key}" for key in entry.remove)])


def _label(since: int, calendar: Calendar) -> str:
    """Returns an instant as briefly as the plant's clock shows it without doubt."""
    local = to_datetime(since, calendar.zone)
    if calendar.period_at("day", since)[0] == since:
        return local.date().isoformat()
    precision = "seconds" if local.second else "minutes"
    if local.fold:
        return local.astimezone(UTC).replace(tzinfo=None).isoformat(timespec=precision) + "Z"
    return local.replace(tzinfo=None).isoformat(timespec=precision)


def _as_new(effect: EffectTable, label: str) -> EffectTable:
    """Returns an effect of a meter that has replaced another. Its name is new, and so its error is."""
    if effect.shared:
        return effect
    former = f"{effect.was}@{label}" if effect.was and "@" not in effect.was else effect.was
    return effect.model_copy(update={"name": f"{effect.name}@{label}", "was": former})


def _unit_of_results(table: DeclaredTable) -> str | None:
    return average_unit(table) if isinstance(table, TagTable) else table.unit


def _conversion(unit: str | None, first: str | None) -> Conversion:
    if conversion := conversion_between(parse_unit(unit), parse_unit(first)):
        return conversion
    raise InputError(
        f"it would give {unit or 'a plain number'}, which does not convert to {first or 'a plain number'}; "
        "results keep the first unit, so give a `unit` that converts"
    )


def _in_new_unit(
    table: DeclaredTable, given: Mapping[str, Any], old: str | None, new: str | None
) -> dict[str, Any]:
    """Returns the earlier keys that are numbers in the unit, with the same meaning in the new unit."""
    kept = {key: value for key in table.model_fields_set - given.keys() if (value := getattr(table, key))}
    # From a rate to a counter, the readings are of another kind, and their limits say nothing of the new ones.
    of_readings = conversion_between(parse_unit(old), parse_unit(new))
    if of_readings == NO_CONVERSION:
        return {}
    unclear = ["rollover", "transform"]
    if not of_readings or of_readings.shift:
        unclear.append("cutoff")
    if not of_readings:
        unclear += ["valid_range", "span", "max_rate"]
        if any(effect.percent is None for effect in kept.get("uncertainty", ())):
            unclear.append("uncertainty")
    lacking = ["value"] if isinstance(table, ConstantTable) and "value" not in given else []
    if lacking := lacking + [key for key in unclear if key in kept]:
        raise InputError(
            f"the unit changes from {old} to {new}, so give `{lacking[0]}` again, in the new unit"
        )
    if not of_readings:
        return {}
    update: dict[str, Any] = {
        key: kept[key] * of_readings.factor for key in kept.keys() & {"cutoff", "max_rate"}
    }
    for key in kept.keys() & {"valid_range", "span"}:
        update[key] = [of_readings.of(limit) for limit in kept[key]]
    if "uncertainty" in kept:
        units = parse_unit(old), parse_unit(new)
        update["uncertainty"] = [effect_in_unit(effect, *units) for effect in kept["uncertainty"]]
    return update

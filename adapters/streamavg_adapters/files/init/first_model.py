"""The model that `streamavg init` writes for an export, and the questions that it leaves open."""

import re
import textwrap
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from pydantic import TypeAdapter, ValidationError

from streamavg.core.arithmetic.functions import FUNCTIONS
from streamavg.core.times import DAY, HOUR
from streamavg.engine.source import SourceContext, SourceTag
from streamavg.errors import InputError, did_you_mean
from streamavg.model.encoding import WESTERN
from streamavg.model.fields import ZoneName
from streamavg_adapters.files.folder import Folder, matching_files
from streamavg_adapters.files.formats import naming_file, open_cells
from streamavg_adapters.files.init.candidates import MOST_TAGS, Candidate, candidates_of, measuring_columns
from streamavg_adapters.files.init.guesses import Guess, TableSigns, guess_keys
from streamavg_adapters.files.init.model_text import Line, printable, table_text
from streamavg_adapters.files.init.shape import Shape
from streamavg_adapters.files.init.summer_time import zone_shown
from streamavg_adapters.files.settings import FileSourceSettings
from streamavg_adapters.tables.cells import Cells
from streamavg_adapters.tables.column_report import column_roles, unused_marks
from streamavg_adapters.tables.dividers import find_divider
from streamavg_adapters.tables.layout import ValueColumn
from streamavg_adapters.tables.local_time import utc_offset
from streamavg_adapters.tables.names import NameFinder, place_name
from streamavg_adapters.tables.row_bounds import are_month_ends
from streamavg_adapters.tables.spool import windows
from streamavg_adapters.tables.table import normalised
from streamavg_adapters.tables.values import is_state, is_value
from streamavg_adapters.tables.zones import TableZone

_TICKET_NAME = re.compile(r"ticket|truck|lorry|vehicle|weighbridge|\btare\b|delivery note", re.IGNORECASE)
_MOST_DIVIDERS = 4
_NO_EFFECTS = """\
# No effects are stated, so its uncertainty will read 0. That means unknown, not perfect. From the data sheet:
# uncertainty = [{ name = "calibration", percent = 1.0, k = 2 }]"""


@dataclass
class FirstModel:
    """A model for an export, with what was understood of the file and what the user must decide."""

    name: str
    timezone: str
    source: dict[str, Line]
    tags: dict[str, list[Line]] = field(default_factory=dict)
    # Keys that the source may need, as comments.
    hints: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)

    def text(self, path: str) -> str:
        """Returns the model file, with this as the source's `path`."""
        plant = [
            Line("name", self.name),
            Line("unit_time", "15min", "the interval of the averages from which all else is computed"),
            Line(
                "timezone", self.timezone, 'of days, and of times without an offset; such as "Europe/Berlin"'
            ),
        ]
        source = [Line("kind", "file"), Line("path", path), *self.source.values()]
        sections = [
            "# A first model. Units, methods and limits are guessed from the file: check each.",
            table_text("plant", None, plant),
            "\n".join([table_text("sources", "export", source), *self.hints]),
            *(f"{table_text('tags', name, lines)}\n{_NO_EFFECTS}" for name, lines in self.tags.items()),
        ]
        if self.left_out:
            note = printable(f"Left out, with no good number: {', '.join(map(repr, self.left_out))}")
            sections.append("\n".join(f"# {line}" for line in textwrap.wrap(note, 100)))
        return "\n\n".join(sections) + "\n"


def first_model(file: Path, timezone: str | None, assignments: Sequence[str]) -> FirstModel:
    """Returns a model for a file or a pattern. `assignments` are keys of the source, each as KEY=VALUE."""
    source = {key: Line(key, value) for key, value in map(_key_and_value, assignments)}
    model = FirstModel(file.stem.replace("${", "{"), _zone(timezone or "UTC").key, source)
    if not (paths := matching_files(file)):
        raise InputError(f"{file}: no file matches")
    _Drafter(file, paths, model, has_timezone=timezone is not None).draft()
    return model


class _Drafter:
    """Fills a first model. The first file decides the source's keys, and all files decide the tags."""

    def __init__(self, file: Path, paths: Sequence[Path], model: FirstModel, has_timezone: bool) -> None:
        self._file, self._paths, self._model, self._has_timezone = file, paths, model, has_timezone

    def draft(self) -> None:
        with naming_file(self._paths[0]):
            signs = self._find_source_keys()
        candidates: dict[str, Candidate] = {}
        for path in self._paths:
            with naming_file(path):
                candidates |= {normalised(found.address): found for found in candidates_of(self._open(path))}
        shapes = self._shapes(list(candidates.values()), signs.are_tickets)
        self._model.left_out = [found.label for found, shape in shapes.items() if not shape.count]
        shapes = {found: shape for found, shape in shapes.items() if shape.count}
        guesses = _guesses(shapes, signs)
        if not signs.are_intervals and self._find_stamp(shapes, guesses, signs):
            # Averages can now be held for exactly their interval.
            averages = {
                found: shapes[found]
                for found, guess in guesses.items()
                if guess.method == "step" and guess.is_of_intervals
            }
            guesses |= _guesses(averages, replace(signs, are_intervals=True))
        self._add_tags(guesses)
        with naming_file(self._paths[0]):
            self._account_for_columns([found.address for found in guesses])

    def _settings(self) -> FileSourceSettings:
        keys = {key: line.value for key, line in self._model.source.items()}
        try:
            return FileSourceSettings(kind="file", path=self._file, **keys)
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(
                f"--set {first['loc'][0]}: {first['msg'].removeprefix('Value error, ')}"
            ) from None

    def _open(self, path: Path, addresses: Sequence[str] = ()) -> Cells:
        return open_cells(path, self._settings(), addresses, ZoneInfo(self._model.timezone))

    def _state(self, key: str, value: Any, remark: str = "") -> None:
        self._model.source[key] = Line(key, value, remark)

    def _find_source_keys(self) -> TableSigns:
        """States the keys that the table itself shows, so that later files are read in the same way."""
        cells, model = self._open(self._paths[0]), self._model
        if (guess := cells.table.guessed_encoding) and guess != WESTERN:
            self._state("encoding", guess, "a guess; check that the names below look right")
            model.questions.append(f"the encoding {guess} is a guess; if names look wrong, state `encoding`")
        if cells.table.zone and not self._has_timezone:
            model.timezone = cells.table.zone
        are_tickets = any(map(_TICKET_NAME.search, cells.header.names))
        for _ in range(0 if are_tickets else _MOST_DIVIDERS):
            if not self._divide(cells):
                break
            cells = self._open(self._paths[0])
        time = cells.layout.value_columns[0].time
        if self._settle_zone(cells.table_zone(time)):
            cells = self._open(self._paths[0])
        stamp, zone = cells.stamp(time), cells.zone(time)
        if not self._has_timezone and str(zone) != model.timezone:
            model.questions.append(
                f"the file's times are in {zone}, but days are counted in UTC; give the plant's zone with --timezone"
            )
        if stamp == "end" and "stamp" not in model.source:
            self._state("stamp", stamp, time.evidence)
        return TableSigns(zone, stamp is not None, time.are_dates, are_tickets, time.are_months)

    def _settle_zone(self, zone: TableZone) -> bool:
        """States `timezone` if the rows show whether a name such as CET includes summer time, or else asks."""
        if zone.other_meaning is None:
            return False
        shown = zone_shown(zone, map(self._open, self._paths))
        if shown:
            self._state("timezone", str(shown), f"the rows show that {zone.label} means this")
        return shown is not None

    def _divide(self, cells: Cells) -> bool:
        """Adds a key if a column divides the rows into series, and tells whether it did."""
        numeric = [
            value_column
            for value_column in measuring_columns(cells) or cells.layout.value_columns
            if _may_hold_values(cells, value_column)
        ]
        # Of several columns of numbers, the first are more often labels.
        filled = [
            value_column for value_column in numeric if cells.columns.first_cells(value_column.value[0])
        ]
        divider = find_divider(cells, (filled or cells.layout.value_columns)[-1], by_repeats=True, whole=True)
        if not divider or divider.name in cells.settings.where:
            return False
        if not divider.is_certain:
            raise InputError(str(divider))
        numeric = [value_column for value_column in numeric if value_column.name != divider.name]
        if cells.layout.tag is None and len(numeric) == 1:
            self._state("tag_column", divider.name)
            self._state("value_column", numeric[0].name or place_name(numeric[0].value[0]))
            return True
        remark = f"the file has {', '.join(divider.groups)}; add a source for each that you need"
        self._state("where", {**cells.settings.where, divider.name: divider.groups[0]}, remark)
        self._model.questions.append(
            f"`where` keeps only {divider.groups[0]} of column {divider.name!r}: {remark}"
        )
        return True

    def _shapes(self, candidates: Sequence[Candidate], are_tickets: bool) -> dict[Candidate, Shape]:
        """Reads all the files. A candidate whose cells have a unit comes back with that unit."""
        if len(candidates) > MOST_TAGS:
            raise InputError(f"{self._file}: it has over {MOST_TAGS:,} tags, which is the limit of init")
        # With either method, rows stay at their time stamps.
        method = "ticket" if are_tickets else "counter"
        tags = [SourceTag(found.address, found.address, method, HOUR) for found in candidates]
        context = SourceContext("export", tags, ZoneInfo(self._model.timezone), HOUR, 0, Path())
        folder = Folder(self._settings(), context, reports=False)
        try:
            folder.refresh()
            if faults := folder.faults():
                raise faults[0]
            exports, shapes = folder.exports(), {}
            for found in candidates:
                tracks = [
                    export.tracks[found.address] for export in exports if found.address in export.tracks
                ]
                parts = (folder.read([found.address], *window)[found.address] for window in windows(*tracks))
                units = [
                    export.cell_units[found.address]
                    for export in exports
                    if found.address in export.cell_units
                ]
                has_own_unit = units and not found.unit()[0]
                shapes[replace(found, written_units=(units[0],)) if has_own_unit else found] = Shape.of(parts)
            if not any(shape.count for shape in shapes.values()):
                raise InputError(
                    "; ".join([folder.emptiness(), *(str(export.report) for export in exports[:1])])
                )
            if any(export.report.empty.count for export in exports):
                self._model.hints.append(
                    '# blank = "zero"  # if an empty cell means off; as it is, an empty cell is no sample'
                )
            return shapes
        finally:
            folder.forget_all()

    def _find_stamp(
        self, shapes: Mapping[Candidate, Shape], guesses: Mapping[Candidate, Guess], signs: TableSigns
    ) -> bool:
        """States `stamp` if the rows of amounts or averages fill whole days in one way only. Otherwise it asks."""
        of_intervals = [shapes[found] for found, guess in guesses.items() if guess.is_of_intervals]
        shape = next(iter(of_intervals or shapes.values()))
        step, bounds = shape.usual_step, (int(shape.first_times[0]), shape.last_time)
        # An export in UTC may hold whole days of the plant.
        clocks = [
            [at + utc_offset(zone, at) for at in bounds]
            for zone in (signs.zone, ZoneInfo(self._model.timezone))
        ]
        first, last = next(
            (clock for clock in clocks if (clock[0] % DAY, -clock[1] % DAY) in ((0, step), (step, 0))),
            clocks[0],
        )
        is_within_days = shape.is_even and step < DAY - HOUR
        seem_to_end = is_within_days and first % DAY == step and last % DAY == 0
        if of_intervals and seem_to_end:
            self._state("stamp", "end", "the rows run from one interval after midnight to midnight")
        elif of_intervals and is_within_days and first % DAY == 0 and (last + step) % DAY == 0:
            self._state("stamp", "start", "the rows run from midnight to one interval before midnight")
        elif of_intervals and step > 27 * DAY and are_month_ends(shape.first_times, signs.zone):
            self._state("stamp", "end", "the rows are dated on the last day of their month")
        else:
            self._model.hints.insert(
                0, '# stamp = "end"  # if a row is stamped at the end of the time that it describes'
            )
            if (
                of_intervals and not (signs.are_months or (signs.are_dates and step < 27 * DAY))
            ) or seem_to_end:
                self._model.questions.append(
                    "the file does not show whether a row begins or ends at its time stamp. It is taken to "
                    "begin there; if it ends there, run init again with --set stamp=end"
                )
        return "stamp" in self._model.source

    def _add_tags(self, guesses: Mapping[Candidate, Guess]) -> None:
        taken = set(FUNCTIONS)
        for found, guess in guesses.items():
            name, (unit, remark) = _tag_name(found.name, taken), found.unit()
            address = [] if found.address == name else [Line("address", found.address)]
            self._model.tags[name] = [*address, Line("unit", unit, remark), *guess.lines]
            questions = [f"{remark}; state `unit`"] if found.written_units and not unit else []
            self._model.questions += [f"{name}: {question}" for question in (*questions, *guess.questions)]

    def _account_for_columns(self, addresses: Sequence[str]) -> None:
        cells = self._open(self._paths[0], addresses)
        used = cells.layout.value_columns
        if cells.layout.tag is None:
            finder = NameFinder(addresses)
            used = [c for c in used if finder.find(c.name) or finder.find(place_name(c.value[0]))]
        self._model.columns = column_roles(cells, used)
        self._model.questions += [
            f'column {name!r} is not read as quality; if it is that, state quality_column = "{name}" and `quality`'
            for name in unused_marks(cells, used)
        ]


def _may_hold_values(cells: Cells, value_column: ValueColumn) -> bool:
    """Tells whether a column's first cells hold a number or a state, or if it has a name and fills later."""
    first = cells.columns.first_cells(value_column.value[0])
    if first:
        return any(is_value(cell) or is_state(cell) for cell in first)
    return bool(value_column.name and cells.columns.distinct(value_column.value[0]))


def _guesses(shapes: Mapping[Candidate, Shape], signs: TableSigns) -> dict[Candidate, Guess]:
    """Guesses each tag alone, and then again if amounts among them show what the rows are."""

    def guessed(table: TableSigns) -> dict[Candidate, Guess]:
        return {
            found: guess_keys(found.name, found.unit()[0], shape, table) for found, shape in shapes.items()
        }

    guesses = guessed(signs)
    if any(guess.method == "amount" for guess in guesses.values()):
        guesses = guessed(replace(signs, has_amounts=True))
    return guesses


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(TypeAdapter(ZoneName).validate_python(name))
    except ValidationError as error:
        raise InputError(f"--timezone: {error.errors()[0]['ctx']['error']}") from None


def _key_and_value(assignment: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in assignment.partition("="))
    known = set(FileSourceSettings.model_fields) - {"kind", "path"}
    if not equals:
        raise InputError(f"--set {assignment}: write it like --set date_order=day_first")
    if key not in known:
        raise InputError(f"--set: unknown key {key!r}; {did_you_mean(key, known)}")
    with suppress(tomllib.TOMLDecodeError):
        return key, tomllib.loads(f"value = {value}")["value"]
    return key, value


def _tag_name(label: str, taken: set[str]) -> str:
    """Returns a name that a formula can use as it is, and adds it to those that are taken."""
    stem = re.sub(r"\W+", "_", label).strip("_")[:100] or "value"
    name = stem = stem if stem.isidentifier() else "tag_" + re.sub(r"[^A-Za-z0-9_]", "", stem)
    number = 1
    while name in taken:
        number += 1
        name = f"{stem}_{number}"
    taken.add(name)
    return name

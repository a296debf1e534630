"""The model that `streamavg init` writes for an export."""

import json
import os
import re
import textwrap
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import polars as pl
from pydantic import TypeAdapter, ValidationError

from streamavg.core.arithmetic.functions import FUNCTIONS
from streamavg.core.times import HOUR
from streamavg.engine.source import SourceContext, SourceTag
from streamavg.errors import InputError, did_you_mean
from streamavg.model.fields import ZoneName
from streamavg_adapters.files.folder import Folder, matching_files
from streamavg_adapters.files.formats import naming_file, open_cells
from streamavg_adapters.files.init.guesses import Line, Shape, guess_keys
from streamavg_adapters.files.settings import FileSourceSettings
from streamavg_adapters.tables.cells import Cells
from streamavg_adapters.tables.header import is_number, split_unit
from streamavg_adapters.tables.layout import bare_name
from streamavg_adapters.tables.spool import windows
from streamavg_adapters.tables.table import as_text, fold

MOST_TAGS = 5000

_NO_MEASUREMENT = re.compile(r"^(record|index|row|\$rt_.*\$)$|(^|[_ ])(id|code)$", re.IGNORECASE)
_UNIT_COLUMNS = ("unit", "units", "uom", "engunits", "unitsabbreviation", "einheit")
_NO_EFFECTS = """\
# No effects are stated, so its uncertainty will read 0. That means unknown, not perfect. From the data sheet:
# uncertainty = [{ name = "calibration", percent = 1.0, k = 2 }]"""


@dataclass(frozen=True)
class _Candidate:
    address: str
    label: str
    unit: str


def starter_model(file: Path, output: Path | None, timezone: str, assignments: Sequence[str]) -> str:
    zone = _zone(timezone)
    keys = dict(map(_key_and_value, assignments))
    if not (paths := matching_files(file)):
        raise InputError(f"{file}: no file matches")
    try:
        with naming_file(paths[0]):
            source_lines = _divide(open_cells(paths[0], _settings(file, keys), (), zone), keys)
        settings = _settings(file, keys)
        candidates: dict[str, _Candidate] = {}
        for path in paths:
            with naming_file(path):
                candidates |= {fold(c.address): c for c in _candidates(open_cells(path, settings, (), zone))}
        shapes, has_empty_cells = _shapes(settings, list(candidates.values()), zone)
    except InputError as error:
        raise InputError(f"{error}\nGive init a key of the source as --set KEY=VALUE.") from None
    plant: list[Line] = [
        ("name", file.stem.replace("${", "{"), ""),
        ("unit_time", "15min", "the interval of the averages from which all else is computed"),
        ("timezone", timezone, 'of days, and of times without an offset; such as "Europe/Berlin"'),
    ]
    source: list[Line] = [("kind", "file", ""), ("path", _path_from(file, output), ""), *source_lines]
    hints = ['# stamp = "end"  # if a row is stamped at the end of the time that it describes'] * (
        "stamp" not in keys
    )
    if has_empty_cells:
        hints.append('# blank = "zero"  # if an empty cell means off; as it is, an empty cell is no sample')
    sections = [
        "# A first model. Units, methods and limits are guessed from the file: check each.",
        "\n".join(["[plant]", *map(_line, plant)]),
        "\n".join(["[sources.export]", *map(_line, source), *hints]),
        *_tag_sections(shapes),
    ]
    return "\n\n".join(sections) + "\n"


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


def _settings(file: Path, keys: dict[str, Any]) -> FileSourceSettings:
    try:
        return FileSourceSettings(kind="file", path=file, **keys)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"--set {first['loc'][0]}: {first['msg'].removeprefix('Value error, ')}") from None


def _divide(cells: Cells, keys: dict[str, Any]) -> list[Line]:
    """The source's keys, with one added where a column divides the rows between units of the plant."""
    remarks = {}
    if "where" not in keys and (divider := cells.dividing_column()):
        name, values = divider
        others = [c for c in cells.layout.channels if c.name != name]
        numeric = [c for c in others if any(is_number(row[c.value[0]]) for row in cells.header.body)]
        if cells.layout.tag is None and len(numeric) == 1:
            keys |= {"tag_column": name, "value_column": numeric[0].name}
        else:
            keys["where"] = {name: values[0]}
            remarks["where"] = f"the file has {', '.join(values)}; add a source for each that you need"
    return [(key, value, remarks.get(key, "")) for key, value in keys.items()]


def _candidates(cells: Cells) -> Iterator[_Candidate]:
    layout, names = cells.layout, cells.header.names
    if layout.tag is None:
        for channel in layout.channels:
            if channel.value[0] not in cells.where and not _NO_MEASUREMENT.search(channel.name):
                is_plain = (
                    channel.name and "${" not in channel.name and len(layout.finder.find(channel.name)) == 1
                )
                address = channel.name if is_plain else f"column {channel.value[0] + 1}"
                yield _Candidate(address, channel.name or address, channel.unit)
        return
    units = [
        column for column, name in enumerate(names) if fold(name) in _UNIT_COLUMNS and column != layout.tag
    ]
    columns = [layout.tag, *units[:1]]
    for chunk in cells.chunks([*columns, *cells.where]):
        frame = pl.DataFrame({str(column): as_text(chunk.column(column)) for column in columns})
        rows = frame.filter(cells.passing(chunk)).unique(str(layout.tag), keep="first", maintain_order=True)
        for name, *unit in rows.head(MOST_TAGS + 1).rows():
            # The model would read ${...} from the environment.
            if name and "${" not in name and not name.startswith("$RT_") and name != names[layout.tag]:
                yield _Candidate(
                    name, name, next(filter(None, [*unit, split_unit(name)[1]]), layout.channels[0].unit)
                )


def _shapes(
    settings: FileSourceSettings, candidates: Sequence[_Candidate], zone: ZoneInfo
) -> tuple[dict[_Candidate, Shape], bool]:
    """Of each candidate's samples; and whether cells were empty."""
    if len(candidates) > MOST_TAGS:
        raise InputError(f"{settings.path}: it has over {MOST_TAGS:,} tags, which is the limit of init")
    tags = [SourceTag(candidate.address, candidate.address, "step", HOUR) for candidate in candidates]
    folder = Folder(settings, SourceContext("export", tags, zone, HOUR, 0, Path()), reports=False)
    try:
        folder.refresh()
        if faults := folder.faults():
            raise faults[0]
        shapes = {}
        for candidate in candidates:
            tracks = [e.tracks[candidate.address] for e in folder.exports() if candidate.address in e.tracks]
            reads = (folder.read([candidate.address], *window) for window in windows(*tracks))
            shapes[candidate] = Shape.of(read[candidate.address] for read in reads)
        if not any(shape.count for shape in shapes.values()):
            raise InputError(folder.emptiness())
        return shapes, any(export.account.empty.count for export in folder.exports())
    finally:
        folder.forget_all()


def _tag_sections(shapes: dict[_Candidate, Shape]) -> Iterator[str]:
    taken = set(FUNCTIONS)
    guesses = [guess_keys(bare_name(c.label), c.unit, shape, False) for c, shape in shapes.items()]
    of_intervals = any(key == "interval" for lines in guesses for key, _, _ in lines)
    for candidate, shape in shapes.items():
        if shape.count:
            name = _tag_name(candidate.label, taken)
            lines: list[Line] = [("address", candidate.address, "")] * (candidate.address != name)
            lines += guess_keys(bare_name(candidate.label), candidate.unit, shape, of_intervals)
            yield "\n".join([f"[tags.{_key(name)}]", *map(_line, lines), _NO_EFFECTS])
    if left_out := [_toml(candidate.label) for candidate, shape in shapes.items() if not shape.count]:
        yield "\n".join(
            f"# {line}"
            for line in textwrap.wrap(f"Left out, with no good number: {', '.join(left_out)}", 100)
        )


def _tag_name(label: str, taken: set[str]) -> str:
    """A name that a formula can use as it is."""
    stem = re.sub(r"\W+", "_", bare_name(label)).strip("_")[:100] or "value"
    stem = stem if stem.isidentifier() else "tag_" + re.sub(r"[^A-Za-z0-9_]", "", stem)
    name = next(
        name for n in range(1, len(taken) + 2) if (name := f"{stem}_{n}" if n > 1 else stem) not in taken
    )
    taken.add(name)
    return name


def _path_from(file: Path, output: Path | None) -> str:
    """Relative to the model where its place is known."""
    if output:
        with suppress(ValueError):
            return Path(os.path.relpath(file.resolve(), output.resolve().parent)).as_posix()
    return file.resolve().as_posix()


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, float) and value.is_integer() and value < 1e15:
        return str(int(value))
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")


def _line(line: Line) -> str:
    key, value, remark = line
    setting = f'# {key} = ""' if value is None else f"{key} = {_toml(value)}"
    remark = "".join(sign if sign.isprintable() else " " for sign in remark)
    return f"{setting:<24}  # {remark}" if remark else setting

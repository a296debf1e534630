"""Appends a row to the file of corrections, in the way that the file is written.

Nothing that is in the file is ever written again. A row goes in with one write, under a lock, and is on the disk
before that lock is released.
"""

import codecs
import os
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

from streamavg.core.corrections.timeline import NO_CORRECTIONS, Correction
from streamavg.core.times import MINUTE, SECOND, format_instant
from streamavg.engine.csv_rows import safe_cell
from streamavg.errors import InputError, StreamavgError
from streamavg.model.cells import THOUSANDS_OR_DECIMALS
from streamavg.model.corrections.file import LARGEST_FILE, CorrectionFile
from streamavg.model.corrections.table import COLUMNS, Dialect
from streamavg.model.csv_table import SEPARATORS

_SECONDS_TO_WAIT = 30

# The cells of a new row by their headings, without `entered`.
NewRow = Mapping[str, str | float]


def checked(file: CorrectionFile, row: NewRow, now: int) -> tuple[str, Correction]:
    """Returns the tag and the correction that a new row would give. Raises InputError if the row is wrong."""
    cells = _cells(row, Dialect()) | {"entered": format_instant(now)}
    return file.reader.correction(cells, Dialect())


def append(file: CorrectionFile, row: NewRow, now: int) -> Correction:
    """Appends a row, and returns the correction as it is read from the file."""
    tag, new = checked(file, row, now)
    with _locked(file.path):
        _refuse_open_spreadsheet(file.path)
        data = file.content()
        earlier = file.parsed(data).known_timelines().get(tag, NO_CORRECTIONS).rows
        entered = _time_of_entry(file, new, earlier)
        added = _encoded(file, data, {**row, "entered": format_instant(entered, file.reader.calendar.zone)})
        if len(data + added) > LARGEST_FILE:
            raise InputError(
                f"{file.path} is at its limit of {LARGEST_FILE // 2**20} MB; remove replaced rows"
            )
        read = file.parsed(data + added).known_timelines().get(tag, NO_CORRECTIONS).rows
        # A guessed code page may spell the texts in another way, but all else must come back as it was meant.
        meant = new._replace(entered=entered, author="", reason="")
        if not (found := [one for one in read if one._replace(author="", reason="") == meant]):
            raise InputError(f"{file.path} would not be read rightly with the new row; save it as CSV UTF-8")
        _write(file.path, added, len(data))
    return found[-1]


def _time_of_entry(file: CorrectionFile, new: Correction, earlier: tuple[Correction, ...]) -> int:
    """Returns the present time in whole seconds, but later than that of every row which the new one overlaps."""
    overlapped = [one.entered for one in earlier if one.start < new.end and one.end > new.start]
    entered = max([new.entered, *(instant + SECOND for instant in overlapped)]) // SECOND * SECOND
    if entered > new.entered + MINUTE:
        time = format_instant(max(overlapped), file.reader.calendar.zone)
        raise InputError(
            f"{file.path} has a row of {new.tag} that was entered at {time}, which is in the future, so the new row "
            "would not replace it; mend that time, or this machine's clock"
        )
    return entered


def _encoded(file: CorrectionFile, data: bytes, row: NewRow) -> bytes:
    """Returns the bytes that add a row to some content."""
    if data.strip():
        dialect, _, ends_with_line_end = file.table(data)
        lead = "" if ends_with_line_end else dialect.line_end
    else:
        # The mark tells Excel that the file is in UTF-8.
        dialect = Dialect()
        lead = codecs.BOM_UTF8.decode() * (not data) + dialect.separator.join(COLUMNS) + dialect.line_end
    cells = _cells(row, dialect)
    if lacking := [name for name in cells if name not in dialect.columns]:
        raise InputError(
            f"{file.path} has no column `{lacking[0]}`; add that heading at the end of its header"
        )
    own = (
        _quoted(safe_cell(cells[name])) if isinstance(row.get(name), str) else cells.get(name, "")
        for name in dialect.columns
    )
    line = dialect.separator.join(
        f'"{cell}"' if dialect.separator in cell and cell[0] != '"' else cell for cell in own
    )
    try:
        return (lead + line + dialect.line_end).encode(dialect.codec)
    except UnicodeEncodeError as error:
        raise InputError(
            f"{file.path} is in {dialect.codec}, which has no {error.object[error.start]!r}; "
            "save the file as CSV UTF-8, or leave that sign out"
        ) from None


def _cells(row: NewRow, dialect: Dialect) -> dict[str, str]:
    return {
        name: " ".join(cell.split()) if isinstance(cell, str) else _spelt(cell, dialect.decimal or ".")
        for name, cell in row.items()
    }


def _spelt(number: float, decimal: str) -> str:
    text = repr(number).removesuffix(".0")
    return (text + "0" if THOUSANDS_OR_DECIMALS.fullmatch(text) else text).replace(".", decimal)


def _quoted(text: str) -> str:
    """Quotes a text that a spreadsheet might split, whichever separator that expects."""
    return '"' + text.replace('"', '""') + '"' if set(text) & {'"', *SEPARATORS} else text


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Keeps other writers out. SQLite's locking works alike on all systems, and ends with the process."""
    path = path.resolve()
    try:
        lock = sqlite3.connect(path.with_name(f".{path.name}.lock"), timeout=_SECONDS_TO_WAIT)
        with closing(lock):
            lock.execute("BEGIN EXCLUSIVE")
            yield
    except sqlite3.Error as error:
        raise StreamavgError(
            f"cannot lock {path} ({error}), so nothing was appended; check that its folder exists and your rights"
        ) from None


def _refuse_open_spreadsheet(path: Path) -> None:
    """A spreadsheet that has the file open would overwrite the new row when it saves."""
    for sign in (path.with_name(f"~${path.name}"), path.with_name(f".~lock.{path.name}#")):
        if sign.exists():
            raise StreamavgError(
                f"{path} is open in a spreadsheet, so nothing was appended; close it there. "
                f"If it is closed, delete {sign.name}"
            )


def _write(path: Path, added: bytes, size: int) -> None:
    """Appends to a file that has this size. If that fails, the file is left as it was."""
    try:
        with path.open("ab", buffering=0) as file:
            if file.tell() != size:
                raise StreamavgError(f"{path} has just been saved by another program; run the command again")
            try:
                if file.write(added) != len(added):
                    raise OSError(0, "the disk is full")
                os.fsync(file.fileno())
            except OSError:
                file.truncate(size)
                raise
    except OSError as error:
        raise StreamavgError(
            f"cannot append to {path}: {error.strerror}. Close it if it is open in Excel, and check your rights "
            "and the free space"
        ) from None
    if not size and os.name == "posix":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

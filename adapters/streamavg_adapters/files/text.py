"""Delimited text in any encoding, packed or not, read a block at a time."""

import csv
import gzip
import io
import re
import zlib
from collections import Counter
from collections.abc import Callable, Collection, Generator, Iterator, Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl

from streamavg.core.arrays import Ints
from streamavg.errors import InputError
from streamavg.model.encoding import SAMPLE_SIZE, Encoding, find_encoding
from streamavg_adapters.files.settings import FileSourceSettings
from streamavg_adapters.tables.table import HEAD_ROWS, Chunk, Row, Table, as_text, check_width

BLOCK = 4_000_000
LONGEST_LINE = 2_000_000
MOST_CELLS_AT_ONCE = 3_000_000
# Exports pack to a tenth or a fiftieth. Beyond the allowance, the ratio is the limit.
UNPACKED_ALLOWANCE, UNPACKED_RATIO = 32_000_000, 250

_SEPARATORS = "\t;|, "
# In columns set apart by spaces, a space before a clock time or its AM is no border.
_SPACES = re.compile(r'("[^"\n]*")|[ \t]+')
_SPACES_OUTSIDE_TIMES = re.compile(r'("[^"\n]*"|(?<=\d) \d\d?:\d\d[\d:.]*(?: [AP]M\b)?)|[ \t]+')


csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))


def check_unpacked_size(unpacked: int, packed: int) -> None:
    """Refuses a packed file that grows far more than any real export does."""
    if unpacked > max(UNPACKED_ALLOWANCE, UNPACKED_RATIO * packed):
        raise InputError(
            f"it unpacks to more than {UNPACKED_RATIO} times its size, which is the limit; "
            "if it is a real export, save it as plain CSV"
        )


def _lines_of(text: str, first: int, last: int | None) -> str:
    return "".join(islice(io.StringIO(text), max(first, 0), last))


class TextFile:
    """A file of delimited text. It is opened anew for each pass over its rows."""

    def __init__(
        self, path: Path, settings: FileSourceSettings, names: Collection[str], hold_open_line: bool
    ):
        """`names` are texts that the model expects. `hold_open_line` leaves out a last line without its end."""
        self._names = names
        self._encoding: Encoding | None = None
        self._path, self._settings, self._hold_open_line = path, settings, hold_open_line
        self._separator, self._spaces = ",", _SPACES
        self._notes: list[str] = []
        self._ends_open = False

    def table(self, is_time: Callable[[str], bool]) -> Table:
        """Returns the table, with the separator that gives the most rows with a time."""
        first_line = self._settings.lines[0]
        with closing(self._blocks(first_line)) as blocks:
            start = next(blocks, (0, ""))[1]
        if not start.strip():
            raise InputError("it is empty; export it again, or leave it out of `path`")
        if re.match(r"\s*<(\?xml|!doctype|html|table)", start, re.IGNORECASE):
            raise InputError("it is XML or a web page, whatever its name; save it as CSV or xlsx")
        start = _lines_of(start, 0, 2 * HEAD_ROWS)
        hint = re.match(r'"?sep=([^\w"\n])', start, re.IGNORECASE)
        stated = self._settings.separator or (hint and hint[1])

        def head(separator: str, spaces: re.Pattern[str]) -> list[Row]:
            self._separator, self._spaces = separator, spaces
            rows = self._rows(self._delimited(start), first_line, strict=False)
            return [row for row in rows if any(row.cells) and not (hint and row.line == first_line)]

        dialects = [(separator, _SPACES) for separator in stated or _SEPARATORS if separator in start]
        if " " in (stated or _SEPARATORS):
            dialects.append((" ", _SPACES_OUTSIDE_TIMES))
        best = max(dialects or [(",", _SPACES)], key=lambda d: _fitness(head(*d), d[0], is_time))
        rows = head(*best)
        check_width(max((len(row.cells) for row in rows), default=0))
        guess = self._encoding.guess if self._encoding else None
        if guess:
            self._notes.append(f"the encoding {guess} is a guess; if names look wrong, state `encoding`")
        return Table(
            rows,
            self._chunks,
            separator=self._separator,
            guessed_encoding=guess,
            notes=self._notes,
            ends_open=lambda: self._ends_open,
        )

    @property
    def _delimiter(self) -> str:
        return "\t" if self._separator == " " else self._separator

    def _delimited(self, block: str) -> str:
        if self._separator != " ":
            return block
        return self._spaces.sub(lambda found: found[1] or "\t", re.sub(r"(?m)^[ \t]+", "", block))

    def _decoded(self) -> Iterator[str]:
        """Yields pieces that end where lines do, all with the same line end."""
        with self._path.open("rb") as raw:
            packed = raw.peek(2)[:2] == b"\x1f\x8b"
            stream = gzip.GzipFile(fileobj=raw) if packed else raw
            try:
                if self._encoding is None:
                    self._encoding = find_encoding(
                        stream.read(SAMPLE_SIZE), self._settings.encoding, self._names
                    )
                    stream.seek(0)
                codec = self._encoding.codec
                text = io.TextIOWrapper(stream, codec, self._encoding.errors)
                while piece := text.read(BLOCK):
                    piece += text.readline(LONGEST_LINE + 1)
                    if packed:
                        check_unpacked_size(stream.tell(), raw.tell())
                    yield piece
            except (EOFError, zlib.error, gzip.BadGzipFile):
                raise InputError("the packed file is cut short or damaged; export it again") from None
            except UnicodeError:
                raise InputError(f"it is cut short, or is not {codec} text; state its `encoding`") from None

    def _blocks(self, first_line: int) -> Generator[tuple[int, str], None, None]:
        """Yields the lines from `first_line` on, in blocks, each with the number of its first line."""
        line, carried = 1, ""
        last_line = self._settings.lines[1] if len(self._settings.lines) > 1 else None
        for piece in self._decoded():
            block = carried + piece
            _check_line_length(block, line)
            cut = _outside_quotes(block)
            block, carried = block[:cut], block[cut:]
            count = block.count("\n")
            if line < first_line or last_line:
                stop = None if last_line is None else max(last_line - line + 1, 0)
                block = _lines_of(block, first_line - line, stop)
            if block:
                yield max(line, first_line), block
            line += count
            if last_line and line > last_line:
                return
        if carried:
            yield line, carried

    def _chunks(self, columns: Sequence[int], first_line: int, width: int) -> Iterator[Chunk]:
        for line, block in self._blocks(first_line):
            if whole := self._whole_lines(block, line):
                yield from self._parse(self._delimited(whole), line, columns, width)

    def _whole_lines(self, block: str, line: int) -> str:
        """Returns the block in whole lines. A last line without a line end may be cut in the middle of a number."""
        if block.endswith("\n"):
            return block
        self._ends_open = True
        cut = block.rfind("\n") + 1
        last, before = block[cut:], block[block.rfind("\n", 0, max(cut - 1, 0)) + 1 : cut]
        if self._hold_open_line or not last.strip():
            return block[:cut]
        cells = [len(row.cells) for row in self._rows(self._delimited(before + last), line, strict=False)]
        short = last.count('"') % 2 or cells[-1] < cells[0]
        note = f"line {line + block.count(chr(10))} is the last and has no line end"
        note += ", and is left out as cut short" if short else "; see that it is whole"
        if note not in self._notes:
            self._notes.append(note)
        return block[:cut] if short else block + "\n"

    def _parse(self, block: str, line: int, columns: Sequence[int], width: int) -> Iterator[Chunk]:
        count = block.count("\n")
        if count * (len(columns) + 2) > MOST_CELLS_AT_ONCE:
            cut = _outside_quotes(block[: block.rfind("\n", 0, len(block) // 2) + 1])
            if cut:
                yield from self._parse(block[:cut], line, columns, width)
                yield from self._parse(block[cut:], line + block.count("\n", 0, cut), columns, width)
                return
        wanted = sorted({*columns, width, width + 1})
        lines: Ints = np.arange(line, line + count)
        frame = self._parse_plain(block, wanted, width + 2)
        if frame is None or frame.height != count:
            rows = list(self._rows(block, line, strict=True))
            lines = np.array([row.line for row in rows], np.int64)
            frame = pl.DataFrame([pl.Series(str(c), [row[c] for row in rows], pl.String) for c in wanted])
        beyond = as_text(frame[str(width)]).is_not_null() | as_text(frame[str(width + 1)]).is_not_null()
        yield Chunk(lines, lambda column: frame[str(column)], beyond.to_numpy())

    def _parse_plain(self, block: str, wanted: list[int], width: int) -> pl.DataFrame | None:
        """Parses a block the quick way, which needs quotes to stand only around whole cells."""
        if f'{self._delimiter} "' in block:
            return None
        header = self._delimiter.join(map(str, range(width)))
        try:
            return pl.read_csv(
                f"{header}\n{block}".encode(),
                separator=self._delimiter,
                columns=wanted,
                infer_schema=False,
                truncate_ragged_lines=True,
            )
        except pl.exceptions.PolarsError:
            return None

    def _rows(self, block: str, first_line: int, strict: bool) -> Iterator[Row]:
        block = re.sub(rf'" +(?=[{re.escape(self._delimiter)}\n])', '"', block)
        reader = csv.reader(
            io.StringIO(block), delimiter=self._delimiter, skipinitialspace=True, strict=strict
        )
        line = first_line
        try:
            for cells in reader:
                yield Row(line, [cell.strip() for cell in cells])
                line = first_line + reader.line_num
        except csv.Error:
            raise InputError(
                f"line {line} has a quotation mark without its partner; mend that line"
            ) from None


def _fitness(rows: Sequence[Row], separator: str, is_time: Callable[[str], bool]) -> tuple[int, int]:
    """Scores a separator by the rows with a time and more, and then by the rows of one length."""
    tried = [*rows[:20], *rows[20:][-20:]]
    timed = [row for row in tried if len(row.cells) > 1 and any(map(is_time, row.cells[:50]))]
    if separator == " ":
        # Titles and time stamps have spaces too, so there must be a number and no other separator.
        timed = [row for row in timed if any(re.fullmatch(r"[-+\d.,eE]+", cell) for cell in row.cells[1:])]
        timed = [row for row in timed if not any(re.search("[;|]|:.*,|,$", cell) for cell in row.cells)]
        return len(timed), -len({len(row.cells) for row in tried})
    if timed:
        return len(timed), 0
    return 0, max(Counter(len(row.cells) for row in tried if len(row.cells) > 1).values(), default=0)


def _check_line_length(block: str, line: int) -> None:
    start = 0
    while len(block) - start > LONGEST_LINE:
        end = block.rfind("\n", start, start + LONGEST_LINE + 1)
        if end < 0:
            line += block.count("\n", 0, start)
            raise InputError(f"line {line} is longer than the limit of {LONGEST_LINE:,} characters")
        start = end + 1


def _outside_quotes(block: str) -> int:
    """Returns where to end a block so that no quoted cell with a line break in it is cut in two."""
    if '"' not in block or not block.endswith("\n") or block.count('"') % 2 == 0:
        return len(block)
    end = len(block)
    for _ in range(100):
        start = block.rfind("\n", 0, max(end - 1, 0)) + 1
        if block.count('"', start, end) % 2:
            return start or len(block)
        end = start
    return len(block)

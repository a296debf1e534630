"""Sends the rows of `compute` and `query` to standard output or to a file, in the format and layout asked for."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path

from streamavg.analysis.pages import check_page_path
from streamavg.cli.options import RowFormat
from streamavg.cli.printing import RowPrinter
from streamavg.engine.sheet_files import WriteRows, csv_sheet, xlsx_sheet
from streamavg.engine.sheet_layouts import LongLayout, WideLayout
from streamavg.errors import InputError, StreamavgError
from streamavg.model.checked_model import Model
from streamavg.model.quantities import Quantity

_FORMATS: dict[str, RowFormat] = {".xlsx": "xlsx", ".csv": "csv", ".json": "json"}


class RowOutput:
    """The options --format, --layout and --output. They are checked before any work is done."""

    def __init__(self, form: RowFormat | None, layout: str, path: Path | None) -> None:
        if path:
            if form == "table":
                raise InputError("a table is for the screen; leave out --format or --output")
            check_page_path(path, "--output", [end for end, own in _FORMATS.items() if form in (None, own)])
            form = _FORMATS[path.suffix.lower()]
        self._form: RowFormat = form or "table"
        self._is_wide, self._path = layout == "wide", path
        if self._is_wide and form not in ("csv", "xlsx"):
            raise InputError("the wide layout is for spreadsheets; add --output FILE.xlsx, or --format csv")
        if form == "xlsx" and not path and sys.stdout.isatty():
            raise InputError("a workbook cannot be printed; add --output FILE.xlsx")

    @contextmanager
    def opened(
        self, model: Model, quantities: Sequence[Quantity], period: str, fields: Sequence[str]
    ) -> Iterator[WriteRows]:
        """Yields a function that takes the rows, in as many batches as they come."""
        with ExitStack() as stack:
            if self._path:
                stack.enter_context(_printing_to(self._path))
            if self._form == "xlsx":
                layout = WideLayout(model, quantities, period) if self._is_wide else LongLayout(model, fields)
                yield stack.enter_context(xlsx_sheet(layout, sys.stdout.buffer))
            elif self._is_wide:
                yield stack.enter_context(csv_sheet(WideLayout(model, quantities, period), sys.stdout.write))
            else:
                printer = RowPrinter(model, self._form, fields)
                yield printer.print
                printer.finish()


@contextmanager
def _printing_to(path: Path) -> Iterator[None]:
    """Sends standard output to a file. A run that fails leaves an earlier file as it was."""
    unfinished = path.with_name(f".{path.name}.part")
    try:
        file = unfinished.open("w", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(
            f"--output: {path} cannot be written ({error.strerror}); choose another folder"
        ) from None
    try:
        with file, redirect_stdout(file):
            yield
        try:
            unfinished.replace(path)
        except PermissionError:
            raise StreamavgError(f"{path} cannot be replaced; close it if it is open in Excel") from None
    finally:
        unfinished.unlink(missing_ok=True)

"""Reads cells of quality as good, uncertain or bad.

Words explain themselves. Numbers do not: 0 is bad in classic OPC and good in OPC UA. Their scheme is
stated, or known from the column names, or shown by a code that only one scheme has.
"""

import re
from collections.abc import Callable, Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamavg.core.samples import BAD, GOOD, UNCERTAIN
from streamavg_adapters.tables.settings import QualitySettings
from streamavg_adapters.tables.table import CellError, as_text, is_true, normalised

# Good, bad, valid and invalid in German, French, Spanish, Portuguese, Italian, Dutch, Swedish, Polish, Russian,
# Chinese and Japanese.
_GOOD_ABROAD = (
    "gut|gültig|bon(ne)?|valide|buen[ao]|v[áa]lid[ao]|bo[am]|buon[ao]|goed|geldig|giltig|dobr[ay]"
    "|хорош(ее|о|ий)|достоверно|好|良好|有效|有効"
)
_BAD_ABROAD = (
    "schlecht|ungültig|mauvaise?|invalide|mal[ao]|(inv[áa]|no v[áa]|non va)lid[ao]|ruim|cattiv[ao]|slecht|ongeldig"
    "|ogiltig|dålig|zł[ay]|плох(ое|о|ой)|недостоверно|坏|不良|无效|無効"
)
_ESTIMATED_ABROAD = "ersatzwert|geschätzt|estimée?|estimad[ao]|stimat[ao]|geschat|arvioitu|szacowan[aey]"
# Words that judge a sample, and can hardly describe a machine as OK and Fault do.
VERDICT = re.compile(
    rf"(good|bad|uncertain)([\W_].*|[a-z]{{4,}})?|(in)?valid|questionable|{_GOOD_ABROAD}|{_BAD_ABROAD}"
)
_WORDS = (
    (
        GOOD,
        re.compile(rf"(opc_quality_|ihopc)?good.*|ok|okay|valid|normal|g|actual|wahrer wert|{_GOOD_ABROAD}"),
    ),
    (
        UNCERTAIN,
        re.compile(
            r"(opc_quality_|ihopc)?uncertain.*|questionable|doubtful|suspect|substitut.*|estimated?|u"
            f"|last usable value|sub-?normal|unsicher|incertaine?|douteu(x|se)|dudos[ao]|{_ESTIMATED_ABROAD}"
        ),
    ),
    (
        BAD,
        re.compile(
            r"(opc_quality_|ihopc)?bad.*|error.*|invalid|not ok|nok|fail.*|fault.*|no ?data|b"
            f"|not connected|out of service|.* (failure|error)|last known value|{_BAD_ABROAD}"
        ),
    ),
)
_FLAGS = {"true": 1, "yes": 1, "false": 0, "no": 0}
_ESTIMATE = re.compile(
    rf"\W*(this (data|value|reading) (was|is) )?(estimated?|substituted?|interpolated|{_ESTIMATED_ABROAD})"
    r"( (read|reading|value|data))?\W*"
)
# AVEVA's code for the last value before a query's range, which it gives the time stamp of the range's start.
_AVEVA_INITIAL_VALUE = 133
# These belong to one kind of column, so the key `quality` does not replace them.
COLUMN_SCHEMES = ("questionable", "estimates", "estimated flag", "percent good")


def _classic_opc(code: int) -> int | None:
    # OPC DA: two bits of quality and four of substatus, of which good has only 0 and 6 (local override).
    if code < 0 or code >= 1 << 30:
        return UNCERTAIN if code >> 30 == 1 else BAD
    low = code & 0xFF
    return BAD if low < 64 else UNCERTAIN if low < 128 else GOOD if 192 <= low < 220 else None


def _opc_ua(code: int) -> int | None:
    # OPC UA Part 4: the two highest bits are the severity.
    return None if 0 < code < 0x400 else (GOOD, UNCERTAIN, BAD, BAD)[code >> 30 & 3]


_SCHEMES: dict[str, Callable[[int], int | None]] = {
    "opc": _classic_opc,
    "ua": _opc_ua,
    "validity": lambda code: GOOD if code == 1 else BAD,
    "aveva": {0: GOOD, 1: BAD, 16: UNCERTAIN, _AVEVA_INITIAL_VALUE: GOOD}.get,
    # Honeywell, PHD OPC Server User Guide, 5.4: a confidence of 100 is good, and -1 means no data.
    "phd": lambda code: GOOD if code == 100 else UNCERTAIN if 0 <= code < 100 else BAD,
    "ignition": lambda code: (
        GOOD if code in (192, 200, 201, 202, 203) else UNCERTAIN if code >> 30 == 1 else BAD
    ),
    "pi": lambda code: GOOD if code == 0 else BAD,
    "wincc": lambda code: (BAD, UNCERTAIN, GOOD, GOOD)[code >> 6 & 3],
    "questionable": lambda code: UNCERTAIN if code else GOOD,
}


def is_estimate(remark: str) -> bool:
    """Tells whether a remark in lower case says that its row is estimated, and says no more."""
    return bool(_ESTIMATE.fullmatch(remark))


def is_quality_word(word: str) -> bool:
    return _quality_of_word(word) is not None


def _quality_of_word(word: str) -> int | None:
    return next((quality for quality, pattern in _WORDS if pattern.fullmatch(normalised(word))), None)


def code_of(cell: str) -> int | None:
    """Returns the whole number that a mark in lower case is, in decimal or hexadecimal."""
    cell = re.sub(r"^−(\d+)$|^\((\d+)\)$|^(\d+)-$", r"-\1\2\3", cell)
    if match := re.fullmatch(r"(?:0x|16#)([0-9a-f]{1,8})", cell):
        return int(match[1], 16)
    match = re.fullmatch(r"(-?[0-9]{1,10})(?:[.,]0+)?", cell)
    return int(match[1]) if match else None


class QualityReader:
    """Reads one column of quality."""

    def __init__(
        self,
        stated: QualitySettings,
        scheme: str | None,
        likely: str | None,
        all_cells: Callable[[], Iterator[pl.Series]],
    ) -> None:
        """`scheme` is certain from the names of the columns; `likely` holds unless a code shows another."""
        self._likely, self._all_cells, self._searched = likely, all_cells, False
        self.scheme = scheme if scheme in COLUMN_SCHEMES else stated.codes or scheme
        marks = ((GOOD, stated.good), (UNCERTAIN, stated.uncertain), (BAD, stated.bad))
        self._stated = {normalised(mark): quality for quality, listed in marks for mark in listed}

    def read(self, cells: pl.Series, has_number: NDArray[np.bool_]) -> NDArray[np.uint8]:
        """Returns each row's quality. A mark that is not understood is an error, unless its row has no number."""
        text = as_text(cells).fill_null("")
        found = {
            mark: self._quality(normalised(mark))
            for mark in text.filter(has_number).unique(maintain_order=True)
        }
        for mark, quality in found.items():
            if quality is None:
                schemes = '"opc" (192 is good), "ua" (0 is good), "validity" (1 is good) or '
                raise CellError(
                    text,
                    mark,
                    f"the meaning of quality {mark[:40]!r} is not certain; state quality = "
                    f"{schemes if code_of(normalised(mark)) is not None else ''}{{ good = [...], bad = [...] }}, "
                    'or quality_column = "" if the column is no quality',
                )
        if len(set(found.values())) < 2:
            return np.where(has_number, next(iter(found.values()), BAD) or GOOD, BAD).astype(np.uint8)
        return text.replace_strict(found, default=BAD, return_dtype=pl.UInt8).to_numpy()

    def says_bad(self, cells: pl.Series) -> NDArray[np.bool_]:
        text = as_text(cells).fill_null("")
        return is_true(text.is_in([mark for mark in text.unique() if self._quality(normalised(mark)) == BAD]))

    @staticmethod
    def says_repeated(cells: pl.Series) -> NDArray[np.bool_] | None:
        """Returns which rows AVEVA repeated from before the export, or None if there are none."""
        repeated = is_true(as_text(cells) == str(_AVEVA_INITIAL_VALUE))
        return repeated if repeated.any() else None

    def _quality(self, mark: str) -> int | None:
        if mark in self._stated:
            return self._stated[mark]
        if not mark:
            return GOOD
        if self.scheme == "estimated flag":
            return GOOD if mark in ("0", "false", "no", "n", "a") else UNCERTAIN
        if self.scheme == "percent good":
            return BAD if code_of(mark) == 0 else GOOD
        if self.scheme == "estimates":
            return (
                UNCERTAIN if mark == "e" or is_estimate(mark) else BAD if mark in ("bad", "invalid") else GOOD
            )
        if mark in _FLAGS:
            return _SCHEMES["questionable" if self.scheme == "questionable" else "validity"](_FLAGS[mark])
        code = code_of(mark)
        if code is None:
            return _quality_of_word(mark)
        if str(code) in self._stated:
            return self._stated[str(code)]
        if self.scheme is None and not self._searched:
            self.scheme, self._searched = self._scheme_shown() or self._likely, True
        return _SCHEMES[self.scheme](code) if self.scheme else None

    def _scheme_shown(self) -> str | None:
        """Searches the whole column for a code that only one scheme has."""
        for cells in self._all_cells():
            marks = [normalised(mark) for mark in as_text(cells).drop_nulls().unique()]
            codes = [code for code in map(code_of, marks) if code is not None]
            if any(0 < code < 1 << 30 and _classic_opc(code) == GOOD for code in codes):
                return "opc"
            if "0x00000000" in marks or any(abs(code) >= 1 << 30 for code in codes):
                return "ua"
        return None

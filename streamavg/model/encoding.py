"""Finds the encoding of a text file. A legacy code page is not marked in the file, so it can only be guessed."""

import codecs
import re
from collections.abc import Collection
from dataclasses import dataclass

from streamavg.errors import InputError

# Bytes from which the encoding is judged.
SAMPLE_SIZE = 100_000
WESTERN = "cp1252"

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# The code pages that Windows and DOS programs write.
_CODE_PAGES = (
    *(WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "big5", "cp949", "cp850", "cp866"),
)
# Western text has no long row of accented letters, and no sign in the middle of a word.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[^\W\d_²³][\x80-\xaf±³¶-¿‚-…†-›ƒˆ˜ýþðÝ\ufffd][a-z]")
_AS_WESTERN = "streamavg.western"


@dataclass(frozen=True)
class Encoding:
    """A codec, what it does with bytes that do not fit, and the code page if that is a guess."""

    codec: str
    errors: str = "strict"
    guess: str | None = None


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode(WESTERN, "replace"), error.end


# Files that were joined may be partly UTF-8 and partly Windows-1252.
codecs.register_error(_AS_WESTERN, _as_western)


def find_encoding(start: bytes, stated: str | None, names: Collection[str]) -> Encoding:
    """Returns the encoding of a file that begins so. `names` are texts that the model expects in it."""
    marked = next((codec for mark, codec in _BYTE_ORDER_MARKS.items() if start.startswith(mark)), None)
    if codec := marked or stated or _utf_16_without_mark(start[:400]):
        return Encoding(codec, _AS_WESTERN if codec.startswith("utf-8") else "strict")
    # The sample may end in the middle of a character.
    as_utf_8 = codecs.getincrementaldecoder("utf-8")("replace").decode(start)
    misfits = as_utf_8.count("\ufffd")
    if misfits <= len(re.findall(r"[^\x00-\x7f\ufffd]", as_utf_8)) / 2:
        return Encoding("utf-8", _AS_WESTERN)
    western = start.decode("utf-8", _AS_WESTERN)
    names = [name.casefold() for name in names if not name.isascii()]
    if not any(name in western.casefold() for name in names):
        for page in _CODE_PAGES if names else ():
            if any(name in start.decode(page, "replace").casefold() for name in names):
                return Encoding(page, "replace")
        if _NOT_WESTERN.search(western) and (page := _likeliest_code_page(start)) != WESTERN:
            return Encoding(page, "replace", page)
    return Encoding("utf-8", _AS_WESTERN, WESTERN)


def _utf_16_without_mark(start: bytes) -> str | None:
    if len(re.findall(rb"[\0-\x08\x0e-\x19]", start)) <= len(start) / 50:
        return None
    for codec, high, low in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return codec
    raise InputError("it is not text, an Excel workbook or Parquet; export it as one of these")


def _likeliest_code_page(start: bytes) -> str:
    import chardet

    # Rows of numbers say nothing about the language.
    words = dict.fromkeys(re.findall(rb"[^\r\n,;\t\"]*[\x80-\xff][^\r\n,;\t\"]*", start[:20_000]) or [start])
    found = chardet.detect(b" ".join(words), include_encodings=_CODE_PAGES, compat_names=False)["encoding"]
    return codecs.lookup(found or WESTERN).name

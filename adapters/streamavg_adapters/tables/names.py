"""Names of columns and tags, compared as people compare them."""

import re
from collections.abc import Iterable

from streamavg_adapters.tables.table import normalised

_BRACKETED = re.compile(r"(.*?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])")
_VALUE_SUFFIX = re.compile(r"[\s._:-]+(valuey?|y value|wert)$", re.IGNORECASE)
_TIME_WORDS = re.compile(
    r"(?<![a-z])(time|date|datetime|timestamp|timestring|stamp|ts|epoch|unix|utc|zeit|zeitstempel|zeitpunkt"
    r"|uhrzeit|datum|tijd|tijdstip|tid|tidpunkt|heure|horodatage|fecha|hora|year|jahr)(?![a-z])|timestamp|^t$"
)
_IDENTIFIER_WORDS = re.compile(
    r"(unit|meter|site|station|sensor|device|tag)?id|entity|sensor|device|meter|site|station|name|tag|channel"
    r"|field|measurement|mpan|mprn|nmi|serial|point|location|node|host|register|stack"
    r"|kanal|canal|zählpunkt|messstelle|messpunkt|cups|ean|pod|prm"
)


class NameFinder:
    """Finds a name as written; failing that in any letter case; failing that without its unit."""

    def __init__(self, names: Iterable[str]) -> None:
        self._exact: dict[str, list[int]] = {}
        self._folded: dict[str, list[int]] = {}
        self._bare: dict[str, list[int]] = {}
        for position, name in enumerate(names):
            self._exact.setdefault(name, []).append(position)
            self._folded.setdefault(normalised(name), []).append(position)
            self._bare.setdefault(bare_name(normalised(name)), []).append(position)

    def find(self, name: str) -> list[int]:
        """Returns the positions of the names that fit best."""
        return (
            self._exact.get(name)
            or self._folded.get(normalised(name))
            or self._bare.get(normalised(name))
            or []
        )


def split_unit(name: str) -> tuple[str, str]:
    """Returns the two parts of a name such as `Flow (m3/h)`."""
    match = _BRACKETED.fullmatch(name) if name.endswith((")", "]")) else None
    return (match[1], (match[2] or match[3] or "").strip()) if match and match[1] else (name, "")


def bare_name(name: str) -> str:
    """Returns a name without its unit, and without an ending such as `.Value`."""
    return split_unit(_VALUE_SUFFIX.sub("", name))[0]


def name_key(name: str) -> str:
    """Returns the letters and digits of a name without its unit, in lower case."""
    return re.sub(r"[\W_]", "", normalised(split_unit(name)[0]))


def words_of(name: str) -> list[str]:
    """Returns the words of a name in lower case, so that `HourEnding` and `HOUR_ENDING` are alike."""
    return re.findall(r"[^\W\d_]+", normalised(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def is_time_name(name: str) -> bool:
    """Tells whether a name is one that columns of times have."""
    words = normalised(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name))
    return bool(_TIME_WORDS.search(words)) and not re.search(r"(zone|range|step|interval|format):?$", words)


def is_identifier_name(name: str) -> bool:
    """Tells whether a name, such as `entity_id` or `Meter No`, says whose a row is."""
    words = [word for word in words_of(name) if word not in ("no", "nr", "number")]
    return bool(words and _IDENTIFIER_WORDS.fullmatch(words[-1]))


def place_name(column: int) -> str:
    """Returns the name by which a model can choose a column by its place."""
    return f"column {column + 1}"

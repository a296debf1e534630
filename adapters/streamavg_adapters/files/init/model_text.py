"""Writes the tables of a model as TOML, with a remark beside each key."""

import json
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

_LARGEST_WHOLE = 1e15


class Line(NamedTuple):
    """A key with its value. If the value is None, the key is written as a comment."""

    key: str
    value: Any
    remark: str = ""


def table_text(section: str, name: str | None, lines: Iterable[Line]) -> str:
    """Returns a table such as `[tags.flow]`."""
    title = section if name is None else f"{section}.{_key(name)}"
    return "\n".join([f"[{title}]", *map(_line, lines)])


def printable(text: str) -> str:
    """Returns text that stays on one line and cannot steer a terminal."""
    return "".join(sign if sign.isprintable() else " " for sign in text)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, float) and value.is_integer() and abs(value) < _LARGEST_WHOLE:
        return str(int(value))
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")


def _line(line: Line) -> str:
    setting = f'# {line.key} = ""' if line.value is None else f"{line.key} = {_toml(line.value)}"
    return f"{setting:<24}  # {printable(line.remark)}" if line.remark else setting

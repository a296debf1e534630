"""Averages as MessagePack. Errors keep their names, so what is loaded is correlated as it was."""

import os
import zlib
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from streamavg.core.averages import Attributes, Kind
from streamavg.core.saved_effects import loaded_effect, saved_effect
from streamavg.errors import InputError
from streamavg.notebook.average import Average, AverageSeries
from streamavg.notebook.columns import Columns
from streamavg.notebook.terms import Entries, Terms

_FORMAT, _VERSION = "streamavg averages", 1
# MessagePack extension types
_ARRAY, _AVERAGE, _SERIES = 1, 2, 3


def dumps(averages: Any) -> bytes:
    """An average or a series, or lists and dictionaries of them."""
    body = _packed(averages)
    data: bytes = msgpack.packb([_FORMAT, _VERSION, zlib.crc32(body), body])
    return data


def loads(data: bytes) -> Any:
    try:
        label, version, *rest = msgpack.unpackb(data)
        if label == _FORMAT and version > _VERSION:
            raise InputError(
                f"these averages have format {version}, from a newer streamavg; upgrade streamavg"
            )
        if label == _FORMAT and zlib.crc32(rest[1]) == rest[0]:
            return _unpacked(rest[1])
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, RecursionError):
        pass
    raise InputError("this is not what streamavg.dumps or streamavg.save wrote, or it is damaged")


def save(averages: Any, path: str | os.PathLike[str]) -> None:
    """The file is replaced whole or not at all."""
    partial = Path(f"{os.fspath(path)}.partial")
    partial.write_bytes(dumps(averages))
    partial.replace(path)


def load(path: str | os.PathLike[str]) -> Any:
    try:
        return loads(Path(path).read_bytes())
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _packed(value: Any) -> bytes:
    data: bytes = msgpack.packb(value, default=_extension)
    return data


def _unpacked(data: bytes) -> Any:
    return msgpack.unpackb(data, ext_hook=_from_extension, strict_map_key=False)


def _extension(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind in "fib":
        little = value.astype(value.dtype.newbyteorder("<"))
        return msgpack.ExtType(_ARRAY, _packed([little.dtype.str, little.shape, little.tobytes()]))
    if not isinstance(value, Average | AverageSeries):
        raise TypeError(
            f"cannot save a {type(value).__name__}; save averages, or lists and dictionaries of them"
        )
    data = value._data
    fields = vars(data) | {
        "attributes": [data.attributes.kind.value, *data.attributes[1:]],
        "terms": [[saved_effect(entries.effect), *entries[1:]] for entries in data.terms.entries],
    }
    saved = {name: fields[name] for name in Columns.__dataclass_fields__}
    return msgpack.ExtType(_AVERAGE if isinstance(value, Average) else _SERIES, _packed(saved))


def _from_extension(code: int, data: bytes) -> Any:
    if code == _ARRAY:
        dtype, shape, cells = _unpacked(data)
        return np.frombuffer(cells, dtype).reshape(shape)
    fields = _unpacked(data)
    kind, *arrays = fields["attributes"]
    fields["attributes"] = Attributes(Kind(kind), *arrays)
    fields["terms"] = Terms(tuple(Entries(loaded_effect(effect), *rest) for effect, *rest in fields["terms"]))
    return {_AVERAGE: Average, _SERIES: AverageSeries}[code](Columns(**fields))

"""Averages as MessagePack. Errors keep their names, so what is loaded is correlated as it was."""

import os
import zlib
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from streamavg.core.averages import Attributes, Kind
from streamavg.core.periods.aggregates import Aggregates
from streamavg.core.saved_effects import loaded_effect, saved_effect
from streamavg.errors import ArgumentError, InputError
from streamavg.model.calls import checks_arguments, path_of
from streamavg.notebook.average import Average, AverageSeries
from streamavg.notebook.columns import AverageColumns
from streamavg.notebook.terms import Entries, Terms

_FORMAT, _VERSION = "streamavg averages", 1
# MessagePack extension types
_ARRAY, _AVERAGE, _SERIES = 1, 2, 3
_SAVED_KINDS = {Kind.RATE: "rate", Kind.STATE: "state", Kind.CONSTANT: "constant"}
_LOADED_KINDS = {word: kind for kind, word in _SAVED_KINDS.items()}
# The rows of `joined_table`. Any other aggregate is saved under its name, and is 0 in a file that lacks it.
_TABLE_ROWS = (
    "active_time", "missing_time", "estimated_time", "valued_time", "bad_time", "complete_time",
    "amount", "weight", "absolute_weight", "weighted_sum", "confidence_squares",
    "independent_squares", "correlated_sum", "good_count",
    "mean_offset", "mean_time", "value_moment", "time_moment", "co_moment",
    "minimum", "minimum_time", "maximum", "maximum_time", "first_good", "last_good",
    "first", "last", "worst_completeness", "unit_variance", "unit_confidence_squared",
)  # fmt: skip


@checks_arguments
def dumps(averages: Any) -> bytes:
    """Returns an average or a series, or lists and dictionaries of them, as bytes."""
    body = _packed(averages)
    data: bytes = msgpack.packb([_FORMAT, _VERSION, zlib.crc32(body), body])
    return data


@checks_arguments
def loads(data: bytes) -> Any:
    """Returns the averages that `dumps` made these bytes of."""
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


@checks_arguments
def save(averages: Any, path: str | os.PathLike[str]) -> None:
    """Writes averages to a file, which is replaced whole or not at all."""
    partial = Path(f"{path_of(path)}.partial")
    partial.write_bytes(dumps(averages))
    partial.replace(path)


@checks_arguments
def load(path: str | os.PathLike[str]) -> Any:
    """Returns the averages that `save` wrote to a file."""
    data = path_of(path).read_bytes()
    try:
        return loads(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _packed(value: Any) -> bytes:
    try:
        data: bytes = msgpack.packb(value, default=_extension)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(
            f"cannot save this ({error}); save averages, or lists and dictionaries of them"
        ) from None
    return data


def _unpacked(data: bytes) -> Any:
    return msgpack.unpackb(data, ext_hook=_from_extension, strict_map_key=False)


def _extension(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind in "fib":
        little = value.astype(value.dtype.newbyteorder("<"))
        return msgpack.ExtType(_ARRAY, _packed([little.dtype.str, little.shape, little.tobytes()]))
    if not isinstance(value, Average | AverageSeries):
        raise ArgumentError(
            f"cannot save a {type(value).__name__}; save averages, or lists and dictionaries of them"
        )
    code = _AVERAGE if isinstance(value, Average) else _SERIES
    return msgpack.ExtType(code, _packed(_saved_columns(value._data)))


def _from_extension(code: int, data: bytes) -> Any:
    if code == _ARRAY:
        dtype, shape, cells = _unpacked(data)
        return np.frombuffer(cells, dtype).reshape(shape)
    return {_AVERAGE: Average, _SERIES: AverageSeries}[code](_loaded_columns(_unpacked(data)))


def _saved_columns(data: AverageColumns) -> dict[str, Any]:
    """Returns the fields of format 1. They are written out, so that no change to a class changes a saved byte."""
    attributes, entries = data.attributes, data.terms.entries
    aggregates = {} if data.joined_table is None else Aggregates(*data.joined_table)._asdict()
    return {
        "starts": data.starts,
        "ends": data.ends,
        "attributes": [
            _SAVED_KINDS[attributes.kind],
            attributes.value,
            attributes.active_time,
            attributes.variance,
            attributes.confidence_squared,
            attributes.good,
        ],
        "missing_time": data.missing_time,
        "sources": data.sources,
        "terms": [[saved_effect(one.effect), one.rows, one.names, one.sizes] for one in entries],
        "rate_per": data.rate_per,
        "joined_table": np.array([aggregates[name] for name in _TABLE_ROWS]) if aggregates else None,
        # Version 0.1.0 did not write the fields from here on.
        "more_aggregates": {name: row for name, row in aggregates.items() if name not in _TABLE_ROWS},
        "name": data.name,
        "period": data.period,
        "shared": [one.effect.name for one in entries if one.is_shared],
    }


def _loaded_columns(fields: dict[str, Any]) -> AverageColumns:
    kind, value, active_time, variance, confidence_squared, good = fields["attributes"]
    entries = []
    for saved, rows, names, sizes in fields["terms"]:
        effect = loaded_effect(saved)
        entries.append(Entries(effect, rows, names, sizes, effect.name in fields.get("shared", ())))
    table = fields["joined_table"]
    if table is not None:
        aggregates = dict(zip(_TABLE_ROWS, table, strict=True)) | fields.get("more_aggregates", {})
        table = np.array([aggregates.get(name, np.zeros(len(value))) for name in Aggregates._fields])
    return AverageColumns(
        starts=fields["starts"],
        ends=fields["ends"],
        attributes=Attributes(_LOADED_KINDS[kind], value, active_time, variance, confidence_squared, good),
        missing_time=fields["missing_time"],
        sources=fields["sources"],
        terms=Terms(tuple(entries)),
        rate_per=fields["rate_per"],
        joined_table=table,
        name=fields.get("name"),
        period=fields.get("period", "unit" if table is None else "all"),
    )

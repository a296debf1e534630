"""A transaction together with the catalogue, and with the layouts and labels that many records share."""

import hashlib
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import msgpack

from streamavg.model.checked_model import Model
from streamavg.store.database import schema
from streamavg.store.database.checksums import DamagedError
from streamavg.store.database.compression import codec
from streamavg.store.database.row_format import LABEL, LABEL_TYPES
from streamavg.store.database.transaction import Transaction, listed
from streamavg.store.identity.catalogue import Catalogue
from streamavg.store.layouts import Basis, Layout, layout_of

# The columns of a label, in the order of the tuples that stand for one.
LABEL_COLUMNS = ("is_also_hour", *LABEL)
Label = tuple[Any, ...]


@dataclass
class Memory:
    """A cache that lasts from one transaction to the next. It is thrown away when a write is rolled back."""

    catalogue: Catalogue
    layouts: dict[int, Layout] = field(default_factory=dict)
    layout_ids: dict[Layout, int] = field(default_factory=dict)
    labels: dict[int, Label] = field(default_factory=dict)
    label_ids: dict[Label, int] = field(default_factory=dict)
    # The row fields that the store has no columns for yet, as it is older than they are.
    lacking: frozenset[str] = frozenset()


class Session:
    """One transaction of a store. `model` may be a part of the catalogue's model."""

    def __init__(self, db: Transaction, model: Model, memory: Memory) -> None:
        self.db, self.model, self.catalogue, self._memory = db, model, memory.catalogue, memory

    def ids(self, names: Iterable[str]) -> list[int]:
        """Returns the lasting ids of quantities, which may have left the model."""
        return [self.id_of(name) for name in names]

    def id_of(self, name: str) -> int:
        return self.catalogue.ids.quantities.get(name) or self.catalogue.reported[name]

    def selected(self, columns: Iterable[str]) -> str:
        """Returns the columns for a query of rows or labels."""
        return _selected(tuple(columns), self._memory.lacking)

    def layout(self, number: int) -> Layout:
        """Returns the layout with this id, from memory if it has been read before."""
        if layout := self._memory.layouts.get(number):
            return layout
        found = self.db.run("SELECT description FROM chunk_layouts WHERE id = ?", number)
        if not found or not isinstance(found[0][0], bytes) or _id_of(found[0][0]) != number:
            raise DamagedError("the table of layouts")
        saved = msgpack.unpackb(codec.decompress(found[0][0]), use_list=False)
        effects = tuple(map(self.catalogue.loaded_effect, saved["effects"]))
        layout = layout_of(saved["columns"], effects, Basis(**saved["basis"]), saved["addresses"])
        self._memory.layouts[number] = layout
        self._memory.layout_ids.setdefault(layout, number)
        return layout

    def layout_id(self, layout: Layout) -> int:
        """Returns the id of a layout, and stores the layout if it is new."""
        if (number := self._memory.layout_ids.get(layout)) is None:
            saved = {
                "columns": layout.columns,
                "effects": [self.catalogue.saved_effect(effect) for effect in layout.effects],
                "basis": layout.basis._asdict(),
                "addresses": layout.addresses,
            }
            description = codec.compress(msgpack.packb(saved))
            number = self._memory.layout_ids[layout] = _id_of(description)
            self._memory.layouts[number] = layout
            self.db.put(schema.layouts, [(number, description)])
        return number

    def label(self, number: int) -> Label:
        """Returns the label with this id, from memory if it has been read before."""
        if number not in self._memory.labels:
            self._load_labels("id = ?", number)
        if number not in self._memory.labels:
            raise DamagedError("the table of labels")
        return self._memory.labels[number]

    def label_id(self, label: Label) -> int:
        """Returns the id of a label, and stores the label if it is new."""
        if label not in self._memory.label_ids:
            self._load_labels("checksum = ?", _checksum_of(label))
        if label not in self._memory.label_ids:
            number = self._next_label_id
            self._next_label_id += 1
            self.db.put(schema.labels, [(number, _checksum_of(label), *label)], replace=False)
            self._memory.labels[number], self._memory.label_ids[label] = label, number
        return self._memory.label_ids[label]

    @cached_property
    def _next_label_id(self) -> int:
        return int(self.db.run("SELECT coalesce(max(id), 0) + 1 FROM labels")[0][0])

    def _load_labels(self, condition: str, parameter: int) -> None:
        query = f"SELECT id, checksum, {self.selected(LABEL_COLUMNS)} FROM labels WHERE {condition}"
        for number, checksum, *cells in self.db.run(query, parameter):
            # SQLite gives 0 and 1 for false and true.
            label = tuple(
                bool(cell) if LABEL_TYPES.get(name, bool) is bool and cell in (0, 1) else cell
                for name, cell in zip(LABEL_COLUMNS, cells, strict=True)
            )
            if _checksum_of(label) != checksum:
                raise DamagedError("the table of labels")
            self._memory.labels[number], self._memory.label_ids[label] = label, number


@lru_cache(maxsize=64)
def _selected(columns: tuple[str, ...], lacking: frozenset[str]) -> str:
    return ", ".join("NULL" if name in lacking else listed([name]) for name in columns)


def _id_of(description: bytes) -> int:
    return int.from_bytes(hashlib.sha256(description).digest()[:8], "big", signed=True)


def _checksum_of(label: Label) -> int:
    """Leaves empty cells out, so that a column that is added changes no checksum."""
    cells = sorted((name, cell) for name, cell in zip(LABEL_COLUMNS, label, strict=True) if cell is not None)
    return zlib.crc32(msgpack.packb(cells))

"""The stored rows of many quantities over the same periods, as arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamavg.core.arrays import Ints
from streamavg.core.calendar import Period
from streamavg.store.records.result_rows import load_rows
from streamavg.store.records.row_columns import in_todays_units
from streamavg.store.store import Store


class RowGrid:
    """Gives each field by (quantity, period). It is NaN or None where no row is stored in today's units."""

    def __init__(self, store: Store, names: Sequence[str], period: Period, edges: Ints) -> None:
        self.names, self.edges = names, edges
        with store.reading() as session:
            ids = session.ids(names)
            rows = in_todays_units(session, load_rows(session, period, ids, int(edges[0]), int(edges[-1])))
        order = np.argsort(ids)
        lines = order[np.searchsorted(ids, rows["quantity"], sorter=order)]
        fits = np.ones(len(rows), bool)
        for field in ("unit", "total_unit"):
            today = np.array([getattr(store.model.reported[name], field) for name in names], object)
            fits &= rows[field] == today[lines]
        self._rows = rows.take(fits)
        self._places = lines[fits], edges.searchsorted(self._rows["start"])
        self._fields: dict[str, NDArray[Any]] = {}

    def __getitem__(self, field: str) -> NDArray[Any]:
        if field not in self._fields:
            column, shape = self._rows[field], (len(self.names), len(self.edges) - 1)
            self._fields[field] = np.full(shape, None if column.dtype == object else np.nan)
            self._fields[field][self._places] = column
        return self._fields[field]

"""Stored summaries, one record a span: joins them and reads their figures, many quantities at once."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from streamavg.core.arrays import Ints
from streamavg.core.averages import Averages
from streamavg.core.effects import Effect
from streamavg.core.periods.batching import stacked_averages, structure
from streamavg.core.periods.summary import Summary
from streamavg.core.uncertainty.propagation import Errors
from streamavg.engine.evaluation import summarise
from streamavg.engine.rows import FIELDS, columns_of
from streamavg.model.checked_model import Model
from streamavg.store.layouts import Layout, layout_of
from streamavg.store.record_format import summary_of, summary_records

# Longer blocks keep numpy busy enough one quantity at a time.
_LONGEST_STACKED = 256


class Span(NamedTuple):
    variable: str
    start: int
    # Of the period. The record reaches only to `covered` while the period is open.
    end: int
    covered: int
    layout: Layout
    record: bytes
    alternatives: str | None = None
    reason: str | None = None


class Joining(NamedTuple):
    """A span to be made from parts that are in order. Time that they leave out is missing."""

    variable: str
    start: int
    end: int
    covered: int
    parts: Sequence[Span]


def summary_layout(model: Model, name: str, effects: tuple[Effect, ...] = ()) -> Layout:
    quantity = model.quantities[name]
    weight = model.quantities.get(quantity.weight or "")
    basis = f"{quantity.unit or ''}\n{quantity.weight or ''}\n{(weight and weight.unit) or ''}"
    return layout_of(effects, 3 if quantity.weight else 1, basis, quantity.total_unit or "")


def unit_spans(
    model: Model, names: Iterable[str], known: Mapping[str, Averages], edges: Ints
) -> dict[str, list[Span]]:
    """The unit intervals of quantities that have been evaluated."""
    count = len(edges) - 1
    records: dict[str, tuple[Layout, list[bytes]]] = {}
    stacks: dict[tuple[object, Layout, tuple[int, ...]], dict[str, Layout]] = {}
    for name in names:
        if model.quantities[name].weight or count > _LONGEST_STACKED:
            summary = summarise(model, name, known, edges)
            records[name] = summary_layout(model, name, summary.errors.effects), summary_records(summary)
        else:
            arrays, effects = structure(known[name])
            ordered, places = _ordered(effects)
            layout = summary_layout(model, name, ordered)
            stacks.setdefault((arrays, layout.shape, places), {})[name] = layout
    for (_, shape, places), layouts in stacks.items():
        stack = stacked_averages(
            [known[name] for name in layouts], [shape.effects[place] for place in places]
        )
        # A record holds no times, so any edges of this grid will do.
        whole = summary_records(
            Summary.of_intervals(stack, model.calendar.unit_time * np.arange(count * len(layouts) + 1))
        )
        records |= {
            name: (layout, whole[i * count : (i + 1) * count])
            for i, (name, layout) in enumerate(layouts.items())
        }
    bounds, nothing = list(pairwise(edges.tolist())), [None] * count
    return {
        name: [
            Span(name, start, end, end, layout, record, alternatives, reason)
            for (start, end), record, alternatives, reason in zip(
                bounds,
                own,
                *(known[name].remarks.get(key, nothing) for key in ("alternatives", "reason")),
                strict=True,
            )
        ]
        for name, (layout, own) in records.items()
    }


@lru_cache(maxsize=2**17)
def _ordered(effects: tuple[Effect, ...]) -> tuple[tuple[Effect, ...], tuple[int, ...]]:
    """As a summary has them, and the place that each gets."""
    ordered = Errors.zeros(effects, 1, 0).effects
    places = {effect.key: place for place, effect in enumerate(ordered)}
    return ordered, tuple(places[effect.key] for effect in effects)


def decoded(spans: Sequence[Span], layout: Layout | None = None) -> Summary:
    starts, ends = np.array([span.start for span in spans]), np.array([span.covered for span in spans])
    return summary_of([span.record for span in spans], layout or spans[0].layout, starts, ends)


def joined(model: Model, joinings: Sequence[Joining]) -> list[Span]:
    """A span for each joining, in their order."""
    filled = [_filled(model, joining) for joining in joinings]
    records: dict[int, bytes] = {}
    for shape, indexes in _by_shape([parts[0].layout for parts in filled]):
        counts = np.array([len(filled[index]) for index in indexes])
        summary = decoded([part for index in indexes for part in filled[index]], shape)
        records.update(zip(indexes, summary_records(summary.joined(np.cumsum(counts) - counts)), strict=True))
    return [
        Span(*joining[:4], filled[index][0].layout, records[index]) for index, joining in enumerate(joinings)
    ]


def field_values(model: Model, period: str, spans: Sequence[Span]) -> list[tuple[Any, ...]]:
    """For each span, its row's fields in their order, with times as instants."""
    rows: dict[int, tuple[Any, ...]] = {}
    for shape, indexes in _by_shape([span.layout for span in spans]):
        group = [spans[index] for index in indexes]
        quantities = [model.quantities[span.variable] for span in group]
        remarks = {
            "alternatives": [span.alternatives for span in group],
            "reason": [span.reason for span in group],
        }
        columns = columns_of(
            decoded(group, shape), quantities, period, np.array([s.end for s in group]), remarks
        )
        rows.update(zip(indexes, zip(*(columns[name] for name in FIELDS), strict=True), strict=True))
    return [rows[index] for index in range(len(spans))]


def _by_shape(layouts: Sequence[Layout]) -> Iterator[tuple[Layout, list[int]]]:
    groups: dict[Layout, list[int]] = {}
    for index, layout in enumerate(layouts):
        groups.setdefault(layout.shape, []).append(index)
    return iter(groups.items())


def _filled(model: Model, joining: Joining) -> list[Span]:
    """Parts of one layout that leave no gap. What was stored in another unit or weighting counts as missing."""
    today = summary_layout(model, joining.variable)
    parts = [part for part in joining.parts if part.layout.basis == today.basis]
    layout = parts[0].layout if parts else today
    if layout.making != today.making or any(part.layout is not layout for part in parts):
        summary = Summary.concatenate([decoded([part]) for part in parts])
        layout = summary_layout(model, joining.variable, summary.errors.effects)
        parts = [
            p._replace(layout=layout, record=r) for p, r in zip(parts, summary_records(summary), strict=True)
        ]
    filled, position = [], joining.start
    for part in (*parts, None):
        if position < (stop := part.start if part else joining.covered):
            filled.append(
                Span(joining.variable, position, stop, stop, layout, _missing(layout.shape, stop - position))
            )
        if part:
            filled.append(part)
            position = part.covered
    return filled


@lru_cache(maxsize=1024)
def _missing(shape: Layout, length: int) -> bytes:
    missing = Summary.missing(np.array([0]), np.array([length]))
    errors = Errors.zeros(shape.effects, shape.channels, 1)
    return summary_records(Summary(missing.starts, missing.ends, missing.table, errors))[0]

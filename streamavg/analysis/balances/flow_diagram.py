"""Lays out a network from top to bottom. The left side of a balance flows into it, and the right side out of it."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from streamavg.analysis.balances.report import BalanceReport
from streamavg.core.balances.network import leak_at
from streamavg.core.uncertainty.rounding import plus_minus
from streamavg.model.networks.equation import EquationTerm

# A larger network is shown by the balances that close worst.
MOST_BALANCES = 24
BOX_WIDTH, BOX_HEIGHT = 184, 42
_COLUMN, _ROW, _LANE = 200, 80, 10

Mark = Literal["plain", "good", "outside", "suspect", "unmeasured"]


@dataclass(eq=False)
class Box:
    """A balance or a stream. Its place is that of its middle."""

    title: str
    detail: str
    mark: Mark
    is_balance: bool = False
    before: list["Box"] = field(default_factory=list)
    after: list["Box"] = field(default_factory=list)
    x: float = 0.0
    y: float = 0.0


class Diagram(NamedTuple):
    """The boxes of a network, each in its place."""

    boxes: list[Box]
    # These are the paths of the arrows, as SVG writes them.
    arrows: list[str]
    width: float
    height: float
    balances_left_out: int


def flow_diagram(report: BalanceReport) -> Diagram:
    """Returns the diagram of the balances that have totals."""
    network, shown = report.network, _shown_balances(report)
    streams: dict[EquationTerm, Box] = {}
    balances = [_balance_box(report, name) for name in shown]
    for name, balance in zip(shown, balances, strict=True):
        for term, factor in network.balances[name].terms.items():
            if term not in streams:
                streams[term] = _stream_box(report, term)
            upper, lower = (streams[term], balance) if factor > 0 else (balance, streams[term])
            upper.after.append(lower)
            lower.before.append(upper)
    boxes = [*streams.values(), *balances]
    rows = _rows(boxes)
    width = _COLUMN * max(map(len, rows), default=0)
    levels = {box: level for level, row in enumerate(rows) for box in row}
    links = [(upper, lower) for upper in boxes for lower in upper.after]
    # An arrow that does not lead to the next row goes round the boxes, in a lane of its own at the left.
    long = sorted(
        (link for link in links if levels[link[1]] != levels[link[0]] + 1),
        key=lambda link: -abs(levels[link[1]] - levels[link[0]]),
    )
    lanes, margin = {link: _LANE * (place + 0.5) for place, link in enumerate(long)}, _LANE * len(long)
    for level, row in enumerate(rows):
        for place, box in enumerate(row):
            box.x, box.y = margin + width / 2 + _COLUMN * (place - (len(row) - 1) / 2), _ROW * (level + 0.5)
    arrows = [_arrow(*link, lanes.get(link)) for link in links]
    return Diagram(boxes, arrows, margin + width, _ROW * len(rows), len(network.equations.leaks) - len(shown))


def _arrow(upper: Box, lower: Box, lane: float | None) -> str:
    top, bottom, gap = upper.y + BOX_HEIGHT / 2, lower.y - BOX_HEIGHT / 2, _ROW - BOX_HEIGHT
    if lane is None:
        middle = top + gap / 2
        return f"M{upper.x} {top}C{upper.x} {middle} {lower.x} {top + gap / 4} {lower.x} {bottom - gap / 5}V{bottom}"
    return f"M{upper.x} {top}v{gap / 4}H{lane}V{bottom - gap / 3}H{lower.x - BOX_WIDTH / 4}V{bottom}"


def _shown_balances(report: BalanceReport) -> list[str]:
    names, scores = report.network.equations.leaks, report.results.reconciliation.scores
    worst = sorted(names, key=lambda name: -abs(scores.get(leak_at(name), 0.0)))[:MOST_BALANCES]
    return [name for name in names if name in worst]


def _balance_box(report: BalanceReport, name: str) -> Box:
    own = [check for check in report.checks if name in check.balances]
    if not own:
        return Box(name, "gives what is unmeasured", "plain", is_balance=True)
    check = min(own, key=lambda check: len(check.balances))
    mark: Mark = (
        "outside" if check.whole.is_outside_band else "good" if check.whole.uncertainty >= 0 else "plain"
    )
    if leak_at(name) in report.results.reconciliation.suspect_names:
        name, mark = f"{name}: leak?", "suspect"
    shared = " (joint)" * (len(check.balances) > 1)
    return Box(name, f"{check.whole} {check.unit}{shared}", mark, is_balance=True)


def _stream_box(report: BalanceReport, term: EquationTerm) -> Box:
    lines = {line.name: line for line in report.lines}
    name = term.text if term.text in lines else term.text.removeprefix(f"{report.network.name}.")
    tags = set(report.model.tags_for(one for one in term.names if one not in report.network.results))
    is_suspect = not tags.isdisjoint(report.results.reconciliation.suspect_names)
    finding = "drifts" if not tags.isdisjoint(report.drifting) else "suspect" if is_suspect else None
    line, detail = lines.get(name), ""
    if line and line.reconciled is not None:
        detail = f"{plus_minus(line.reconciled, line.expanded_uncertainty)} {line.unit}"
    elif line:
        detail = line.status
    if finding:
        return Box(f"{name}: {finding}", detail, "suspect")
    return Box(name, detail, "unmeasured" if name in report.network.table.unmeasured else "plain")


def _rows(boxes: list[Box]) -> list[list[Box]]:
    """Puts each box below those that flow into it. A loop is cut where it returns."""
    levels: dict[Box, int] = {}
    for box in _downstream(boxes):
        levels[box] = max((levels[one] + 1 for one in box.before if one in levels), default=0)
    for box in boxes:
        if not box.before and box.after:
            levels[box] = min(levels[one] for one in box.after) - 1
    rows: list[list[Box]] = []
    places: dict[Box, float] = {}

    def wanted_place(box: Box) -> float:
        above = [places[one] for one in box.before if one in places]
        return sum(above) / len(above) if above else 0.0

    for level in sorted(set(levels.values())):
        rows.append(sorted((box for box in boxes if levels[box] == level), key=wanted_place))
        places |= {box: place - (len(rows[-1]) - 1) / 2 for place, box in enumerate(rows[-1])}
    return rows


def _downstream(boxes: list[Box]) -> Iterator[Box]:
    """Yields each box after those that flow into it, as far as loops allow."""
    waiting = {box: len(box.before) for box in boxes}
    ready = deque(box for box in boxes if not box.before)
    while waiting:
        # In a loop nothing is ready. It is entered at a box that something has already reached.
        box = ready.popleft() if ready else min(waiting, key=lambda box: waiting[box] == len(box.before))
        del waiting[box]
        yield box
        for lower in box.after:
            if lower in waiting:
                waiting[lower] -= 1
                if not waiting[lower]:
                    ready.append(lower)

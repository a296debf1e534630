"""What became of the rows of one table."""

from dataclasses import dataclass, field

from streamavg.core.arrays import Ints


@dataclass
class RowCount:
    """The number of rows of one kind, and the first of them."""

    count: int = 0
    first_line: int = 0
    # What the first one holds.
    example: str | None = None

    def add(self, lines: Ints, example: str | None = None) -> None:
        if len(lines) and (not self.count or lines.min() < self.first_line):
            self.first_line, self.example = int(lines.min()), example
        self.count += len(lines)

    def __str__(self) -> str:
        return f"first at line {self.first_line}" + (f": {self.example[:40]!r}" if self.example else "")


@dataclass
class ReadReport:
    """The counts of a table's rows, and what was decided about it. As text it is one line."""

    read: int = 0
    bad: RowCount = field(default_factory=RowCount)
    skipped: RowCount = field(default_factory=RowCount)
    conflicting: RowCount = field(default_factory=RowCount)
    uncertain: RowCount = field(default_factory=RowCount)
    empty: RowCount = field(default_factory=RowCount)
    of_other_tags: RowCount = field(default_factory=RowCount)
    filtered: int = 0
    # How the table was understood, and what the user should look into.
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    @property
    def is_clean(self) -> bool:
        return not (self.bad.count or self.skipped.count or self.conflicting.count or self.doubts)

    def __str__(self) -> str:
        always = {"bad": self.bad, "skipped": self.skipped, "conflicting": self.conflicting}
        sometimes = {
            "uncertain": self.uncertain,
            "with an empty cell": self.empty,
            "of other tags": self.of_other_tags,
        }
        counts = [f"{self.read} row{'s' * (self.read != 1)} read"]
        for kind, rows in (always | sometimes).items():
            if rows.count or kind in always:
                counts.append(f"{rows.count} {kind}" + (f" ({rows})" if rows.count else ""))
        if self.filtered:
            counts.append(f"{self.filtered} left out by `where`")
        return "; ".join(dict.fromkeys([", ".join(counts), *self.doubts, *self.notes]))

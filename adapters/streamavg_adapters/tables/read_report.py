"""What became of the rows of one table."""

from dataclasses import dataclass, field

from streamavg.core.arrays import Ints


@dataclass
class Tally:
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
class Account:
    read: int = 0
    bad: Tally = field(default_factory=Tally)
    skipped: Tally = field(default_factory=Tally)
    conflicting: Tally = field(default_factory=Tally)
    uncertain: Tally = field(default_factory=Tally)
    empty: Tally = field(default_factory=Tally)
    of_other_tags: Tally = field(default_factory=Tally)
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
        for kind, tally in (always | sometimes).items():
            if tally.count or kind in always:
                counts.append(f"{tally.count} {kind}" + (f" ({tally})" if tally.count else ""))
        if self.filtered:
            counts.append(f"{self.filtered} left out by `where`")
        return "; ".join(dict.fromkeys([", ".join(counts), *self.doubts, *self.notes]))

"""What the checks find in one formula, and the formula that would mend it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from streamavg.model.formulas.parts import Part

# These take the place of a factor or a term that is to go, until its sign has gone with it.
NO_FACTOR, NO_TERM = "\0", "\1"
_MOST_MESSAGES = 4
_LONGEST_FORMULA_MENDED = 1000
_TIDYING = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"(?<![\w`])\( ?([\x00\x01]) ?\)", r"\1"),
        (r"\x00 ?\*\* ?[\d.]+", NO_FACTOR),
        (r" ?(?<!\*)[*/] ?\x00", ""),
        (r"\x00 ?\*(?!\*) ?", ""),
        (r" ?[-+] ?\x01", ""),
        (r"\x01 ?\+ ?", ""),
    )
]
_BRACKETED_NAME = re.compile(r"(?<![\w`])\( ?([^\W\d][\w.]*) ?\)")


@dataclass
class Findings:
    """The mistakes and the warnings of one variable's formula."""

    variable: str
    formula: str
    mistakes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # A warning that is so likely to be a mistake that the rows must show it.
    doubt: str | None = None
    # The tags that are added to a gauge pressure. Only their samples can show whether they are barometers.
    added_to_gauge: list[str] = field(default_factory=list)
    # The new text for each stretch of the formula.
    _edits: dict[tuple[int, int], str] = field(default_factory=dict)

    def warn(self, message: str) -> None:
        if len(self.warnings) < _MOST_MESSAGES and message not in self.warnings:
            self.warnings.append(message)

    def refuse(self, message: str, parts: Iterable[Part] = (), replacement: str = "") -> None:
        """Notes a mistake that is mended by replacing some parts."""
        elsewhere: dict[str, None] = {}
        for part in parts:
            if part.variable == self.variable:
                self.replace(part, replacement)
            else:
                elsewhere[f"; take {part.text} out of the formula of {part.variable}"] = None
        message += "".join(list(elsewhere)[:_MOST_MESSAGES])
        if len(self.mistakes) < _MOST_MESSAGES and message not in self.mistakes:
            self.mistakes.append(message)

    def replace(self, part: Part, replacement: str) -> None:
        self._edits[part.node.start, part.node.end] = replacement

    def mended(self) -> str | None:
        """Returns the formula with the replacements made, or None if there are none or it is too long."""
        if not self._edits or len(self.formula) > _LONGEST_FORMULA_MENDED:
            return None
        pieces, done = [], 0
        for (start, end), replacement in sorted(self._edits.items()):
            if start >= done:
                pieces += [self.formula[done:start], replacement]
                done = end
        text, before = " ".join("".join([*pieces, self.formula[done:]]).split()), None
        while text != before:
            before = text
            for pattern, replacement in _TIDYING:
                text = pattern.sub(replacement, text)
        return _BRACKETED_NAME.sub(r"\1", text.replace(NO_FACTOR, "1").replace(NO_TERM, "")).strip()

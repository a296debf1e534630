"""Reads a formula's text into postfix order. A formula is data: nothing in it is ever run as code."""

import math
import re
from typing import Literal, NamedTuple

from streamavg.errors import InputError

MOST_CHARACTERS = 500_000
MOST_TOKENS = 40_000
DEEPEST = 100

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d]\w*(?:\.\w+)* | `[^`]+`)
      | (?P<sign>\*\*|[-+*/(),])
      | (?P<other>\S)""",
    re.VERBOSE,
)
_HINTS = {"^": "write ** for a power", ",": "write decimals with a point"}
_HINTS |= dict.fromkeys("×·", "write *") | dict.fromkeys("−–—", "write - with the minus key")


class Node(NamedTuple):
    kind: Literal["number", "name", "operator", "call"]
    text: str
    arity: int
    # The part of the formula that this node and its operands stand for.
    start: int
    end: int
    # Brackets around a sum decide how long its constants run.
    is_bracketed: bool = False


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def parse_formula(text: str) -> list[Node]:
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"a formula has at most {MOST_CHARACTERS:,} characters; split it into variables")
    return _Parser(text).parse()


def quoted(name: str) -> str:
    """A name as a formula must write it."""
    match = _TOKEN.fullmatch(name)
    return name if match and match.lastgroup == "name" else f"`{name}`"


def excerpt(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= 90 else f"{text[:40]} … {text[-40:]}"


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = [_Token(str(m.lastgroup), m[0], m.start()) for m in _TOKEN.finditer(text)]
        if len(self._tokens) > MOST_TOKENS:
            raise InputError(
                f"a formula has at most {MOST_TOKENS:,} names, numbers and signs; split it into variables"
            )
        self._tokens.append(_Token("end", "", len(text)))
        self._at = self._depth = 0
        self._nodes: list[Node] = []

    def parse(self) -> list[Node]:
        self._sum()
        self._expect("", "an operator")
        return self._nodes

    def _sum(self) -> None:
        start = self._next.start
        self._product()
        while sign := self._take("+", "-"):
            self._product()
            self._emit("operator", sign, 2, start)

    def _product(self) -> None:
        start = self._next.start
        self._signed()
        while sign := self._take("*", "/"):
            self._signed()
            self._emit("operator", sign, 2, start)

    def _signed(self) -> None:
        self._depth += 1
        if self._depth > DEEPEST + 1:
            raise InputError(f"a formula is nested at most {DEEPEST} deep; split it into variables")
        start = self._next.start
        if sign := self._take("+", "-"):
            self._signed()
            if sign == "-":
                self._emit("operator", sign, 1, start)
        else:
            self._atom()
            if self._take("**"):
                self._signed()
                self._emit("operator", "**", 2, start)
        self._depth -= 1

    def _atom(self) -> None:
        token = self._next
        if self._take("("):
            self._sum()
            self._expect(")", "an operator or )")
            self._nodes[-1] = self._nodes[-1]._replace(is_bracketed=True)
            return
        if token.kind not in ("number", "name") or (token.kind == "number" and math.isinf(float(token.text))):
            raise self._unexpected("a name, a number or (")
        self._at += 1
        if token.kind == "number":
            self._emit("number", token.text, 0, token.start)
        elif self._take("("):
            arity = 1
            self._sum()
            while self._take(","):
                self._sum()
                arity += 1
            self._expect(")", "an operator, a comma or )")
            self._emit("call", token.text.strip("`"), arity, token.start)
        else:
            self._emit("name", token.text.strip("`"), 0, token.start)

    @property
    def _next(self) -> _Token:
        return self._tokens[self._at]

    def _take(self, *signs: str) -> str | None:
        if self._next.text not in signs:
            return None
        self._at += 1
        return self._tokens[self._at - 1].text

    def _expect(self, sign: str, wanted: str) -> None:
        if self._take(sign) is None:
            raise self._unexpected(wanted)

    def _emit(
        self, kind: Literal["number", "name", "operator", "call"], text: str, arity: int, start: int
    ) -> None:
        last = self._tokens[self._at - 1]
        self._nodes.append(Node(kind, text, arity, start, last.start + len(last.text)))

    def _unexpected(self, wanted: str) -> InputError:
        token = self._next
        found = f"has {token.text[:40]!r} at character {token.start + 1}" if token.text else "ends"
        mend = _HINTS.get(token.text, f"{wanted} belongs there")
        return InputError(f'the formula "{excerpt(self._text)}" {found}; {mend}')

"""A tag's address: a node id in the text form of OPC 10000-6, or a bare name."""

import re
from base64 import b64decode
from dataclasses import dataclass
from urllib.parse import unquote
from uuid import UUID

_MEANT_AS_NODE_ID = re.compile(r"\s*(nsu|ns|svr|srv|[isgb])\s*=", re.IGNORECASE)
_NODE_ID = re.compile(r"(?:ns=([0-9]{1,5});|nsu=([^;]+);)?([isgb])=(.+)", re.DOTALL)


@dataclass(frozen=True)
class NodeAddress:
    """A tag's address, split into its namespace and its identifier."""

    # An index, a URI, or None for a bare name, which is looked for in every namespace.
    namespace: int | str | None
    identifier: int | str | UUID | bytes


def parse_address(text: str) -> NodeAddress:
    """Reads an address. Raises ValueError if it looks like a node id and is not one."""
    if text and not _MEANT_AS_NODE_ID.match(text):
        return NodeAddress(None, text)
    if match := _NODE_ID.fullmatch(text):
        index, uri, kind, identifier = match.groups()
        try:
            if int(index or 0) < 2**16:
                return NodeAddress(unquote(uri) if uri else int(index or 0), _identifier(kind, identifier))
        except ValueError:
            pass
    raise ValueError(
        f'{text[:80]!r} is not a node id; write it like "ns=2;s=FT101", "ns=2;i=1001" or '
        '"nsu=urn:plant;s=FT101", as `streamavg browse` lists them'
    )


def _identifier(kind: str, text: str) -> int | str | UUID | bytes:
    if kind == "i":
        if not 0 <= int(text) < 2**32:
            raise ValueError(text)
        return int(text)
    if kind == "g":
        return UUID(text)
    return b64decode(text, validate=True) if kind == "b" else text

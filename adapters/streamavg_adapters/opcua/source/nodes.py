"""Finds the node behind each address, and whether it has history. Valid for one session."""

import time
from collections.abc import Iterable
from dataclasses import dataclass

from asyncua import ua

from streamavg.errors import SourceError, did_you_mean
from streamavg_adapters.opcua.source.addresses import parse_address
from streamavg_adapters.opcua.source.decoding import ARRAY, STATUS_NAME, status_name
from streamavg_adapters.opcua.source.history.paging import raw_details
from streamavg_adapters.opcua.source.history.raw import History
from streamavg_adapters.opcua.source.session import codes

UNKNOWN = codes("BadNodeIdUnknown", "BadNodeIdInvalid")
_NO_HISTORY = codes(
    *("BadHistoryOperationUnsupported", "BadHistoryOperationInvalid", "BadServiceUnsupported"),
    *("BadNotImplemented", "BadNotSupported", "BadNotReadable"),
)
_ANY_ARRAY = ua.ValueRank.OneOrMoreDimensions
# The standard data types from String to DataValue, and DiagnosticInfo.
NOT_NUMBERS = frozenset(ua.NodeId(number) for number in (*range(12, 24), 25))


@dataclass(frozen=True, slots=True)
class ResolvedNode:
    """The node behind an address."""

    id: ua.NodeId
    has_history: bool
    # Some historians serve history for ids that their address space lacks.
    listed: bool


class Nodes:
    """The nodes that one session has looked up."""

    def __init__(self, history: History, stated: bool | None) -> None:
        """`stated` is the source's key `history`."""
        self.history, self.session, self._stated = history, history.pager.session, stated
        self._known: dict[str, ResolvedNode] = {}

    async def resolve(self, addresses: Iterable[str]) -> dict[str, ResolvedNode | SourceError]:
        """Returns the node of each address, or why it cannot be used.

        A failure is not remembered, because nodes may be unknown for a while after a restart.
        """
        known = {address: self._known.get(address) for address in addresses}
        found: dict[str, ResolvedNode | SourceError] = {
            address: node for address, node in known.items() if node
        }
        if new := [address for address, node in known.items() if node is None]:
            located = await self._locate(new)
            ids = {address: id_ for address, id_ in located.items() if not isinstance(id_, SourceError)}
            found |= located | dict(zip(ids, await self._describe(list(ids.values())), strict=True))
            self._known |= {
                address: node for address in new if isinstance(node := found[address], ResolvedNode)
            }
        return found

    async def vanished(self, addresses: Iterable[str]) -> dict[str, SourceError]:
        """Returns an error for each resolved address whose node is gone. Some servers give it an empty, good
        history.
        """
        listed = {a: node.id for a in addresses if (node := self._known.get(a)) and node.listed}
        classes = await self.session.read(list(listed.values()), ua.AttributeIds.NodeClass)
        gone = [a for a, found in zip(listed, classes, strict=True) if _status(found) in UNKNOWN]
        for address in gone:
            self._known.pop(address, None)
        return dict.fromkeys(gone, _unknown())

    async def _locate(self, addresses: list[str]) -> dict[str, ua.NodeId | SourceError]:
        """Turns addresses into node ids. A bare name is looked for in every namespace."""
        namespaces = await self.session.namespaces()
        located: dict[str, ua.NodeId | SourceError] = {}
        bare: dict[str, list[ua.NodeId]] = {}
        for text in addresses:
            address = parse_address(text)
            if address.namespace is None:
                bare[text] = []
            elif isinstance(address.namespace, int):
                located[text] = ua.NodeId(address.identifier, address.namespace)
            elif address.namespace in namespaces:
                located[text] = ua.NodeId(address.identifier, namespaces.index(address.namespace))
            else:
                nearest = did_you_mean(address.namespace, namespaces)
                located[text] = SourceError(f"the server has no such namespace; {nearest}")
        candidates = [ua.NodeId(name, index) for name in bare for index in range(1, len(namespaces))]
        classes = await self.session.read(candidates, ua.AttributeIds.NodeClass)
        for candidate, found in zip(candidates, classes, strict=True):
            if found.Value.Value == ua.NodeClass.Variable:
                bare[candidate.Identifier].append(candidate)
        for name, matches in bare.items():
            choices = " or ".join(f'"{match.to_string()}"' for match in matches)
            ambiguous = SourceError(f"several nodes have that name; write the address as {choices}")
            located[name] = matches[0] if len(matches) == 1 else ambiguous if matches else _unknown()
        return located

    async def _describe(self, ids: list[ua.NodeId]) -> list[ResolvedNode | SourceError]:
        levels = await self.session.read(ids, ua.AttributeIds.AccessLevel)
        types = await self.session.read(ids, ua.AttributeIds.DataType)
        ranks = await self.session.read(ids, ua.AttributeIds.ValueRank)
        served: dict[ua.NodeId, bool | SourceError] = dict.fromkeys(ids, False)
        if self._stated is not False:
            unsure = [
                id_
                for id_, level in zip(ids, levels, strict=True)
                if _status(level) >> 31 or not (self._stated or reads_history(level))
            ]
            unflagged = {
                id_
                for id_, level in zip(ids, levels, strict=True)
                if not (_status(level) >> 31 or reads_history(level))
            }
            served = await self._serves_history(unsure, unflagged)
        arrays = await self._arrays_among(
            [id_ for id_, rank in zip(ids, ranks, strict=True) if rank.Value.Value == _ANY_ARRAY]
        )
        nodes: list[ResolvedNode | SourceError] = []
        for id_, level, data_type, rank in zip(ids, levels, types, ranks, strict=True):
            history, status = served.get(id_, True), _status(level)
            if id_ in arrays or not holds_numbers(data_type, rank):
                nodes.append(SourceError("its value is not a single number or Boolean"))
            elif status >> 31 and history is not True:
                nodes.append(_unknown() if status in UNKNOWN else _no_variable(status))
            else:
                nodes.append(
                    history
                    if isinstance(history, SourceError)
                    else ResolvedNode(id_, history, not status >> 31)
                )
        return nodes

    async def _arrays_among(self, ids: list[ua.NodeId]) -> set[ua.NodeId]:
        """Returns those nodes of rank 0 whose value or history is an array.

        That rank means an array (OPC 10000-3, 5.6.2), but a server that never sets the rank shows it too.
        """
        current = await self.session.read(ids, ua.AttributeIds.Value)
        past = await self.history.pager.insist(ids, raw_details(0, time.time_ns(), 2), stop_at=0)
        return {
            answer.node
            for answer, value in zip(past, current, strict=True)
            if answer.not_a_number == ARRAY or isinstance(value.Value.Value, list)
        }

    async def _serves_history(
        self, ids: list[ua.NodeId], unflagged: set[ua.NodeId]
    ) -> dict[ua.NodeId, bool | SourceError]:
        """Asks each node for a value of its history, because not every historian sets the flag."""
        now = time.time_ns()
        served: dict[ua.NodeId, bool | SourceError] = {}
        empty = []
        for answer in await self.history.pager.insist(ids, raw_details(0, now, 2), stop_at=0):
            if answer.failed:
                # This is how open62541 answers for a node whose AccessLevel lacks HistoryRead.
                is_denied = answer.status == ua.StatusCodes.BadUserAccessDenied and answer.node in unflagged
                has_none = is_denied or answer.status in _NO_HISTORY
                served[answer.node] = False if has_none else SourceError(answer.reason)
            else:
                served[answer.node] = True
                empty += [] if answer.pages else [answer.node]
        anchored = set(await self.history.starts.anchored(empty, 0, now))
        return served | {id_: id_ in anchored for id_ in empty}


def reads_history(access_level: ua.DataValue) -> bool:
    return bool((access_level.Value.Value or 0) & ua.AccessLevel.HistoryRead.mask)


def holds_numbers(data_type: ua.DataValue, value_rank: ua.DataValue) -> bool:
    """Tells whether a node's attributes allow its value to be a single number."""
    return data_type.Value.Value not in NOT_NUMBERS and (value_rank.Value.Value or 0) < 1


def _status(value: ua.DataValue) -> int:
    return int(value.StatusCode.value) & STATUS_NAME if value.StatusCode is not None else 0


def _unknown() -> SourceError:
    return SourceError("the server has no such node; `streamavg browse` lists those it has")


def _no_variable(status: int) -> SourceError:
    if status == ua.StatusCodes.BadAttributeIdInvalid:
        return SourceError("the node is not a variable; `streamavg browse` lists those that are")
    return SourceError(f"the server answered {status_name(status)}")

"""The session of one client, with the parts of Read and Browse that asyncua leaves out."""

import secrets
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.server.internal_session import InternalSession

from streamavg_adapters.opcua.server.requests import require_operations, require_valid_stamps, with_stamps

MOST_BROWSE_POINTS = 100


class _Remainder(NamedTuple):
    """The references that a Browse has still to give, and how many go on a page."""

    references: list[ua.ReferenceDescription]
    page_size: int


class ClientSession(InternalSession):  # type: ignore[misc]
    """A session that honours TimestampsToReturn, and gives references in pages (OPC 10000-4, BrowseNext)."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        # By continuation point, oldest first.
        self._remainders: dict[bytes, _Remainder] = {}

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        require_operations(params.NodesToRead)
        require_valid_stamps(params.TimestampsToReturn)
        return [with_stamps(value, params.TimestampsToReturn) for value in await super().read(params)]

    async def browse(self, params: ua.BrowseParameters) -> list[ua.BrowseResult]:
        require_operations(params.NodesToBrowse)
        results, new_points = [], 0
        for whole in await super().browse(params):
            page_size = params.RequestedMaxReferencesPerNode or len(whole.References)
            has_more = len(whole.References) > page_size
            if whole.StatusCode.value == ua.StatusCodes.BadNodeIdInvalid:
                # asyncua says this of any node that it lacks, but it means an id of the wrong form.
                results.append(_failed(ua.StatusCodes.BadNodeIdUnknown))
            elif has_more and new_points == MOST_BROWSE_POINTS:
                results.append(_failed(ua.StatusCodes.BadNoContinuationPoints))
            else:
                new_points += has_more
                results.append(self._page(_Remainder(whole.References, page_size)))
        return results

    async def browse_next(self, parameters: ua.BrowseNextParameters) -> list[ua.BrowseResult]:
        require_operations(parameters.ContinuationPoints)
        results = []
        for point in parameters.ContinuationPoints:
            if (remainder := self._remainders.pop(point, None)) is None:
                results.append(_failed(ua.StatusCodes.BadContinuationPointInvalid))
            else:
                results.append(
                    ua.BrowseResult() if parameters.ReleaseContinuationPoints else self._page(remainder)
                )
        return results

    def _page(self, remainder: _Remainder) -> ua.BrowseResult:
        """Returns the next references, and keeps the rest. The oldest continuation point makes room if needed."""
        references, size = remainder
        result = ua.BrowseResult(References=references[:size])
        if len(references) > size:
            if len(self._remainders) == MOST_BROWSE_POINTS:
                del self._remainders[next(iter(self._remainders))]
            result.ContinuationPoint = secrets.token_bytes(16)
            self._remainders[result.ContinuationPoint] = _Remainder(references[size:], size)
        return result


def _failed(status: int) -> ua.BrowseResult:
    return ua.BrowseResult(ua.StatusCode(status))

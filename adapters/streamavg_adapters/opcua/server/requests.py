"""The rules that all services share: the limit on a request's size, and the time stamps to return."""

from collections.abc import Sized
from dataclasses import replace

from asyncua import ua

# What asyncua states in the server's operation limits, and does not hold clients to.
_OPERATIONS_PER_REQUEST = 10_000

_STAMPS = ua.TimestampsToReturn


def require_operations(operations: Sized | None) -> None:
    """Refuses a request that asks for nothing, or for more than the stated limit."""
    if not operations:
        raise ua.UaStatusCodeError(ua.StatusCodes.BadNothingToDo)
    if len(operations) > _OPERATIONS_PER_REQUEST:
        raise ua.UaStatusCodeError(ua.StatusCodes.BadTooManyOperations)


def require_valid_stamps(stamps: ua.TimestampsToReturn, of_history: bool = False) -> None:
    """Refuses an invalid choice. History must have a time stamp (OPC 10000-11, 4.3)."""
    if stamps == _STAMPS.Invalid or (of_history and stamps == _STAMPS.Neither):
        raise ua.UaStatusCodeError(ua.StatusCodes.BadTimestampsToReturnInvalid)


def with_stamps(value: ua.DataValue, stamps: ua.TimestampsToReturn) -> ua.DataValue:
    """Returns a value with only the time stamps that a client has asked for."""
    if stamps not in (_STAMPS.Source, _STAMPS.Both):
        value = replace(value, SourceTimestamp=None, SourcePicoseconds=None)
    if stamps not in (_STAMPS.Server, _STAMPS.Both):
        value = replace(value, ServerTimestamp=None, ServerPicoseconds=None)
    return value

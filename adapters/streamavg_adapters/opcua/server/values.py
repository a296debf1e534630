"""A row's fields as OPC UA values."""

from datetime import UTC, datetime

from asyncua import ua

from streamavg.engine.rows import TIME_FIELDS, Row
from streamavg_adapters.opcua.server.settings import FIELD_TYPES

# Flags of a status code. They count only together with the info type 0x400 (OPC 10000-4, StatusCode).
CALCULATED, INTERPOLATED, PARTIAL, OVERFLOW = 0x401, 0x402, 0x404, 0x480

_TYPES = {
    float: ua.VariantType.Double,
    int: ua.VariantType.Int32,
    bool: ua.VariantType.Boolean,
    str: ua.VariantType.String,
}


def variant_type(field: str) -> ua.VariantType:
    return ua.VariantType.DateTime if field in TIME_FIELDS else _TYPES[FIELD_TYPES[field]]


def moment(spelt: str) -> datetime:
    return datetime.fromisoformat(spelt).astimezone(UTC)


def status_of(row: Row, has_value: bool) -> int:
    """Returns the status code for one field of a row."""
    if row["quality"] == "good":
        status = ua.StatusCodes.Good if has_value else ua.StatusCodes.GoodNoData
    elif row["quality"] == "bad" and not has_value:
        status = ua.StatusCodes.BadNoData
    else:
        # Clients drop a value whose status is Bad, and with it what a bad row can tell, such as `reason`.
        status = ua.StatusCodes.UncertainDataSubNormal
    return int(status) | (0 if row["complete"] else PARTIAL)


def data_value(row: Row | None, field: str) -> ua.DataValue:
    """Returns one field of a row, with the period's start as its source time stamp."""
    now = datetime.now(UTC)
    if row is None:
        return ua.DataValue(None, ua.StatusCode(ua.StatusCodes.BadWaitingForInitialData), ServerTimestamp=now)
    value = row[field]
    if value is not None:
        value = ua.Variant(moment(value) if field in TIME_FIELDS else value, variant_type(field))
    status = ua.StatusCode(status_of(row, value is not None))
    return ua.DataValue(value, status, moment(row["start"]), ServerTimestamp=now)

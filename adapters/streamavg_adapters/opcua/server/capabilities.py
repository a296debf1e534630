"""What the server states about itself in the standard nodes under Server/ServerCapabilities."""

from asyncua import Server, ua

from streamavg_adapters.opcua.server.aggregates import AGGREGATES
from streamavg_adapters.opcua.server.client_session import MOST_BROWSE_POINTS
from streamavg_adapters.opcua.server.history import VALUES_PER_PAGE

# The profiles of OPC 10000-7 whose services the server has. It has not been certified for them.
_PROFILES = [
    f"http://opcfoundation.org/UA-Profile/Server/{name}"
    for name in (
        *("Core2017Facet", "EmbeddedDataChangeSubscription", "HistoricalRawData"),
        *("HistoricalDataAtTime", "HistoricalModifiedData", "AggregateHistorical"),
    )
]
_NO_LIMIT = 0
_NOT_OFFERED = (
    *("AccessHistoryEvents", "InsertData", "ReplaceData", "UpdateData", "DeleteRaw", "DeleteAtTime"),
    *("InsertEvent", "ReplaceEvent", "UpdateEvent", "DeleteEvent", "InsertAnnotation"),
)
_TYPE = ua.VariantType
_OF_SERVER = {
    "ServerProfileArray": ua.Variant(_PROFILES, _TYPE.String),
    "LocaleIdArray": ua.Variant(["en"], _TYPE.String),
    # Rows are reported as they are written, without sampling.
    "MinSupportedSampleRate": ua.Variant(0.0, _TYPE.Double),
    "MaxBrowseContinuationPoints": ua.Variant(MOST_BROWSE_POINTS, _TYPE.UInt16),
    # A continuation point of history holds its own position, so the server keeps nothing for it.
    "MaxHistoryContinuationPoints": ua.Variant(_NO_LIMIT, _TYPE.UInt16),
    "MaxQueryContinuationPoints": ua.Variant(_NO_LIMIT, _TYPE.UInt16),
}
_OF_HISTORY = {
    "AccessHistoryDataCapability": ua.Variant(True),
    **{f"{name}Capability": ua.Variant(False) for name in _NOT_OFFERED},
    "MaxReturnDataValues": ua.Variant(VALUES_PER_PAGE, _TYPE.UInt32),
}


async def state_capabilities(server: Server) -> None:
    """Writes the server's limits, its profiles, and the history services and aggregates that it has."""
    for parent, values in (
        ("Server_ServerCapabilities", _OF_SERVER),
        ("HistoryServerCapabilities", _OF_HISTORY),
    ):
        for name, value in values.items():
            await server.get_node(getattr(ua.ObjectIds, f"{parent}_{name}")).write_value(value)
        folder = server.get_node(getattr(ua.ObjectIds, f"{parent}_AggregateFunctions"))
        for function in AGGREGATES:
            await folder.add_reference(function, ua.ObjectIds.Organizes)

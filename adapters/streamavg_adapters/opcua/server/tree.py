"""The nodes of the results. Each is made from its id when a client asks, and forgotten afterwards.

    i=1                                  the plant
    co2.*.*                              a variable
    co2.hour.*                           one of its periods
    co2.hour.total                       a field
    co2.hour.total/EngineeringUnits      its unit

Only a variable's name can hold dots, so an id is split from the right and has one meaning.
"""

from functools import cached_property
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.server.address_space import AttributeValue, NodeData

from streamavg.core.calendar import Period
from streamavg.model.checked_model import Model
from streamavg_adapters.opcua.server.settings import FIELD_TYPES, OpcUaOutputSettings
from streamavg_adapters.opcua.server.units import engineering_units, unit_of
from streamavg_adapters.opcua.server.values import variant_type

NAMESPACE = "urn:streamavg"

_ANY, _UNITS = "*", "EngineeringUnits"
_IDS, _TYPE = ua.ObjectIds, ua.VariantType


class FieldAddress(NamedTuple):
    """The variable, period and field that a node shows."""

    variable: str
    period: Period
    field: str

    @property
    def series(self) -> tuple[str, Period]:
        return self.variable, self.period


class Label(NamedTuple):
    """The facts that a reference gives about the node that it leads to."""

    id: ua.NodeId
    name: ua.QualifiedName
    node_class: ua.NodeClass
    type_definition: int


_OBJECTS = Label(
    ua.NodeId(_IDS.ObjectsFolder), ua.QualifiedName("Objects"), ua.NodeClass.Object, _IDS.FolderType
)


class Tree:
    """The nodes of the variables, periods and fields that an output has selected."""

    def __init__(self, model: Model, settings: OpcUaOutputSettings, namespace: int) -> None:
        self._namespace = namespace
        self._quantities = {name: model.reported[name] for name in model.chosen(settings.variables)}
        self._periods = dict.fromkeys(settings.chosen_periods(model))
        fields = settings.fields or FIELD_TYPES
        # Only own periods have a label.
        self._fields = {
            period: dict.fromkeys(one for one in fields if one != "label" or period in model.periods)
            for period in self._periods
        }
        name = ua.QualifiedName(model.name, namespace)
        self.plant = Label(ua.NodeId(1, namespace), name, ua.NodeClass.Object, _IDS.FolderType)

    def owns(self, node: ua.NodeId) -> bool:
        return bool(node.NamespaceIndex == self._namespace)

    def address(self, node: ua.NodeId) -> FieldAddress | None:
        """Returns what a node shows, or None if it is no field."""
        variable, period, field = self._parts(node)
        if variable in self._quantities and period in self._periods and field in self._fields[period]:
            return FieldAddress(variable, period, field)
        return None

    def node(self, node: ua.NodeId) -> NodeData | None:
        """Makes the node that has this id, or returns None if there is none."""
        if node == self.plant.id:
            return self._plant_node
        variable, period, field = self._parts(node)
        if variable not in self._quantities:
            return None
        if period == field == _ANY:
            periods = [self._label(variable, one) for one in self._periods]
            return _node(self._label(variable), self.plant, periods, self._quantities[variable].description)
        if period not in self._periods:
            return None
        if field == _ANY:
            fields = [self._label(variable, period, one) for one in self._fields[period]]
            return _node(self._label(variable, period), self._label(variable), fields)
        bare = field.removesuffix(f"/{_UNITS}")
        return (
            self._field_node(variable, period, bare, bare != field) if bare in self._fields[period] else None
        )

    @cached_property
    def _plant_node(self) -> NodeData:
        return _node(self.plant, _OBJECTS, [self._label(name) for name in self._quantities])

    def _field_node(self, variable: str, period: str, field: str, its_unit: bool) -> NodeData | None:
        label, unit = self._label(variable, period, field), unit_of(self._quantities[variable], field)
        units_id = ua.NodeId(f"{label.id.Identifier}/{_UNITS}", self._namespace)
        units = Label(units_id, ua.QualifiedName(_UNITS), ua.NodeClass.Variable, _IDS.PropertyType)
        if not its_unit:
            node = _node(label, self._label(variable, period), [units] if unit else [])
            return _as_variable(node, variant_type(field).value, None)
        return (
            _as_variable(_node(units, label, []), _IDS.EUInformation, engineering_units(unit))
            if unit
            else None
        )

    def _parts(self, node: ua.NodeId) -> list[str]:
        is_ours = self.owns(node) and isinstance(node.Identifier, str) and node.Identifier.count(".") >= 2
        return node.Identifier.rsplit(".", 2) if is_ours else ["", "", ""]

    def _label(self, variable: str, period: str = _ANY, field: str = _ANY) -> Label:
        node = ua.NodeId(f"{variable}.{period}.{field}", self._namespace)
        if field == _ANY:
            name = ua.QualifiedName(variable if period == _ANY else period, self._namespace)
            return Label(node, name, ua.NodeClass.Object, _IDS.FolderType)
        kind = (
            _IDS.AnalogUnitType if unit_of(self._quantities[variable], field) else _IDS.BaseDataVariableType
        )
        return Label(node, ua.QualifiedName(field, self._namespace), ua.NodeClass.Variable, kind)


class NodesOnDemand(dict[ua.NodeId, NodeData]):
    """Takes the place of asyncua's table of nodes: the standard ones, and beyond them the tree."""

    def __init__(self, standard: dict[ua.NodeId, NodeData], tree: Tree) -> None:
        super().__init__(standard)
        self._tree = tree
        self[_OBJECTS.id].references.append(_reference(_IDS.Organizes, tree.plant))

    def get(self, node: ua.NodeId, default: Any = None) -> Any:
        return super().get(node) or self._tree.node(node) or default

    def __contains__(self, node: object) -> bool:
        return self.get(node) is not None

    def __missing__(self, node: ua.NodeId) -> NodeData:
        if found := self._tree.node(node):
            return found
        raise KeyError(node)


def _reference(kind: int, target: Label, is_forward: bool = True) -> ua.ReferenceDescription:
    shown, definition = ua.LocalizedText(target.name.Name), ua.NodeId(target.type_definition)
    return ua.ReferenceDescription(
        ua.NodeId(kind), is_forward, target.id, target.name, shown, target.node_class, definition
    )


def _link_to(child: Label) -> int:
    return int(_IDS.HasProperty if child.type_definition == _IDS.PropertyType else _IDS.Organizes)


def _node(label: Label, parent: Label, children: list[Label], description: str | None = None) -> NodeData:
    is_object = label.node_class == ua.NodeClass.Object
    definition = Label(
        ua.NodeId(label.type_definition),
        ua.QualifiedName(ua.ObjectIdNames[label.type_definition]),
        ua.NodeClass.ObjectType if is_object else ua.NodeClass.VariableType,
        _IDS.Null,
    )
    node = NodeData(label.id)
    node.references = [
        _reference(_IDS.HasTypeDefinition, definition),
        _reference(_link_to(label), parent, is_forward=False),
        *(_reference(_link_to(child), child) for child in children),
    ]
    _set(
        node,
        NodeId=ua.Variant(label.id, _TYPE.NodeId),
        NodeClass=ua.Variant(label.node_class, _TYPE.Int32),
        BrowseName=ua.Variant(label.name, _TYPE.QualifiedName),
        DisplayName=ua.Variant(ua.LocalizedText(label.name.Name), _TYPE.LocalizedText),
        Description=ua.Variant(ua.LocalizedText(description), _TYPE.LocalizedText),
        WriteMask=ua.Variant(0, _TYPE.UInt32),
        UserWriteMask=ua.Variant(0, _TYPE.UInt32),
        **({"EventNotifier": ua.Variant(0, _TYPE.Byte)} if is_object else {}),
    )
    return node


def _as_variable(node: NodeData, data_type: int, constant: Any) -> NodeData:
    """Adds the attributes of a variable. Without a constant, its value and history are those in the store."""
    is_stored = constant is None
    level = ua.AccessLevel.CurrentRead.mask | (ua.AccessLevel.HistoryRead.mask if is_stored else 0)
    _set(
        node,
        Value=ua.Variant(constant),
        DataType=ua.Variant(ua.NodeId(data_type), _TYPE.NodeId),
        ValueRank=ua.Variant(ua.ValueRank.Scalar, _TYPE.Int32),
        ArrayDimensions=ua.Variant(),
        AccessLevel=ua.Variant(level, _TYPE.Byte),
        UserAccessLevel=ua.Variant(level, _TYPE.Byte),
        MinimumSamplingInterval=ua.Variant(0.0, _TYPE.Double),
        Historizing=ua.Variant(is_stored, _TYPE.Boolean),
    )
    return node


def _set(node: NodeData, **attributes: ua.Variant) -> None:
    for name, value in attributes.items():
        node.attributes[ua.AttributeIds[name]] = AttributeValue(ua.DataValue(value))

"""Moves through the built-in types of OPC UA's binary encoding (OPC 10000-6, 5.2.2) without building them.

Every step uses up at least one byte, and nesting is limited. So the time and memory that a reply costs are
bounded by its size, whatever lengths it states. Anything malformed raises ValueError.
"""

from asyncua import ua

_TYPE = ua.VariantType
_FIXED_SIZES = {
    **dict.fromkeys((_TYPE.Boolean, _TYPE.SByte, _TYPE.Byte), 1),
    **dict.fromkeys((_TYPE.Int16, _TYPE.UInt16), 2),
    **dict.fromkeys((_TYPE.Int32, _TYPE.UInt32, _TYPE.Float, _TYPE.StatusCode), 4),
    **dict.fromkeys((_TYPE.Int64, _TYPE.UInt64, _TYPE.Double, _TYPE.DateTime), 8),
    _TYPE.Guid: 16,
    _TYPE.Null: 0,
}
# The bits of a DataValue's mask, and the sizes of the fields that follow its variant.
VALUE, STATUS, SOURCE_TIME, SERVER_TIME, SOURCE_PICO, SERVER_PICO = 1, 2, 4, 8, 16, 32
FIELD_SIZES = {STATUS: 4, SOURCE_TIME: 8, SOURCE_PICO: 2, SERVER_TIME: 8, SERVER_PICO: 2}
# By mask: the bytes after the variant.
TAIL_SIZES = [sum(size for bit, size in FIELD_SIZES.items() if mask & bit) for mask in range(256)]
# The flags in the first byte of a variant, and in that of a node id.
IS_ARRAY, _HAS_DIMENSIONS = 0x80, 0x40
_HAS_NAMESPACE_URI, _HAS_SERVER_INDEX = 0x80, 0x40
_WITHOUT_FLAGS = 0x3F
# By the form of a numeric node id: the sizes of its namespace and of its number.
_NUMERIC_IDS = {ua.NodeIdType.TwoByte: (0, 1), ua.NodeIdType.FourByte: (1, 2), ua.NodeIdType.Numeric: (2, 4)}
# The bits of a DiagnosticInfo's mask, in the order of its fields. The first four are indexes of strings.
_STRING_INDEXES, _HAS_ADDITIONAL_INFO, _HAS_INNER_STATUS, _HAS_INNER_DIAGNOSTIC = 0x0F, 0x10, 0x20, 0x40
_DEEPEST_NESTING = 100


class BinaryReader:
    """A position in a message."""

    def __init__(self, message: bytes) -> None:
        self.message, self.at = message, 0

    def take(self, size: int) -> bytes:
        """Returns the next bytes, and moves past them."""
        start, self.at = self.at, self.at + size
        if self.at > len(self.message):
            raise ValueError("the reply ends early")
        return self.message[start : self.at]

    def unsigned(self, size: int = 4) -> int:
        return int.from_bytes(self.take(size), "little")

    def length(self) -> int:
        """Reads the length of an array or a string. A null one has the length 0."""
        length = int.from_bytes(self.take(4), "little", signed=True)
        if length > len(self.message) - self.at:
            raise ValueError("the reply ends early")
        return max(length, 0)

    def byte_string(self) -> bytes:
        return self.take(self.length())

    def node_id(self) -> int | None:
        """Reads a node id or an expanded one. Returns its number if it is one of the standard's."""
        first = self.unsigned(1)
        form, number = ua.NodeIdType(first & _WITHOUT_FLAGS), None
        if form in _NUMERIC_IDS:
            namespace, identifier = map(self.unsigned, _NUMERIC_IDS[form])
            number = None if namespace else identifier
        else:
            self.take(2)
            self.take(_FIXED_SIZES[_TYPE.Guid] if form == ua.NodeIdType.Guid else self.length())
        if first & _HAS_NAMESPACE_URI:
            self.byte_string()
        if first & _HAS_SERVER_INDEX:
            self.take(4)
        return number

    def extension_object(self) -> tuple[int | None, int | None]:
        """Reads up to the body. Returns the type, and the body's end: None without a body, -1 without a length."""
        kind = self.node_id()
        length = int.from_bytes(self.take(4), "little", signed=True) if self.unsigned(1) else 0
        return kind, None if length == 0 else -1 if length < 0 else self.at + length

    def leave(self, end: int) -> None:
        """Moves to the end of an extension object, and checks that nothing was read beyond it."""
        size = len(self.message)
        if end > size or self.at > (size if end < 0 else end):
            raise ValueError("a value runs past the end of its part of the reply")
        self.at = max(self.at, end)

    def response_header(self) -> int:
        """Reads the type and the header of a response. Returns its service result."""
        self.node_id()
        self._skip(_TYPE.DateTime)
        self._skip(_TYPE.UInt32)
        result = self.unsigned()
        self._skip(_TYPE.DiagnosticInfo)
        for _ in range(self.length()):
            self.byte_string()
        self._skip(_TYPE.ExtensionObject)
        return result

    def skip_variant(self, depth: int = 0) -> None:
        """Moves past one Variant of any type. One that is nested too deeply is refused."""
        if depth > _DEEPEST_NESTING:
            raise ValueError("a value is nested too deeply")
        first = self.unsigned(1)
        kind = _TYPE(first & _WITHOUT_FLAGS)
        count = self.length() if first & IS_ARRAY else 1
        if kind in _FIXED_SIZES:
            self.take(count * _FIXED_SIZES[kind])
        else:
            for _ in range(count):
                self._skip(kind, depth)
        if first & _HAS_DIMENSIONS:
            self.take(4 * self.length())

    def _skip(self, kind: ua.VariantType, depth: int = 0) -> None:
        match kind:
            case _TYPE.NodeId | _TYPE.ExpandedNodeId:
                self.node_id()
            case _TYPE.String | _TYPE.ByteString | _TYPE.XmlElement:
                self.byte_string()
            case _TYPE.QualifiedName:
                self.take(2)
                self.byte_string()
            case _TYPE.LocalizedText:
                # One bit stands for the locale, and one for the text.
                for _ in range((self.unsigned(1) & 0b11).bit_count()):
                    self.byte_string()
            case _TYPE.ExtensionObject:
                self.leave(self.extension_object()[1] or self.at)
            case _TYPE.DataValue:
                self._skip_data_value(depth)
            case _TYPE.Variant:
                self.skip_variant(depth + 1)
            case _TYPE.DiagnosticInfo:
                self._skip_diagnostics()
            case _:
                self.take(_FIXED_SIZES[kind])

    def _skip_data_value(self, depth: int) -> None:
        mask = self.unsigned(1)
        if mask & VALUE:
            self.skip_variant(depth + 1)
        self.take(TAIL_SIZES[mask])

    def _skip_diagnostics(self) -> None:
        mask = _HAS_INNER_DIAGNOSTIC
        while mask & _HAS_INNER_DIAGNOSTIC:
            mask = self.unsigned(1)
            self.take(4 * (mask & _STRING_INDEXES).bit_count())
            if mask & _HAS_ADDITIONAL_INFO:
                self.byte_string()
            self.take(4 * bool(mask & _HAS_INNER_STATUS))

"""rdata's parser, taught to pass over what it does not know, so that no object stops the others."""

import struct
from typing import Any

from rdata.parser import RObject, RObjectInfo
from rdata.parser import RObjectType as Kind
from rdata.parser._ascii import ParserASCII
from rdata.parser._binary import ParserBinary
from rdata.parser._xdr import ParserXDR

# The codes are those of "R Internals", section 1.8, and of R's serialize.c.
_PAIRS = {kind.value for kind in (Kind.LIST, Kind.LANG, Kind.CLO, Kind.PROM, Kind.DOT)}
_WITH_ATTRIBUTES = {Kind.ATTRLIST.value, Kind.ATTRLANG.value}
_NAMED_ENVIRONMENTS, _CONSTANTS = {247, 248}, {250, 252}
_PASSED_OVER = {Kind.RAW.value, Kind.WEAKREF.value, Kind.BCODE.value} | _NAMED_ENVIRONMENTS | _CONSTANTS
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10


def parse(data: bytes) -> Any:
    """The tree of objects in serialised data. A pairlist's value is a list of (tag, value)."""
    form, _, body = data.partition(b"\n")
    parser: Any = {b"X": _XDR, b"A": _ASCII, b"B": _Binary}[form.strip()]
    return parser(body, expand_altrep=False, altrep_constructor_dict={}).parse_all()


def _node(kind: Kind, value: Any = None) -> RObject:
    return RObject(RObjectInfo(kind, False, False, False, 0, 0), value, None)


class _Tolerant:
    held: int | None = None  # flags that were read ahead

    def parse_int(self: Any) -> int:
        held, self.held = self.held, None
        return self.next_int() if held is None else held

    def next_int(self: Any) -> int:
        return int(self._parse_array_values("int32", 1)[0])

    def skip_bytes(self: Any, count: int) -> None:
        self.parse_string(count)

    def parse_R_object(self: Any, references: Any = None, *_: Any) -> RObject:
        references = [] if references is None else references
        flags = self.parse_int()
        if (code := flags & 0xFF) in _PAIRS:
            return self.parse_pairs(flags, references)
        if code not in _PASSED_OVER:
            self.held = flags
            return super().parse_R_object(references)  # type: ignore[misc]
        node = _node(Kind.ANY)
        if code == Kind.RAW.value:
            self.skip_bytes(self.parse_int())
        elif code == Kind.BCODE.value:
            self.skip_bytecode(references)
        elif code in _NAMED_ENVIRONMENTS:
            self.parse_int()
            self._parse_vector_value(references)
        if code in _NAMED_ENVIRONMENTS or code == Kind.WEAKREF.value:
            references.append(node)
        if flags & _HAS_ATTRIBUTES:
            node.attributes = self.parse_R_object(references)
        return node

    def parse_pairs(self: Any, flags: int, references: Any) -> RObject:
        """In a loop, since recursion would overflow on a workspace of many objects."""
        node = _node(Kind(flags & 0xFF), [])
        while flags & 0xFF in _PAIRS:
            if flags & _HAS_ATTRIBUTES:
                self.parse_R_object(references)
            tag = self.parse_R_object(references) if flags & _HAS_TAG else None
            node.value.append((tag, self.parse_R_object(references)))
            flags = self.parse_int()
        self.held = flags
        self.parse_R_object(references)
        return node

    def skip_bytecode(self: Any, references: Any) -> None:
        self.parse_int()
        self.parse_R_object(references)
        pending = self.parse_int()
        while pending > 0:
            code, pending = self.parse_int(), pending - 1
            if code == Kind.BCREPREF.value:
                self.parse_int()
                continue
            if code == Kind.BCREPDEF.value:
                _, code = self.parse_int(), self.parse_int()
            if code in _WITH_ATTRIBUTES:
                self.parse_R_object(references)
            self.parse_R_object(references)  # a constant, a function's code, or a call's tag
            if code == Kind.BCODE.value:
                pending += self.parse_int()
            elif code in {Kind.LIST.value, Kind.LANG.value} | _WITH_ATTRIBUTES:
                pending += 2


class _XDR(_Tolerant, ParserXDR):
    def next_int(self) -> int:
        return struct.unpack(">i", self.file.read(4))[0]

    def _parse_vector_value(self, *references: Any) -> list[Any]:
        """Each distinct string is parsed once, which is much quicker."""
        file, items, seen = self.file, [], dict[bytes, Any]()
        for _ in range(self.parse_int()):
            start = file.tell()
            head = file.read(8).ljust(8, b"\0")
            flags, length = struct.unpack(">ii", head)
            plain_string = flags & 0xFFF == Kind.CHAR.value
            raw = head + file.read(max(length, 0)) if plain_string else b""
            if not plain_string or raw not in seen:
                file.seek(start)
                seen[raw] = self.parse_R_object(*references)
            items.append(seen[raw])
        return items


class _ASCII(_Tolerant, ParserASCII):
    def skip_bytes(self, count: int) -> None:
        for _ in range(count):
            self.file.readline()


class _Binary(_Tolerant, ParserBinary):
    pass

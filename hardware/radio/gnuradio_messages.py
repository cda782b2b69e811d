"""The messages of GNU Radio's ZeroMQ sinks: a header, stream tags as PMT values, and items."""

import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtfield.errors import InputError

MAGIC = b"\xf0\x5f\x01"
MAX_VALUES = 1 << 18
"""The most PMT values in one message's tags."""

_MAX_DEPTH = 64
_CONSTANTS = {0: True, 1: False, 6: None}
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}
_UNIFORM = ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16")
_SYMBOL, _COMPLEX, _PAIR, _VECTOR, _DICT, _UNIFORM_VECTOR, _TUPLE = 2, 5, 7, 8, 9, 10, 12


@dataclass(frozen=True)
class Tag:
    """A key and a value that hold from item number `index` on."""

    index: int
    key: Any
    value: Any


class Reader:
    """Takes values from the front of a message."""

    def __init__(self, data: bytes | memoryview) -> None:
        self.rest, self._values = memoryview(data), 0

    def take(self, size: int) -> memoryview:
        """Consume `size` bytes."""
        if size > len(self.rest):
            raise InputError("its tags are cut off")
        taken, self.rest = self.rest[:size], self.rest[size:]
        return taken

    def number(self, layout: str) -> Any:
        """Consume one number in the `struct` format `layout`."""
        return struct.unpack(layout, self.take(struct.calcsize(layout)))[0]

    def pmt(self, depth: int = 0) -> Any:
        """A value: pairs as tuples, vectors as lists or arrays, and a dict as a list of pairs."""
        self._values += 1
        if depth > _MAX_DEPTH or self._values > MAX_VALUES:
            raise InputError("its tags are too many, or nested too deeply")
        kind = self.number("B")
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind in _NUMBERS:
            return self.number(_NUMBERS[kind])
        if kind == _SYMBOL:
            return bytes(self.take(self.number(">H"))).decode(errors="replace")
        if kind == _COMPLEX:
            return complex(self.number(">d"), self.number(">d"))
        if kind in (_VECTOR, _TUPLE):
            return [self.pmt(depth + 1) for _ in range(self.number(">I"))]
        if kind in (_PAIR, _DICT):
            return self._chain(depth + 1)
        if kind == _UNIFORM_VECTOR and (element := self.number("B") & 0x7F) < len(_UNIFORM):
            dtype, count = np.dtype(">" + _UNIFORM[element]), self.number(">I")
            self.take(self.number("B"))
            return np.frombuffer(self.take(count * dtype.itemsize), dtype)
        raise InputError(f"a tag has a value of the unknown type {kind}")

    def _chain(self, depth: int) -> Any:
        """Read a list or dict. It is nested pairs, read in a loop since it may be long."""
        items = [self.pmt(depth)]
        while self.rest and self.rest[0] in (_PAIR, _DICT):
            self.take(1)
            items.append(self.pmt(depth))
        last = self.pmt(depth)
        return items if last is None else (*items, last)


def split_tagged(message: bytes | memoryview) -> tuple[int, list[Tag], memoryview]:
    """The first item's number, the tags and the items of a message sent with tags on."""
    reader = Reader(message)
    if reader.take(3) != MAGIC:
        raise InputError("it has no header of tags")
    first, tags = reader.number("<Q"), []
    for _ in range(reader.number("<Q")):
        tags.append(Tag(reader.number("<Q"), reader.pmt(), reader.pmt()))
        reader.pmt()  # the block that made it
    return first, tags, reader.rest

"""Frames as messages: a versioned msgpack header, then one raw buffer for each array.

Nothing is unpickled or imported by name, and every field is checked against its annotation.
"""

import dataclasses
import math
import typing
from collections.abc import Sequence
from typing import Any

import msgpack
import msgspec
import numpy as np

from .._types import Array, per_class
from .frames import Frame

VERSION = 1
MAX_HEADER_BYTES = 1 << 24

Header = dict[str, Any]
Buffer = bytes | memoryview

_DTYPES = {np.dtype(code).newbyteorder("<").str for code in "?bBhHiIqQefdFD"}


class WireError(ValueError):
    """A message is no frame that this release can read."""


@dataclasses.dataclass(frozen=True)
class _Schema:
    changing: tuple[str, ...]
    fixed: tuple[str, ...]
    arrays: frozenset[str]
    plain: Any  # a Struct of every field, which checks those that are not arrays


@per_class
def _schema(kind: type[Frame]) -> _Schema:
    hints, fields = typing.get_type_hints(kind), dataclasses.fields(kind)

    def holds_array(hint: Any) -> bool:
        hint = getattr(typing.get_origin(hint), "__value__", getattr(hint, "__value__", hint))
        return np.ndarray in (hint, typing.get_origin(hint)) or any(
            holds_array(part)
            for part in typing.get_args(hint)
            if typing.get_origin(hint) is not tuple
        )

    arrays = frozenset(field.name for field in fields if holds_array(hints[field.name]))
    plain = [(f.name, type(None) if f.name in arrays else hints[f.name], None) for f in fields]
    return _Schema(
        tuple(field.name for field in fields if not field.metadata.get("fixed")),
        tuple(field.name for field in fields if field.metadata.get("fixed")),
        arrays,
        msgspec.defstruct(kind.__name__, plain),
    )


def pack(header: Header) -> bytes:
    """A header as bytes, with the version."""
    return typing.cast(bytes, msgpack.packb({"v": VERSION, **header}, default=_plain))


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else msgspec.to_builtins(value)


def unpack(data: Buffer) -> Header:
    """The header in `data`, if its version is known."""
    if len(data) > MAX_HEADER_BYTES:
        raise WireError(f"a header of {len(data):,} bytes is over the limit")
    try:
        header = msgpack.unpackb(data)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise WireError(f"the header is not msgpack: {error}") from None
    if not isinstance(header, dict) or header.get("v") != VERSION:
        found = header.get("v") if isinstance(header, dict) else None
        raise WireError(f"wire format version {found!r} is unknown; this release reads {VERSION}")
    return header


@dataclasses.dataclass(frozen=True, eq=False)
class _Section:
    """Some of a frame's fields, copied so that the sender may reuse its arrays."""

    values: dict[str, Any]
    arrays: list[tuple[str, str, tuple[int, ...]]]
    buffers: list[bytes]

    @classmethod
    def of(cls, frame: Frame, names: Sequence[str]) -> "_Section":
        section = cls({}, [], [])
        for name in names:
            value = getattr(frame, name)
            if isinstance(value, np.ndarray):
                value = value.astype(value.dtype.newbyteorder("<"), copy=False)
                if value.dtype.str not in _DTYPES:
                    raise WireError(
                        f"{name} is an array of {value.dtype}; only numbers can be sent"
                    )
                section.arrays.append((name, value.dtype.str, value.shape))
                section.buffers.append(value.tobytes())
            else:
                section.values[name] = value
        return section

    def same(self, other: "_Section") -> bool:
        return (self.values, self.arrays, self.buffers) == (
            other.values,
            other.arrays,
            other.buffers,
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Packet:
    """A frame ready to be sent to any number of peers. Equal fixed fields share one `stream`."""

    header: Header
    changing: _Section
    stream: _Section

    def parts(self, with_stream: bool, **extra: Any) -> list[bytes]:
        """The message. The first that a peer gets from each `stream` must carry it."""
        header = {
            **self.header,
            **extra,
            "fields": self.changing.values,
            "arrays": self.changing.arrays,
        }
        if not with_stream:
            return [pack(header), *self.changing.buffers]
        header["stream"] = {"fields": self.stream.values, "arrays": self.stream.arrays}
        return [pack(header), *self.changing.buffers, *self.stream.buffers]


class Encoder:
    """Turns one stream's frames into packets."""

    def __init__(self) -> None:
        self._held: list[Any] = []
        self._stream: _Section | None = None

    def encode(self, frame: Frame, stamps: Header | None = None, **extra: Any) -> Packet:
        """`stamps` replace fields of the frame, and `extra` goes into the header."""
        schema = _schema(type(frame))
        held = [type(frame), *(getattr(frame, name) for name in schema.fixed)]
        if self._stream is None or any(a is not b for a, b in zip(held, self._held, strict=False)):
            stream = _Section.of(frame, schema.fixed)
            if (
                self._stream is None
                or held[0] is not self._held[0]
                or not stream.same(self._stream)
            ):
                self._stream = stream
            self._held = held
        changing = _Section.of(frame, schema.changing)
        changing.values.update(stamps or {})
        return Packet({"type": type(frame).__name__, **extra}, changing, self._stream)


class Decoder:
    """Turns one stream's messages back into frames, whose arrays are read-only."""

    def __init__(self) -> None:
        self.stream: dict[str, Any] | None = None
        """The fixed fields: a new object whenever they change."""
        self._raw: object = None

    def decode(self, header: Header, buffers: Sequence[Buffer]) -> Frame:
        """The frame in a message; `header` comes from `unpack`."""
        try:
            kind = Frame.types.get(header["type"])
            if kind is None:
                raise WireError(f"the frame type {header['type']!r} is unknown here")
            count, stream, raw = len(header["arrays"]), self.stream, self._raw
            if "stream" in header:
                raw = (kind, header["stream"], [bytes(buffer) for buffer in buffers[count:]])
                if raw != self._raw:
                    stream = _read(kind, header["stream"], raw[2])
            if stream is None:
                raise WireError("a frame came before its stream's description")
            frame: Frame = kind(**stream, **_read(kind, header, buffers[:count]))
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise WireError(f"malformed frame: {error}") from None
        self.stream, self._raw = stream, raw
        return frame


def _read(kind: type[Frame], section: Header, buffers: Sequence[Buffer]) -> dict[str, Any]:
    """Fields that this release does not know are passed over, so that later ones may add some."""
    schema = _schema(kind)
    checked = msgspec.convert(section["fields"], schema.plain)
    values = {
        name: getattr(checked, name)
        for name in section["fields"]
        if name in kind.__dataclass_fields__
    }
    for (name, dtype, shape), buffer in zip(section["arrays"], buffers, strict=True):
        if name in schema.arrays:
            values[name] = _array(dtype, shape, buffer)
    return values


def _array(dtype: str, shape: list[int], buffer: Buffer) -> Array:
    if dtype not in _DTYPES or not all(isinstance(n, int) and 0 <= n < 1 << 31 for n in shape):
        raise WireError(f"an array of type {dtype!r} and shape {shape!r} cannot be read")
    array = np.frombuffer(memoryview(buffer).toreadonly(), dtype)
    if array.size != math.prod(shape):
        raise WireError(f"{array.size} values do not fill the shape {shape}")
    if not array.flags.aligned:
        array = array.copy()
        array.flags.writeable = False
    return array.reshape(shape)

"""Frames as messages: a versioned msgpack header, then one raw buffer for each array.

Nothing is unpickled or imported by name, and every field is checked against its annotation.
"""

import dataclasses
import math
import operator
import types
import typing
from collections.abc import Iterable, Sequence
from typing import Any

import msgpack
import msgspec
import numpy as np
import zmq

from rtfield._types import Array, per_class

from ..frames.base import OWN_PREFIX, Frame
from ..frames.handover import Keeper

VERSION = 1
MAX_HEADER_BYTES = 1 << 24

Header = dict[str, Any]
Buffer = bytes | memoryview

_DTYPES = {np.dtype(code).newbyteorder("<").str for code in "?bBhHiIqQefdFD"}
_MOST_REPEATED_BYTES = 1 << 16
_HOLDERS = (bytes, zmq.Frame, Keeper)
_NATIVE = set(map(np.dtype, _DTYPES))


class WireError(ValueError):
    """A frame cannot be encoded, or a message is not a frame that this release can read."""


@dataclasses.dataclass(frozen=True)
class _Schema:
    changing: tuple[tuple[str, Any], ...]  # (name, type) of per-frame fields; arrays are NoneType
    fixed: tuple[tuple[str, Any], ...]
    arrays: frozenset[str]
    held: Any  # takes `vars(frame)`, and returns the fixed fields' values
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
    fixed = [field.name for field in fields if field.metadata.get("fixed")]
    return _Schema(
        tuple(p[:2] for p, f in zip(plain, fields, strict=True) if not f.metadata.get("fixed")),
        tuple(p[:2] for p, f in zip(plain, fields, strict=True) if f.metadata.get("fixed")),
        arrays,
        operator.itemgetter(*fixed) if len(fixed) > 1 else lambda values: [*map(values.get, fixed)],
        msgspec.defstruct(kind.__name__, plain),
    )


def pack(header: Header) -> bytes:
    """A header as bytes, with the version."""
    return msgspec.msgpack.encode({"v": VERSION, **header}, enc_hook=_plain)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"{type(value).__name__} is not plain data")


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


def _sealed(name: str, value: Array) -> Array:
    """Return the array as immutable, C-ordered and little-endian, copying only if needed."""
    holder: Any = value.base
    if type(holder) is not bytes:
        holder = holder.base if type(holder) is np.ndarray else holder
        holder = holder.obj if type(holder) is memoryview else holder
    # An array on bytes, or on a received message, cannot be made writeable again.
    if type(holder) in _HOLDERS and value.dtype in _NATIVE:
        flags = value.flags
        if flags.c_contiguous and flags.aligned and not flags.writeable:
            return value
    if value.dtype not in _NATIVE:
        value = value.astype(value.dtype.newbyteorder("<"))
        if value.dtype.str not in _DTYPES:
            raise WireError(f"{name} is an array of {value.dtype}; only numbers can be sent")
    return np.ndarray(value.shape, value.dtype, value.tobytes())


def _seal(values: Header, kinds: Iterable[tuple[str, Any]]) -> int:
    """Convert fields in place to what decoding would give, and return their arrays' bytes.

    So a block gets the same frame by reference as it would from another process.
    """
    size = 0
    for name, kind in kinds:
        if type(value := values[name]) is kind:
            continue
        if isinstance(value, np.ndarray):
            values[name] = _sealed(name, value)
            size += value.nbytes
        elif value is not None and not _as_it_travels(value, kind):
            try:
                values[name] = msgspec.convert(msgspec.to_builtins(value, enc_hook=_plain), kind)
            except (msgspec.ValidationError, TypeError) as error:
                raise WireError(f"{name} cannot be {value!r:.60}: {error}") from None
    return size


def _as_it_travels(value: Any, kind: Any) -> bool:
    """Whether conversion can be skipped: for a float in a union with float, or an empty tuple."""
    if type(value) is tuple:
        return not value and getattr(kind, "__args__", ())[-1:] == (...,)
    return type(value) is float and type(kind) is types.UnionType and float in kind.__args__


def _section(values: Header, kinds: Iterable[tuple[str, Any]]) -> tuple[Header, list[Buffer]]:
    fields, arrays, buffers = {}, [], []
    for name, _ in kinds:
        if isinstance(value := values[name], np.ndarray):
            arrays.append((name, value.dtype.str, value.shape))
            buffers.append(value.data.cast("B") if value.size else b"")
        else:
            fields[name] = value
    return {"fields": fields, "arrays": arrays}, buffers


@dataclasses.dataclass(slots=True)
class Packet:
    """A frame that its sender can no longer change. Equal fixed fields share one `stream`."""

    frame: Frame
    stream: Header
    size: int

    def parts(self, with_stream: bool, **extra: Any) -> list[Buffer]:
        """Return the header and buffers. Set `with_stream` if the peer lacks the fixed fields."""
        kind = type(self.frame)
        header, buffers = _section(vars(self.frame), _schema(kind).changing)
        if with_stream:
            extra["stream"], more = _section(self.stream, _schema(kind).fixed)
            buffers += more
        return [pack({"type": kind._wire_name, **extra, **header}), *buffers]


class Encoder:
    """Turns one stream's frames into packets."""

    def __init__(self) -> None:
        self._kind: type[Frame] | None = None
        self._held: Sequence[Any] = ()
        self._stream: Header = {}

    def encode(self, frame: Frame, stamps: Header | None = None) -> Packet:
        """Return an immutable copy of the frame, with the fields in `stamps` replaced."""
        kind, values = type(frame), vars(frame)
        schema = _schema(kind)
        held = schema.held(values)
        if kind is not self._kind or not (
            all(map(operator.is_, held, self._held)) or all(map(_kept, held, self._held))
        ):
            stream = {name: values[name] for name, _ in schema.fixed}
            _seal(stream, schema.fixed)
            if kind is not self._kind or not all(
                map(_same, stream.values(), self._stream.values())
            ):
                self._stream = stream
            self._kind, self._held = kind, held
        copy = object.__new__(kind)
        values = {**values, **(stamps or {}), **self._stream}
        object.__setattr__(copy, "__dict__", values)
        return Packet(copy, self._stream, _seal(values, schema.changing))


def _kept(a: Any, b: Any) -> bool:
    """Whether a fixed field is unchanged. Floats compare by value, as blocks recompute them."""
    return a is b or (type(a) is type(b) is float and a == b)


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return a is b or (a.dtype, a.shape, a.tobytes()) == (b.dtype, b.shape, b.tobytes())
    return type(a) is type(b) and bool(a == b)


def has_table(frame: Frame) -> bool:
    """Whether a frame's array model is too large to be sent again with every frame."""
    return getattr(getattr(frame, "model_values", None), "nbytes", 0) > _MOST_REPEATED_BYTES


def differences(old: Any, new: Any) -> set[str]:
    """The fixed fields in which two streams differ. `None` is a stream that has not begun."""
    old, new = old or {}, new or {}
    return {name for name in old.keys() | new.keys() if not _same(old.get(name), new.get(name))}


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
            # Early recordings have a user's type under its bare name, even if that is one of ours.
            own = Frame.types.get(OWN_PREFIX + header["type"])
            if own and _fit(own, header) > _fit(kind, header):
                kind = own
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


def _fit(kind: type[Frame], header: Header) -> int:
    """Score how well a type matches a message: minus the number of fields that only one has."""
    sent = {*header["fields"], *(name for name, *_ in header["arrays"])}
    return -len(sent ^ {name for name, _ in _schema(kind).changing})


def _read(kind: type[Frame], section: Header, buffers: Sequence[Buffer]) -> dict[str, Any]:
    """Decode a section's fields. Unknown ones are ignored, so that later releases may add some."""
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
    view = memoryview(buffer).toreadonly()
    if view.nbytes != math.prod(shape) * np.dtype(dtype).itemsize:
        raise WireError(f"{view.nbytes} bytes do not fill the shape {shape}")
    array = np.frombuffer(view, dtype).reshape(shape)
    return array if array.flags.aligned else np.ndarray(shape, dtype, bytes(view))

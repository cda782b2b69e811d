"""Publishing frames to other programs and graphs, each as a self-contained msgpack map."""

import dataclasses
import time
from typing import Any

import msgpack
import msgspec
import numpy as np
import zmq

from rtfield._io.address import host_and_port
from rtfield.errors import InputError

from .. import reports
from ..frames.base import OWN_PREFIX, Frame
from ..frames.results import Sources
from . import wire
from .links import MAX_QUEUED_BYTES, open_socket

VERSION = 1

_JOINING_S = 0.3  # a subscriber that started first tries again every 0.1 to 0.2 s
_QUEUED_BYTES = 64 << 20
_PATIENCE_MS = 5000
_GRAPH = b"graph"
"""A topic that matches no message. Subscribing to it promises to disconnect after the stream's
end, so the publisher can tell when everything has been read."""
_LAST_WAIT_S = 60.0  # how long a replay waits for such a subscriber to read its queue
_TABLE_PERIOD_S = 1.0
"""How often a table of responses is sent, and so the longest that a late subscriber waits."""
_AS_BEFORE = {"kind": "as-before"}  # stands for that table in the messages between
_READ_AHEAD = 8  # messages at a subscriber; the rest wait at the publisher, which bounds them


class Publisher:
    """Publishes frames at `address`. A slow subscriber misses some, as a jump in `seq` shows.

    If `patient`, the publisher waits for slow subscribers instead, until one stalls for 5 s.
    """

    def __init__(self, address: str, patient: bool) -> None:
        self._socket = socket = open_socket(zmq.XPUB)
        self._count, self._patient, self._followed = 0, patient, False
        self._table, self._table_due = None, 0.0
        socket.sndhwm, socket.rcvhwm, socket.maxmsgsize = 1000, 1000, 4096
        socket.xpub_nodrop, socket.sndtimeo = patient, _PATIENCE_MS
        address = _endpoint(address)
        socket.ipv6 = "[" in address
        try:
            socket.bind(address)
        except zmq.ZMQError as error:
            socket.close()
            raise InputError(
                f"cannot publish at {address}: {zmq.strerror(error.errno or 0)}"
            ) from None
        time.sleep(_JOINING_S)

    def send(self, frame: Frame) -> None:
        """Publish a frame."""
        fields = {f.name: getattr(frame, f.name) for f in dataclasses.fields(frame)}
        if wire.has_table(frame):
            table, now = fields["model_values"], time.monotonic()
            if table is self._table and now < self._table_due:
                fields |= {"model": _AS_BEFORE, "model_values": None}
            else:
                self._table, self._table_due = table, now + _TABLE_PERIOD_S
        if isinstance(frame, Sources):
            self._send(reports.sources_line(frame) | {"frame": fields})
        else:
            self._send(fields | {"type": type(frame).__name__.lower()})

    def _send(self, message: dict[str, Any]) -> None:
        data = msgpack.packb(message | {"v": VERSION, "seq": self._count}, default=_plain)
        if not self._count:
            self._socket.sndhwm = min(max(_QUEUED_BYTES // len(data), 4), 1000)
        self._count += 1
        self._hear(0)
        try:
            self._socket.send(data)
        except zmq.Again:  # one has stopped reading, and is not waited for again
            self._socket.xpub_nodrop = self._patient = False
            self._socket.send(data)

    def _hear(self, timeout_ms: int) -> None:
        while self._socket.poll(timeout_ms):
            if (change := self._socket.recv())[1:] == _GRAPH:
                self._followed = bool(change[0])
            timeout_ms = 0

    def close(self) -> None:
        """Send the end, and give what is queued a moment to leave."""
        self._send({"type": "end"})
        # Once this end has closed, ZeroMQ discards what a subscriber has not yet made room for.
        until = time.monotonic() + (_LAST_WAIT_S if self._patient else 1.0)
        while self._followed and time.monotonic() < until:
            self._hear(50)
        self._socket.close(linger=1000)
        time.sleep(0.1)  # ZeroMQ sends from its own thread, which ends with the process


class Subscriber:
    """Reads what a `Publisher` sends.

    After each `receive`, `missed` counts the messages lost just before it, `ended` says that the
    stream is over, and `deserted` that the publisher has just disconnected without ending it.
    """

    def __init__(self, address: str) -> None:
        address = _endpoint(address)
        self._socket = socket = open_socket(zmq.SUB)
        socket.rcvhwm, socket.maxmsgsize = _READ_AHEAD, MAX_QUEUED_BYTES
        socket.ipv6 = "[" in address
        socket.subscribe("")
        socket.subscribe(_GRAPH)
        self._partings = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        try:
            socket.connect(address)
        except zmq.ZMQError as error:
            self.close()
            cause = zmq.strerror(error.errno or 0)
            raise InputError(f"cannot subscribe to {address}: {cause}") from None
        self._next = self.missed = 0
        self._model: dict[str, Any] = {}
        self.ended = self.deserted = False

    def receive(self, timeout_s: float) -> Frame | None:
        """Return the next frame; `None` on timeout or at the end. A bad one raises `WireError`."""
        self.missed, self.deserted, parted = 0, False, self._partings.poll(0)
        if not self._socket.poll(round(1000 * timeout_s)):
            if parted:
                self._partings.recv_multipart()
                self.deserted = self._next > 0
            return None
        try:
            message = msgpack.unpackb(self._socket.recv_multipart()[-1])
            version, seq, name = message.pop("v"), int(message.pop("seq")), message.pop("type")
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
            raise wire.WireError("it is not from a publish block") from None
        if version != VERSION:
            raise wire.WireError(
                f"version {version!r:.20} is unknown; this release reads {VERSION}"
            )
        # A publisher that was restarted counts from 0 again.
        missed = seq - self._next * (seq >= self._next)
        whole = message.get("frame") if name == "sources" else message
        as_before = isinstance(whole, dict) and whole.get("model") == _AS_BEFORE
        if as_before and not self._model:  # it is counted as missed with the next
            return None
        self.missed, self._next, self.ended = missed, seq + 1, name == "end"
        if self.ended:
            return None
        frame = _frame(str(name), whole)
        if wire.has_table(frame):
            self._model = {key: getattr(frame, key, None) for key in ("model", "model_values")}
        return dataclasses.replace(frame, **self._model) if as_before else frame

    def close(self) -> None:
        """Close the sockets."""
        self._socket.disable_monitor()
        self._partings.close(linger=0)
        self._socket.close()


def _frame(name: str, fields: Any) -> Frame:
    """Rebuild a frame from a published map, with the same checks as on an edge."""
    kinds = [k for k in Frame.types if k.removeprefix(OWN_PREFIX).lower() == name] or [name[:64]]
    if not isinstance(fields, dict):
        raise wire.WireError("it holds no whole frame; the publisher's release is too old")
    arrays = {
        key: value
        for key, value in fields.items()
        if isinstance(value, dict) and value.keys() == {"dtype", "shape", "data"}
    }
    # A user's type may share a built-in type's name, so choose the one whose fields fit best.
    known = {k: Frame.types[k].__dataclass_fields__.keys() for k in kinds if k in Frame.types}
    header = {
        "type": min(kinds, key=lambda kind: len(fields.keys() ^ known.get(kind, ()))),
        "fields": {key: value for key, value in fields.items() if key not in arrays},
        "arrays": [(key, array["dtype"], array["shape"]) for key, array in arrays.items()],
        "stream": {"fields": {}, "arrays": []},
    }
    return wire.Decoder().decode(header, [array["data"] for array in arrays.values()])


def _endpoint(address: str) -> str:
    if address.startswith("ipc://"):
        return address
    host, port = host_and_port(address)
    host = {"localhost": "127.0.0.1"}.get(host, host)
    return f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"dtype": value.dtype.str, "shape": value.shape, "data": value.tobytes()}
    return value.item() if isinstance(value, np.generic) else msgspec.to_builtins(value)

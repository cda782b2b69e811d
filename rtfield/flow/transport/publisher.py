"""Frames for programs outside the graph: each a msgpack map that needs nothing before it."""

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
from ..frames.base import Frame
from ..frames.signals import Sources
from .links import open_socket

VERSION = 1

_JOINING_S = 0.3  # a subscriber that started first tries again every 0.1 to 0.2 s
_QUEUED_BYTES = 64 << 20
_PATIENCE_MS = 5000


class Publisher:
    """A slow subscriber misses messages, as `seq` shows. If `patient`, it is first waited for."""

    def __init__(self, address: str, patient: bool) -> None:
        self._socket = socket = open_socket(zmq.XPUB)
        self._count = 0
        socket.sndhwm, socket.rcvhwm, socket.maxmsgsize = 1000, 1000, 4096
        socket.xpub_nodrop, socket.sndtimeo = patient, _PATIENCE_MS
        if not address.startswith("ipc://"):
            host, port = host_and_port(address)
            host = {"localhost": "127.0.0.1"}.get(host, host)
            socket.ipv6 = ":" in host
            address = f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"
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
        if isinstance(frame, Sources):
            self._send(reports.sources_line(frame))
        else:
            fields = {f.name: getattr(frame, f.name) for f in dataclasses.fields(frame)}
            self._send(fields | {"type": type(frame).__name__.lower()})

    def _send(self, message: dict[str, Any]) -> None:
        data = msgpack.packb(message | {"v": VERSION, "seq": self._count}, default=_plain)
        if not self._count:
            self._socket.sndhwm = min(max(_QUEUED_BYTES // len(data), 4), 1000)
        self._count += 1
        while self._socket.poll(0):
            self._socket.recv()  # a subscription
        try:
            self._socket.send(data)
        except zmq.Again:  # one has stopped reading, and is not waited for again
            self._socket.xpub_nodrop = False
            self._socket.send(data)

    def close(self) -> None:
        """Send the end, and give what is queued a moment to leave."""
        self._send({"type": "end"})
        self._socket.close(linger=1000)
        time.sleep(0.1)  # ZeroMQ sends from its own thread, which ends with the process


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"dtype": value.dtype.str, "shape": value.shape, "data": value.tobytes()}
    return value.item() if isinstance(value, np.generic) else msgspec.to_builtins(value)

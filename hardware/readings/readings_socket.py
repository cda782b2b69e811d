"""Readings that sensors or a vehicle send over ZeroMQ."""

import math
import time
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np
import zmq

from rtfield._types import Array
from rtfield.errors import InputError
from rtfield.flow import REQUIRED, Readings, setting
from rtfield.flow.transport.links import Socket, open_socket

from .source import ReadingSource

MAX_MESSAGE_BYTES = 16 << 20

_GATHER_S, _SILENCE_S = 0.05, 5.0


class ReadingsSocket(ReadingSource):
    """Receive readings as JSON or msgpack: one object in a message, or a list of them.

    One without a time gets that of its arrival.
    """

    address: str = setting(REQUIRED, "such as tcp://127.0.0.1:5557")
    bind: bool = setting(
        False, "wait there for any number of PUSH sockets; else join a PUB or PUSH"
    )

    live = True

    _sockets: tuple[Socket, ...] = ()

    def start(self) -> None:
        """Bind or connect. ZeroMQ's handshake turns away the socket that does not fit."""
        super().start()
        self._sockets = tuple(map(open_socket, [zmq.PULL, zmq.SUB][: 2 - self.bind]))
        for socket in self._sockets:
            socket.maxmsgsize, socket.rcvhwm, socket.reconnect_ivl = MAX_MESSAGE_BYTES, 10_000, 100
            socket.ipv6 = "[" in self.address
            if socket.type == zmq.SUB:
                socket.subscribe("")
            try:
                (socket.bind if self.bind else socket.connect)(self.address)
            except zmq.ZMQError as error:
                raise InputError(
                    f"cannot use {self.address}: {zmq.strerror(error.errno or 0)}"
                ) from None

    def process(self) -> Iterator[Readings | None]:
        """Yield one frame for the readings that arrive in each `_GATHER_S`."""
        polled: Any = [(socket, int(zmq.POLLIN)) for socket in self._sockets]
        doubt_at = time.monotonic() + _SILENCE_S
        while True:
            parts, until = [np.empty((0, 4))], time.monotonic() + _GATHER_S
            while (left_s := until - time.monotonic()) > 0:
                ready: Any
                for ready, _ in zmq.zmq_poll(polled, round(1000 * left_s)):
                    parts.append(self._take(ready.recv_multipart()[-1]))
            if parts[1:]:
                doubt_at = math.inf
            elif until > doubt_at:
                doubt_at = math.inf
                hint = "connect PUSH sockets to it?" if self.bind else "bind there? See --bind"
                self.warn(f"nothing has come from {self.address} yet; do the sensors {hint}")
            rows = self._without_stray_times(self._usable(np.concatenate(parts)), self._now)
            yield from self._frames(rows, most=1)
            yield None

    def _take(self, message: bytes) -> Array:
        items: Any = None
        try:
            codec = msgspec.json if message.lstrip()[:1] in b"[{" else msgspec.msgpack
            items = codec.decode(
                message.replace(b" NaN", b" null") if codec is msgspec.json else message
            )
            items = items if isinstance(items, list) else [items]
            rows = self._reader.objects(list(enumerate(items, 1)), "reading")
        except (InputError, msgspec.DecodeError, RecursionError, UnicodeError) as error:
            self.spoiled_samples += len(items or [None])
            self.warn(f"a message was left out: {error}")
            return np.empty((0, 4))
        if (columns := self._reader.columns) and not (columns.time or columns.parts):
            rows[:, 0], self._reader.clock.dated = time.time(), True
        return rows

    def close(self) -> None:
        """Close the sockets."""
        for socket in self._sockets:
            socket.close()

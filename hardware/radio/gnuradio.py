"""Samples from a GNU Radio flowgraph."""

import contextlib
import struct
import time
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import zmq

from rtfield._types import Array
from rtfield.errors import InputError
from rtfield.flow import REQUIRED, Samples, setting
from rtfield.flow.frames.handover import handed_over
from rtfield.flow.transport.links import Socket, open_socket

from ..pcm import SampleFormat
from ..samples import MAX_RATE_HZ, StreamSource
from .gnuradio_messages import MAGIC, Tag, split_tagged
from .receiver import TICK_S, Receiver

MAX_MESSAGE_BYTES = 64 << 20

_KINDS = {"pub": zmq.SUB, "push": zmq.PULL, "rep": zmq.DEALER}
_SILENCE_S = 1.0
_FIRST_TAGS_S = 3.0


class GnuRadio(StreamSource, Receiver):
    """Receive from a ZeroMQ PUB, PUSH or REP sink whose vector length is the channel count.

    With tags on, lost samples are counted, and `rx_freq` and `rx_rate` retune the chain.
    """

    address: str = setting(REQUIRED, "the sink's, such as tcp://127.0.0.1:5555")
    format: str = setting("cf32", "of the sink's items: cf32 for complex, f32 for float, s16")
    sink: Literal["auto", "pub", "push", "rep"] = setting("auto", "the sink's type")
    tags: bool | None = setting(None, "whether the sink passes tags; as its first message shows")
    key: str = setting("", "a PUB sink's filter key")

    def start(self) -> None:
        """Set the rate and the carrier, from the first message's tags if the settings lack them."""
        self._sockets: dict[Socket, str] = {}
        self._format, self._channels = SampleFormat.parse(self.format), self._width(self.address)
        self._tagged, self._asked = self.tags, 0.0
        self._tag_tuning: dict[str, float] = {}
        self._first: bytes | None = None
        self._next: int | None = None
        self._previous: tuple[int, int] | None = None
        self._widths: list[float] | None = []  # inferred vector lengths; None once one matches
        if not self.rate_hz or (self._format.iq and not self.carrier_hz):
            self._connect()
            self._first = self._receive(_FIRST_TAGS_S)
            if self._first and self._first.startswith(MAGIC) and self.tags is not False:
                with contextlib.suppress(InputError):
                    for tag in reversed(split_tagged(self._first)[1]):
                        self._tag_tuning |= _tuning(tag)
            if self._first and not self._tag_tuning:
                self.warn("no rx_rate or rx_freq tag came; to get them, start the flowgraph second")
        self._retune()

    def _retune(self) -> None:
        rate_hz, carrier_hz = self._tag_tuning.get("rx_rate"), self._tag_tuning.get("rx_freq")
        self._tune(self.address, self._channels, self._format.iq, rate_hz, carrier_hz, told=True)

    def _connect(self) -> None:
        """Open a socket for each possible sink type. ZeroMQ's handshake rejects the wrong ones."""
        for name in _KINDS if self.sink == "auto" else [self.sink]:
            self._sockets[socket := open_socket(_KINDS[name])] = name
            socket.maxmsgsize, socket.rcvhwm, socket.sndhwm = MAX_MESSAGE_BYTES, 1000, 1
            socket.reconnect_ivl, socket.ipv6, socket.immediate = (
                100,
                "[" in self.address,
                name == "rep",
            )
            if name == "pub":
                socket.subscribe(self.key)
            try:
                socket.connect(self.address)
            except zmq.ZMQError:
                raise InputError(
                    f"cannot read the address {self.address!r}; write tcp://HOST:PORT"
                ) from None

    def _receive(self, patience_s: float) -> bytes | None:
        deadline = time.monotonic() + patience_s
        while True:
            for socket, name in self._sockets.items():
                if name == "rep" and time.monotonic() > self._asked + _SILENCE_S:
                    with contextlib.suppress(zmq.Again):
                        socket.send_multipart([b"", struct.pack("<I", 1 << 16)], zmq.NOBLOCK)
                        self._asked = time.monotonic()
            polled: Any = [(socket, int(zmq.POLLIN)) for socket in self._sockets]
            ready: Any
            for ready, _ in zmq.zmq_poll(polled, round(1000 * min(patience_s, TICK_S))):
                for other in self._sockets.keys() - {ready}:
                    other.close()
                self._sockets, self._asked = {ready: self._sockets[ready]}, 0.0
                return bytes(ready.recv_multipart()[-1])
            if time.monotonic() >= deadline:
                return None

    def process(self) -> Iterator[Samples | None]:
        """Frames as they come; small messages are gathered for a moment."""
        if not self._sockets:
            self._connect()
        self._gathered: list[Array] = []
        self._missed: int | None = 0
        last = flushed = time.monotonic()
        silent, refused = False, 0
        while True:
            message, self._first = self._first or self._receive(TICK_S), None
            now = time.monotonic()
            if message is not None:
                if silent and not self._tagged:
                    self._missed = None
                last, silent = now, False
                try:
                    yield from self._take(message)
                except InputError as error:
                    refused += 1
                    if (
                        refused > 2 and self._last_received is None
                    ):  # none was ever read: a wrong setting
                        raise InputError(f"{self.address} cannot be read: {error}") from None
                    self.warn(f"a message was left out: {error}")
                    if not self._tagged:
                        self._missed = None
                if self._widths and self._widths.count(width := self._widths[0]) == 3:
                    raise InputError(
                        f"{self.address} sends {width:g} channels of {self.format}, not "
                        f"{self._channels}; see --stream-channels and --format"
                    )
            elif not silent and now - last > _SILENCE_S:
                silent = True
                self.warn(f"nothing comes from {self.address}; is its flowgraph running?")
            if now - flushed >= TICK_S or sum(map(len, self._gathered)) >= self._chunk:
                flushed = now
                yield from self._flush()
                yield None

    def _take(self, message: bytes) -> Iterator[Samples]:
        tagged = message.startswith(MAGIC) if self._tagged is None else self._tagged
        try:
            first, tags, items = split_tagged(message) if tagged else (0, [], memoryview(message))
            if len(items) % (step := self._format.size * self._channels):
                raise InputError(
                    f"{len(items)} bytes are no whole number of {self._channels} channels of "
                    f"{self.format}; see --stream-channels and --format"
                )
        except InputError:
            yield from self._flush()
            raise
        if self._tagged is None and not tagged and "pub" in self._sockets.values():
            self.warn("what a PUB sink drops cannot be counted; turn on its Pass Tags")
        self._tagged, data = tagged, self._format.decode(items, self._channels)
        if tagged:
            self._check_width(first, len(items))
        if tagged and self._next not in (None, first):
            yield from self._flush()
            self._missed = first - (self._next or 0)
        self._next, done = first + len(items) // step if tagged else None, 0
        for tag in sorted(tags, key=lambda tag: tag.index):
            if (told := self._tag_tuning | _tuning(tag)) != self._tag_tuning:
                at = min(max(tag.index - first, done), len(data))
                self._gathered.append(data[done:at])
                yield from self._flush()
                self._tag_tuning, done = told, at
                self._retune()
        self._gathered.append(data[done:])

    def _check_width(self, first: int, size: int) -> None:
        """Infer the vector length from two messages' indices. A drop between them misleads it."""
        if self._widths is not None and self._previous and first > self._previous[0]:
            width = self._previous[1] / (first - self._previous[0]) / self._format.size
            self._widths = None if width == self._channels else [*self._widths[-2:], width]
        self._previous = first, size

    def _flush(self) -> Iterator[Samples]:
        gathered, self._gathered = self._gathered, []
        if sum(map(len, gathered)):
            missed, self._missed = self._missed, 0
            yield from self._frames(handed_over(np.concatenate(gathered)), missed)

    def close(self) -> None:
        """Close the sockets."""
        for socket in self._sockets:
            socket.close()


def _tuning(tag: Tag) -> dict[str, float]:
    """The rate or frequency in a tag, by UHD's keys `rx_rate` and `rx_freq`; else empty."""
    limit = (
        {"rx_rate": MAX_RATE_HZ, "rx_freq": 1e13}.get(tag.key) if isinstance(tag.key, str) else 0
    )
    valid = limit and type(tag.value) in (int, float) and 1 <= tag.value <= limit
    return {tag.key: float(tag.value)} if valid else {}

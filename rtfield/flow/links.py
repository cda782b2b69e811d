"""Edges: a ZeroMQ ROUTER at the producer, a DEALER at each consumer, and credits between them.

A consumer lends a few credits, and gives each back when it is done with a frame. Without credit,
a replay waits; a live producer queues, and drops the oldest once it has waited too long. Frames
are numbered, so the consumer counts exactly what it missed.
"""

import contextlib
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import msgspec
import zmq

from ..errors import RunError
from . import wire
from .frames import Frame
from .network import Network, clock

MAX_QUEUED_BYTES = 256 << 20
MAX_FRAME_BYTES = 1 << 30
"""Between hosts."""

Socket = zmq.Socket[bytes]

_ENDED, _MORE, _NOW = b"end", int(zmq.SNDMORE), int(zmq.NOBLOCK)
_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)


class Edge(msgspec.Struct, frozen=True):
    """One producer's output, going to one port of a consumer.

    Between hosts it has no `address`: the producer finds a port, and the supervisor tells of it.
    """

    producer: str
    consumer: str
    key: bytes
    address: str
    credits: int
    queue_s: float
    rejoins: bool = False
    """Whether the consumer's inputs are also tied to each other elsewhere in the graph."""


def open_socket(kind: int) -> Socket:
    """A socket that neither drops nor blocks at a high-water mark, nor outstays its closing."""
    socket: Socket = zmq.Context.instance().socket(kind)
    socket.sndhwm = socket.rcvhwm = 0
    socket.linger = 0  # safe, because the end of a stream is acknowledged
    socket.reconnect_ivl = 20
    return socket


@dataclass
class _Peer:
    edge: Edge
    route: bytes = b""
    life: int = 0
    credit: int = 0
    joined: bool = False
    told: bool = False
    stream: object = None
    queue: deque[tuple[float, int, wire.Packet]] = field(default_factory=deque)
    queued_bytes: int = 0


class Outlet:
    """A producer's end of its edges."""

    def __init__(self, edges: list[Edge], seq: int = 0) -> None:
        self.socket = open_socket(zmq.ROUTER)
        self.socket.router_handover = 1  # a restarted consumer takes its own place
        self.seq = seq
        self._peers = {edge.key: _Peer(edge) for edge in edges}
        self._encoder = wire.Encoder()
        self._ending: bytes | None = None
        self._lossy = False

    def bind(self, network: Network | None) -> str:
        """Let the consumers in, and give the address for those on other hosts."""
        addresses = {peer.edge.address for peer in self._peers.values()}
        for address in addresses - {""}:
            self.socket.bind(address)
        return network.bind(self.socket) if network and "" in addresses else ""

    @property
    def joined(self) -> bool:
        """Whether every consumer is there."""
        return all(peer.joined for peer in self._peers.values())

    @property
    def backlog(self) -> bool:
        """Whether any frame waits for credit."""
        return any(peer.queue for peer in self._peers.values())

    @property
    def idle(self) -> bool:
        """Whether credits can wait for the next frame, and need not wake the producer."""
        return not self._ending and all(p.joined and not p.queue for p in self._peers.values())

    @property
    def done(self) -> bool:
        """Whether every consumer has acknowledged the end, or gone."""
        return not self._peers

    def send(self, frame: Frame, stamps: wire.Header, lossy: bool, rehearsal: bool = False) -> None:
        """Queue a frame for every consumer, and send it to those with credit."""
        self.serve()
        now = time.monotonic()
        extra: dict[str, Any] = {"sent": now, "rehearsal": True} if rehearsal else {"sent": now}
        packet = self._encoder.encode(frame, {**stamps, "seq": self.seq}, **extra)
        self.seq += not rehearsal
        self._lossy = lossy
        size = sum(map(len, packet.changing.buffers))
        for peer in self._peers.values():
            peer.queue.append((now, size, packet))
            peer.queued_bytes += size
            self._flush(peer)

    def end_rehearsal(self) -> None:
        """Tell the consumers that real frames come next. There must be no backlog."""
        for peer in self._peers.values():
            self.socket.send_multipart([peer.route, wire.pack({"signal": "curtain"})])

    def end(self) -> None:
        """End the stream, after whatever is queued."""
        self._ending = wire.pack({"signal": "end", "seq": self.seq})
        for peer in self._peers.values():
            self._flush(peer)

    def serve(self) -> None:
        """Take the messages that are waiting: greetings, credits, and last words."""
        while self.socket.get(_EVENTS) & _READABLE:  # type: ignore[operator]
            key, message = self.socket.recv(), self.socket.recv(copy=False)
            while message.more:
                message = self.socket.recv(copy=False)
            self._hear(key, message.bytes)

    def _hear(self, route: bytes, message: bytes) -> None:
        key, _, life = route.partition(b" ")
        if (peer := self._peers.get(key)) is None or not life.isdigit() or int(life) < peer.life:
            return
        peer.route, peer.life = route, int(life)
        if message == _ENDED:
            del self._peers[key]
            return
        if message:
            peer.credit = min(peer.credit + message[0], peer.edge.credits)
        else:
            peer.joined, peer.told, peer.stream, peer.credit = True, False, None, peer.edge.credits
        self._flush(peer)

    def forget(self, consumer: str) -> None:
        """Stop waiting for a consumer that has failed."""
        self._peers = {k: peer for k, peer in self._peers.items() if peer.edge.consumer != consumer}

    def _flush(self, peer: _Peer) -> None:
        oldest = time.monotonic() - peer.edge.queue_s
        while (
            self._lossy
            and len(peer.queue) > 1
            and (peer.queue[0][0] < oldest or peer.queued_bytes > MAX_QUEUED_BYTES)
        ):
            peer.queued_bytes -= peer.queue.popleft()[1]
        while peer.queue and peer.credit:
            _, size, packet = peer.queue.popleft()
            far = {} if peer.edge.address else {"clock": clock.offset_s}
            *parts, last = packet.parts(
                with_stream=packet.stream is not peer.stream, queued=len(peer.queue), **far
            )
            # The buffers are the packet's own copies, so ZeroMQ may read them at its leisure.
            for part in (peer.route, *parts):
                self.socket.send(part, _MORE, copy=False)
            self.socket.send(last, copy=False)
            peer.stream, peer.credit = packet.stream, peer.credit - 1
            peer.queued_bytes -= size
        if self._ending and peer.joined and not peer.queue and not peer.told:
            self.socket.send_multipart([peer.route, self._ending])
            peer.told = True


@dataclass
class Arrival:
    """A frame as it came: when it was sent, its fixed fields, and how many queued behind it."""

    frame: Frame
    sent: float
    stream: object
    rehearsal: bool
    size: int
    queued: int
    owed: bool = True


class Inlet:
    """A consumer's end of one edge. `seq` is the number of the frame that should come next."""

    def __init__(self, edge: Edge, live: bool, life: int = 0, seq: int = 0) -> None:
        self.edge, self.seq, self._live, self._address = edge, seq, live, edge.address
        self.socket = open_socket(zmq.DEALER)
        self.socket.routing_id = b"%s %d" % (edge.key, life)
        # Together these greet the producer on every connection, so also after it restarts.
        self.socket.probe_router = self.socket.immediate = 1
        if edge.address:
            self.socket.connect(edge.address)
        self.waiting: deque[Arrival] = deque()
        self.ended = self.rehearsed = False
        self.missed = 0
        self._decoder = wire.Decoder()
        self._owed = 0

    def follow(self, address: str, network: Network) -> None:
        """Connect to where the producer now is."""
        if address != self._address:
            if self._address:
                self.socket.disconnect(self._address)
            # A replay's connection is kept, since TCP loses nothing however long it has to wait.
            network.connect(self.socket, address, impatient=self._live)
            self._address = address

    def receive(self) -> None:
        """Take the one message that is waiting."""
        parts = [self.socket.recv(copy=False)]
        while parts[-1].more:
            parts.append(self.socket.recv(copy=False))
        try:
            self._read([part.buffer for part in parts])
        except (wire.WireError, KeyError, TypeError) as error:
            # It may have cost a credit, or described a new stream; a greeting renews both.
            self._decoder = wire.Decoder()
            self._say(b"")
            known = isinstance(error, wire.WireError)
            raise wire.WireError(str(error) if known else f"malformed header: {error}") from None

    def _read(self, parts: list[memoryview]) -> None:
        size = sum(map(len, parts))
        if size > MAX_FRAME_BYTES and not self.edge.address:
            raise wire.WireError(f"a frame of {size:,} bytes is over the limit between hosts")
        header = wire.unpack(parts[0])
        signal = header.get("signal")
        if signal == "curtain":
            self.rehearsed = True
        elif signal == "end":
            self.end(header["seq"])
            self._say(_ENDED)
        else:
            shift_s = header["clock"] - clock.offset_s if "clock" in header else 0.0
            sent, queued = header["sent"] + shift_s, header["queued"] + 0
            frame = self._decoder.decode(header, parts[1:])
            object.__setattr__(frame, "captured", frame.captured + shift_s)
            rehearsal = "rehearsal" in header
            if not rehearsal:
                if frame.seq != self.seq:
                    object.__setattr__(frame, "gap", True)
                self._miss(frame.seq - self.seq)
                self.seq = frame.seq + 1
            self.waiting.append(Arrival(frame, sent, self._decoder.stream, rehearsal, size, queued))

    def _miss(self, count: int) -> None:
        self.missed += max(count, 0)
        if count > 0 and not (self._live or self.edge.address):
            raise RunError(f"{count} frames from {self.edge.producer!r} were lost on the network")

    def end(self, sent: int) -> None:
        """The stream is over, after this many frames."""
        missed, self.seq, self.ended = sent - self.seq, max(sent, self.seq), True
        self._miss(missed)

    def release(self, arrival: Arrival) -> None:
        """Give a frame's credit back. Credits go in batches of half, to save messages."""
        self._owed += arrival.owed
        arrival.owed = False
        if 2 * self._owed >= self.edge.credits:
            self._say(bytes([self._owed]))
            self._owed = 0

    def _say(self, message: bytes) -> None:
        with contextlib.suppress(zmq.Again):  # the producer is away, and will start afresh
            self.socket.send(message, _NOW)

    def close(self) -> None:
        """Close, once the acknowledgement has had time to leave."""
        self.socket.close(linger=1000)

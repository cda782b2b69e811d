"""A producer's end of its edges."""

import time
from abc import ABC, abstractmethod
from collections import deque
from typing import Any

import zmq

from ..frames.base import Frame
from . import wire
from .links import (
    ENDED,
    MAX_QUEUED_BYTES,
    MOST_CREDITS,
    Arrival,
    Bell,
    Edge,
    Handover,
    Socket,
    open_socket,
    readable,
)
from .network import Network, clock

_TURN_FRAMES, _TURN_BYTES = 32, 2 << 20  # the largest batch for a block in the same thread
_LOSSLESS_S = 3600.0  # a queue of this length is meant never to drop a frame

_MORE = int(zmq.SNDMORE)
_send: Any = zmq.backend.Socket.send  # skips pyzmq's Python wrapper, for speed


class _Peer(ABC):
    """One consumer, and the frames that wait for its credit."""

    def __init__(self, edge: Edge) -> None:
        self.edge, self.told = edge, False
        self.queue: deque[tuple[float, wire.Packet, bool]] = deque()
        self.queued_bytes = 0

    @property
    @abstractmethod
    def joined(self) -> bool: ...

    @abstractmethod
    def offer(self, sent: float, packet: wire.Packet, rehearsal: bool, queued: int) -> bool:
        """Send a packet if there is credit, and return whether it was sent."""

    @abstractmethod
    def signal(self, name: str, seq: int) -> None: ...


class _Near(_Peer):
    def __init__(self, edge: Edge, bell: Bell) -> None:
        super().__init__(edge)
        self.shared, self._sent = Handover.of(edge), 0
        self.shared.producer = self._bell = bell

    @property
    def joined(self) -> bool:
        return self.shared.consumer is not None

    def offer(self, sent: float, packet: wire.Packet, rehearsal: bool, queued: int) -> bool:
        shared = self.shared
        shared.wanted = True  # set before the check, so that a credit returned meanwhile wakes us
        if shared.consumer is None:
            return False
        if (used := self._sent - shared.returned) >= self.edge.credits:
            batched = self.edge.roomy and shared.consumer.alarm is self._bell.alarm
            if not (batched and used < _TURN_FRAMES and used * packet.size < _TURN_BYTES):
                return False
        shared.wanted, self._sent = False, self._sent + 1
        shared.mail.append(
            Arrival(packet.frame, sent, packet.stream, rehearsal, packet.size, queued)
        )
        shared.consumer.ring()
        return True

    def signal(self, name: str, seq: int) -> None:
        self.shared.mail.append((name, seq))
        if self.shared.consumer:
            self.shared.consumer.ring()


class _Far(_Peer):
    def __init__(self, edge: Edge, socket: Socket) -> None:
        super().__init__(edge)
        self._socket, self._route, self._life = socket, b"", 0
        self._lent = self._used = 0
        self._stream: object = None

    @property
    def joined(self) -> bool:
        return bool(self._route)

    def hear(self, route: bytes, life: int, message: bytes) -> bool:
        """Handle a consumer's message. Return whether it acknowledges the stream's end."""
        if life < self._life:
            return False
        self._route, self._life = route, life
        if not message:
            self.told, self._stream, self._lent, self._used = False, None, self.edge.credits, 0
        elif len(message) == 2:
            self._used, self._lent = max(self._used - message[0], 0), min(message[1], MOST_CREDITS)
        return message == ENDED

    def offer(self, sent: float, packet: wire.Packet, rehearsal: bool, queued: int) -> bool:
        if self._used >= self._lent:
            return False
        extra: dict[str, Any] = {"sent": sent, "queued": queued}
        if rehearsal:
            extra["rehearsal"] = True
        if not self.edge.address:
            extra["clock"] = clock.offset_s
        *parts, last = packet.parts(packet.stream is not self._stream, **extra)
        # Nothing can write to these buffers, so ZeroMQ may read them at its leisure.
        for part in (self._route, *parts):
            _send(self._socket, part, _MORE, False)
        _send(self._socket, last, 0, False)
        self._stream, self._used = packet.stream, self._used + 1
        return True

    def signal(self, name: str, seq: int) -> None:
        self._socket.send_multipart([self._route, wire.pack({"signal": name, "seq": seq})])


class Outlet:
    """Sends a block's frames to all its consumers, as their credits allow.

    Consumers in this process ring `bell`. The others share `socket`, which is `None` without any.
    """

    def __init__(self, edges: list[Edge], bell: Bell, seq: int = 0) -> None:
        self.seq, self.socket = seq, None
        self._peers: dict[bytes, _Peer] = {e.key: _Near(e, bell) for e in edges if e.near}
        if far := [edge for edge in edges if not edge.near]:
            self.socket = open_socket(zmq.ROUTER)
            self.socket.router_handover = 1  # a reconnection replaces the old connection
            self._peers |= {edge.key: _Far(edge, self.socket) for edge in far}
        self._encoder = wire.Encoder()
        self._ending = self._lossy = False
        self.backlog = False
        """Whether any frame waits for credit."""
        self.idle = False
        """Whether nothing waits to be sent, so a returned credit need not wake the producer."""

    def bind(self, network: Network | None) -> str:
        """Listen for consumers. Return the address for those on other hosts, or "" if none."""
        if self.socket is None:
            return ""
        self.socket.copy_threshold = 1 << 18  # below this, zero-copy costs more than a copy
        addresses = {peer.edge.address for peer in self._peers.values() if not peer.edge.near}
        for address in addresses - {""}:
            self.socket.bind(address)
        return network.bind(self.socket) if network and "" in addresses else ""

    @property
    def joined(self) -> bool:
        """Whether every consumer has connected."""
        return all(peer.joined for peer in self._peers.values())

    @property
    def done(self) -> bool:
        """Whether every consumer has acknowledged the end, or gone."""
        return not self._peers

    @property
    def lossless_backlog(self) -> bool:
        """Whether a frame is queued for a consumer that would in effect never lose it."""
        return any(p.queue and p.edge.queue_s >= _LOSSLESS_S for p in self._peers.values())

    def next_need(self, time: float) -> float:
        """The earliest stream time, from `time` on, at which any consumer has a result due."""
        bells = [isinstance(p, _Near) and p.shared.consumer for p in list(self._peers.values())]
        return min((bell.next_need(time) if bell else time for bell in bells), default=time)

    def send(self, frame: Frame, stamps: wire.Header, lossy: bool, rehearsal: bool = False) -> None:
        """Send a frame to the consumers with credit, and queue it for the others."""
        now, self._lossy = time.monotonic(), lossy
        stamps["seq"] = self.seq
        packet = self._encoder.encode(frame, stamps)
        self.seq += not rehearsal
        for peer in self._peers.values():
            if peer.queue or not peer.offer(now, packet, rehearsal, 0):
                peer.queue.append((now, packet, rehearsal))
                peer.queued_bytes += packet.size
                self.backlog = True
        if self.backlog:
            self.serve()

    def end_rehearsal(self) -> None:
        """Tell the consumers that real frames come next. There must be no backlog."""
        for peer in self._peers.values():
            peer.signal("curtain", self.seq)

    def end(self) -> None:
        """End the stream, after whatever is queued."""
        self._ending = True
        self.serve()

    def serve(self) -> bool:
        """Send what credit allows and read consumers' messages. Return whether anything changed."""
        before = len(self._peers), self.idle
        moved = sum(map(self._flush, list(self._peers.values())))
        # Read last: ZeroMQ's descriptor is edge-triggered, and a send can clear it.
        while self.socket and readable(self.socket):
            route, message = self.socket.recv(), self.socket.recv(copy=False)
            while message.more:
                message = self.socket.recv(copy=False)
            key, _, life = route.partition(b" ")
            if isinstance(peer := self._peers.get(key), _Far) and life.isdigit():
                if peer.hear(route, int(life), message.bytes):
                    del self._peers[key]
                else:
                    moved += 1 + self._flush(peer)
        self.backlog = any(peer.queue for peer in self._peers.values())
        self.idle = not (self._ending or self.backlog) and self.joined
        return bool(moved) or before != (len(self._peers), self.idle)

    def forget(self, consumer: str) -> None:
        """Stop waiting for a consumer that has failed."""
        self._peers = {k: peer for k, peer in self._peers.items() if peer.edge.consumer != consumer}
        self.serve()

    def _flush(self, peer: _Peer) -> int:
        queue, oldest, count = peer.queue, time.monotonic() - peer.edge.queue_s, 0
        while (
            self._lossy
            and len(queue) > 1
            and (queue[0][0] < oldest or peer.queued_bytes > MAX_QUEUED_BYTES)
        ):
            peer.queued_bytes -= queue.popleft()[1].size
        while queue and peer.offer(*queue[0], len(queue) - 1):
            peer.queued_bytes, count = peer.queued_bytes - queue.popleft()[1].size, count + 1
        if self._ending and peer.joined and not queue and not peer.told:
            peer.signal("end", self.seq)
            peer.told = True
        if isinstance(peer, _Near) and peer.shared.acknowledged:
            del self._peers[peer.edge.key]
        return count

    def close(self) -> None:
        """Close the socket."""
        if self.socket:
            self.socket.close()

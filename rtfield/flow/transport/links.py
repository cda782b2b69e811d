"""Edges, and the credits that pace them.

Between processes an edge is a ZeroMQ ROUTER at the producer and a DEALER at the consumer. Within
one it is by default a `Handover`, which needs no message. A consumer lends a few credits, and gives
each back when it is done with a frame. Without credit, a replay waits; a live producer queues, and
drops the oldest once it has waited too long. Frames are numbered, so the consumer counts exactly
what it missed.
"""

import math
import os
import select
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import msgspec
import zmq

from ..frames.base import Frame

MAX_QUEUED_BYTES = 256 << 20
ENDED = b"end"
"""A consumer's last word. Its others are a greeting, which is empty, and two bytes: credits that
it gives back, and how many it now lends."""
SMALL_BYTES, MOST_CREDITS = 1 << 18, 16
"""Frames below this size may have more credits than their edge's, where that adds no delay."""

Socket = zmq.Socket[bytes]

_EVENTS, _READABLE = zmq.EVENTS, int(zmq.POLLIN)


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
    roomy: bool = False
    """Whether more small frames may be under way, while both ends share a thread."""

    @property
    def near(self) -> bool:
        """Whether its frames are handed over by reference."""
        return self.address.startswith("inproc:")


@dataclass(slots=True)
class Arrival:
    """A frame as it came: when it was sent, its fixed fields, and how many queued behind it."""

    frame: Frame
    sent: float
    stream: object
    rehearsal: bool
    size: int
    queued: int
    owed: bool = True


def open_socket(kind: int) -> Socket:
    """A socket that neither drops nor blocks at a high-water mark, nor outstays its closing."""
    socket: Socket = zmq.Context.instance().socket(kind)
    socket.sndhwm = socket.rcvhwm = 0
    socket.linger = 0  # safe, because the end of a stream is acknowledged
    socket.reconnect_ivl = 20
    return socket


def readable(socket: Socket) -> bool:
    """Whether a message waits. If none does, the socket's descriptor will tell of the next."""
    return bool(socket.get(_EVENTS) & _READABLE)  # type: ignore[operator]


class Alarm:
    """Wakes a thread that has said it is `asleep`, and waits in a `Poll`."""

    def __init__(self) -> None:
        self.descriptor, self._end = os.pipe()
        self.asleep, self.unheard = False, 0
        self._lock = threading.Lock()

    def wake(self) -> None:
        """From any thread."""
        with self._lock:
            if self.asleep:
                self.asleep, self.unheard = False, self.unheard + 1
                os.write(self._end, b".")

    def close(self) -> None:
        """From the sleeper's thread."""
        with self._lock:
            self.asleep = False
            os.close(self.descriptor)
            os.close(self._end)


class Bell:
    """Tells a block's thread, whichever that now is, that the block has news."""

    def __init__(self) -> None:
        self.rung = True
        self.kept_until = -math.inf
        """When the block last got a thread that others share. No wait before that is its fault."""
        self.free_until = -math.inf
        """Until when the block, with work at hand, need not give its thread back."""
        self.next_need: Callable[[float], float] = lambda time: time
        """From a stream time, the first at which the block has a use for its input."""
        self.alarm: Alarm | None = None

    def hang_at(self, alarm: Alarm) -> None:
        """Move to another thread."""
        self.alarm = alarm
        self.ring()

    def ring(self) -> None:
        """From any thread."""
        self.rung = True
        if (alarm := self.alarm) and alarm.asleep:
            alarm.wake()


class Poll:
    """Waits for an alarm or for sockets. ZeroMQ's own poll would ask every socket twice."""

    def __init__(self, alarm: Alarm) -> None:
        # Linux can tell of each ring once, so that its byte need not be read at once.
        self._alarm, self._edges = alarm, hasattr(select, "epoll")
        self._poll: Any = select.epoll() if self._edges else select.poll()
        self._poll.register(alarm.descriptor, select.POLLIN | (self._edges and select.EPOLLET))
        self._watched: set[int] = set()

    def watch(self, descriptors: set[int]) -> None:
        """Wait for these sockets from now on."""
        for descriptor in self._watched - descriptors:
            self._poll.unregister(descriptor)
        for descriptor in descriptors - self._watched:
            self._poll.register(descriptor, select.POLLIN)
        self._watched = descriptors

    def wait(self, timeout_s: float) -> list[int]:
        """The descriptors of the sockets that have news."""
        alarm, news = self._alarm, []
        for ready, _ in self._poll.poll(timeout_s if self._edges else 1000 * timeout_s):
            if ready != alarm.descriptor:
                news.append(ready)
            elif alarm.unheard > 64 or not self._edges:
                alarm.unheard = 0
                os.read(ready, 1 << 16)
        return news

    def close(self) -> None:
        """Before the alarm."""
        if self._edges:
            self._poll.close()


class Handover:
    """What the two ends of an edge within a process share. Each field has one writer."""

    _half_made: dict[tuple[str, bytes], "Handover"] = {}  # noqa: RUF012

    def __init__(self) -> None:
        self.mail: deque[Arrival | tuple[str, int]] = deque()
        """Frames, and signals with a count of frames."""
        self.producer: Bell | None = None
        self.consumer: Bell | None = None
        self.returned = 0
        self.wanted = self.acknowledged = False

    @classmethod
    def of(cls, edge: Edge) -> "Handover":
        """The same one, for each end in its turn."""
        key = edge.address, edge.key
        return cls._half_made.pop(key, None) or cls._half_made.setdefault(key, cls())

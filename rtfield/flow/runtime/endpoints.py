"""One block's sockets: its edges, and its control connection to the supervisor."""

import time
import types
from collections import deque
from collections.abc import Callable, Generator
from typing import Any, Literal, cast

import zmq

from rtfield.errors import RunError

from ..frames.base import Frame
from ..stepping.budget import Meter
from ..transport import wire
from ..transport.inlet import FarInlet, Inlet, NearInlet
from ..transport.links import Bell, Edge, Socket, open_socket, readable
from ..transport.network import clock
from ..transport.outlet import Outlet
from . import collector, control
from .plan import Plan

HEARTBEAT_S = 0.25
SLOW_STEP_S = 120.0
"""How long a block may take to start, prepare or finish, compiling included."""

_MOST_FED_BACK = 64  # feedback frames queued for a block; beyond this the oldest are dropped
_REPEAT_S = 10.0  # how soon the same warning may be given again


class AbortedError(BaseException):
    """The run was aborted. Not an `Exception`, so that a block's handlers cannot swallow it."""


def _descriptor(socket: Socket) -> int:
    return cast(int, socket.get(zmq.FD))


@types.coroutine
def _pause(seconds: float) -> Generator[float, None, None]:
    yield seconds


class Endpoints:
    """Serves every socket of a block whenever the block waits, and keeps the supervisor told."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.meter = plan.resume or Meter()
        self.meter.rebase(clock.offset_s)
        self._address = ""
        self.phase: Literal["new", "starting", "ready", "done"] = "new"
        self.orders: set[str] = set()
        self.pace = control.Pace()
        self.changes: deque[control.Change] = deque()
        self.gauges: Callable[[], dict[str, Any]] = dict
        self._warned: dict[str, float] = {}
        self._control = open_socket(zmq.DEALER)
        self._control.routing_id = plan.route
        if plan.network and plan.control.startswith("tcp:"):
            plan.network.connect(self._control, plan.control)
        else:
            self._control.connect(plan.control)
        self.bell, self._unread = Bell(), True
        self._watched: list[tuple[int, ...]] = []
        self._near: list[NearInlet] = []
        self._far: list[FarInlet] = []
        self.inlets: list[Inlet] = []
        self.back: Inlet | None = None
        self.fed_back: deque[Frame] = deque(maxlen=_MOST_FED_BACK)
        self.outlet = Outlet(plan.outputs, self.bell, self.meter.next_out)
        self.report()

    def open(self) -> None:
        """Bind and connect the edges."""
        self.phase = "starting"
        self._address = self.outlet.bind(self.plan.network)
        if self._address:
            self.report(SLOW_STEP_S)
        numbers = self.meter.next_in or [0] * len(self.plan.inputs)
        if len(numbers) == 1:  # so that the frame in work at a crash counts as dropped
            numbers = [self.meter.frames + self.meter.dropped]
        self.inlets = [self._inlet(*pair) for pair in zip(self.plan.inputs, numbers, strict=True)]
        self.back = self._inlet(self.plan.feedback, 0) if self.plan.feedback else None
        self._line = _descriptor(self._control)
        watched = (self._line, *(_descriptor(far.socket) for far in self._far))
        self._watched = [watched, watched]
        if self.outlet.socket:  # watched only while the outlet is not idle
            self._watched[0] = (*watched, _descriptor(self.outlet.socket))

    @property
    def descriptors(self) -> tuple[int, ...]:
        """The file descriptors of the sockets that the block now waits for."""
        return self._watched[self.outlet.idle]

    def hear(self, descriptor: int) -> None:
        """Wake the block, because this file descriptor is ready."""
        self._unread |= descriptor == self._line
        self.bell.ring()

    def _inlet(self, edge: Edge, seq: int) -> Inlet:
        if edge.near:
            self._near.append(NearInlet(edge, self.plan.live, seq, self.bell))
            return self._near[-1]
        self._far.append(FarInlet(edge, self.plan.live, seq, self.plan.life))
        return self._far[-1]

    async def wait(self, timeout_s: float = HEARTBEAT_S) -> None:
        """Yield the thread until a message arrives or the time is up, then serve the sockets."""
        pause_s = 0.0 if self.serve() else min(timeout_s, HEARTBEAT_S)
        if pause_s or time.monotonic() >= self.bell.free_until:
            await _pause(pause_s)
            self.serve()
        self.beat()

    def newer_waits(self) -> bool:
        """Whether a frame has come for the first port."""
        while self.serve():
            pass
        return bool(self.inlets[0].waiting)

    def serve(self) -> bool:
        """Receive and send whatever is possible without waiting. Return whether anything was."""
        self.bell.rung = busy = False
        for near in self._near:
            if near.mail:
                near.receive()
                busy = True
        for far in self._far:
            if readable(far.socket):
                self._receive(far)
                busy = True
        if self.back and self.back.waiting:
            self._take_back(self.back)
        if self._unread:
            while readable(self._control):
                self._obey()
                busy = True
            self._unread = False
        return busy | (not self.outlet.idle and self.outlet.serve())

    def _receive(self, inlet: FarInlet) -> None:
        try:
            inlet.receive()
        except wire.WireError as error:
            self.meter.rejected += 1
            if not self.plan.live:
                raise RunError(f"a message could not be read: {error}") from None
            self.warn("a message was dropped", f": {error}")

    def _take_back(self, back: Inlet) -> None:
        """Queue feedback, and return its credits at once, so that a loop cannot deadlock."""
        while back.waiting:
            back.release(arrival := back.waiting.popleft())
            if not arrival.rehearsal:
                self.meter.dropped += len(self.fed_back) == _MOST_FED_BACK
                self.fed_back.append(arrival.frame)

    async def until(self, condition: Callable[[], bool]) -> None:
        """Serve the sockets until the condition holds."""
        while not condition():
            await self.wait()

    def beat(self) -> None:
        """Send a heartbeat, if one is due."""
        if time.monotonic() - self._reported >= HEARTBEAT_S:
            self.meter.gauges = self.gauges()
            self.outlet.serve()  # an idle outlet would miss a consumer that reconnects
            self.report()

    def report(self, grace_s: float = 0.0) -> None:
        """Send the meter to the supervisor, and ask it to allow `grace_s` of silence."""
        meter = self.meter
        for inlet in self.inlets:
            meter.dropped, inlet.missed = meter.dropped + inlet.missed, 0
        if self.inlets:
            meter.next_in = [i.waiting[0].frame.seq if i.waiting else i.seq for i in self.inlets]
        meter.next_out = self.outlet.seq
        self._reported = time.monotonic()
        self.tell(control.Report(meter, self.phase, grace_s, self._address))

    def tell(self, message: control.Message) -> None:
        """Send something to the supervisor."""
        self._control.send(control.encode(message))
        self._unread = True  # ZeroMQ's descriptor is edge-triggered, and a send can clear it

    def warn(self, text: str, detail: str = "") -> None:
        """Warn the user, unless the same `text` was said just now."""
        now = time.monotonic()
        self._warned = {said: when for said, when in self._warned.items() if now - when < _REPEAT_S}
        if text not in self._warned:
            self._warned[text] = now
            self.tell(control.Note(text + detail))

    def _obey(self) -> None:
        message = control.decode(self._control.recv())
        if isinstance(message, control.Change):
            self.changes.append(message)
        elif isinstance(message, control.Pace):
            self.pace = message
        elif not isinstance(message, control.Order):
            return
        elif message.what == "abort":
            raise AbortedError
        elif message.what == "at":
            for far in self._far:
                if far.edge.producer == message.block and self.plan.network:
                    far.follow(message.address, self.plan.network)
        elif message.what in ("gone", "dead"):
            self.outlet.forget(message.block)
            for inlet in filter(None, [*self.inlets, self.back]):
                if message.what == "dead" and inlet.edge.producer == message.block:
                    inlet.end(message.sent)
        else:
            self.orders.add(message.what)
            if message.what == "go" and self.plan.live:
                collector.freeze()

    def close(self) -> None:
        """Send the last report, and close every socket."""
        self.phase = "done"
        for far in self._far:
            far.socket.close(linger=1000)  # so that the acknowledgement has time to leave
        self.outlet.close()
        self.report()
        self._control.close(linger=1000)

"""One block's sockets: its edges, and its line to the supervisor."""

import gc
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import zmq

from ..errors import RunError
from . import control, wire
from .budget import Meter
from .frames import Frame
from .links import Inlet, Outlet, open_socket
from .network import clock
from .plan import Plan

HEARTBEAT_S = 0.25
SLOW_STEP_S = 120.0
"""How long a block may take to start, prepare or finish, compiling included."""

_MOST_FED_BACK = 64  # frames that wait for the block; then the oldest go
_REPEAT_S = 10.0  # how soon the same warning may be given again


class AbortedError(BaseException):
    """The run was given up. No block's own handler may swallow this."""


class Station:
    """Serves every socket of a block whenever the block waits, and keeps the supervisor told."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.meter = plan.resume or Meter()
        self.meter.rebase(clock.offset_s)
        self._address = ""
        self.phase: Literal["new", "starting", "ready", "done"] = "new"
        self.orders: set[str] = set()
        self.changes: deque[control.Change] = deque()
        self.gauges: Callable[[], dict[str, Any]] = dict
        self._warned: dict[str, float] = {}
        self._control = open_socket(zmq.DEALER)
        self._control.routing_id = plan.route
        if plan.network and plan.control.startswith("tcp:"):
            plan.network.connect(self._control, plan.control)
        else:
            self._control.connect(plan.control)
        self.inlets: list[Inlet] = []
        self.back: Inlet | None = None
        self.fed_back: deque[Frame] = deque(maxlen=_MOST_FED_BACK)
        self.outlet = Outlet(plan.outputs, self.meter.next_out)
        self.report()

    def open(self) -> None:
        """Bind and connect the edges."""
        self.phase = "starting"
        self._address = self.outlet.bind(self.plan.network)
        if self._address:
            self.report(SLOW_STEP_S)
        numbers = self.meter.next_in or [0] * len(self.plan.inputs)
        if len(numbers) == 1:  # then even the frame that a predecessor died on is counted
            numbers = [self.meter.frames + self.meter.dropped]
        inlet = partial(Inlet, live=self.plan.live, life=self.plan.life)
        self.inlets = [inlet(e, seq=n) for e, n in zip(self.plan.inputs, numbers, strict=True)]
        self._serve: dict[Any, Callable[[], None]] = {
            self.outlet.socket: self.outlet.serve,
            self._control: self._obey,
            **{inlet.socket: inlet.receive for inlet in self.inlets},
        }
        if self.plan.feedback:
            self.back = inlet(self.plan.feedback)
            self._serve[self.back.socket] = self._take_back
        self._polled = [(socket, int(zmq.POLLIN)) for socket in self._serve]

    def _take_back(self) -> None:
        """Feedback's credits are returned at once, so that no loop can hold itself up."""
        assert self.back is not None
        self.back.receive()
        while self.back.waiting:
            self.back.release(arrival := self.back.waiting.popleft())
            if not arrival.rehearsal:
                self.meter.dropped += len(self.fed_back) == _MOST_FED_BACK
                self.fed_back.append(arrival.frame)

    def pump(self, timeout_s: float = HEARTBEAT_S) -> bool:
        """Serve the sockets that are ready, waiting this long for one; say whether any was."""
        ready = zmq.zmq_poll(
            self._polled[self.outlet.idle :], round(1000 * min(timeout_s, HEARTBEAT_S))
        )
        for socket, _ in ready:
            try:
                self._serve[socket]()
            except wire.WireError as error:
                self.meter.rejected += 1
                if not self.plan.live:
                    raise RunError(f"a message could not be read: {error}") from None
                self.warn("a message was dropped", f": {error}")
        self.beat()
        return bool(ready)

    def until(self, condition: Callable[[], bool]) -> None:
        """Serve the sockets until the condition holds."""
        while not condition():
            self.pump()

    def beat(self) -> None:
        """Report, if it is time to."""
        if time.monotonic() - self._reported >= HEARTBEAT_S:
            self.meter.gauges = self.gauges()
            self.report()

    def report(self, grace_s: float = 0.0) -> None:
        """Send the meter to the supervisor."""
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
        elif not isinstance(message, control.Order):
            return
        elif message.what == "abort":
            raise AbortedError
        elif message.what == "at":
            for inlet in filter(None, [*self.inlets, self.back]):
                if inlet.edge.producer == message.block and not inlet.edge.address:
                    assert self.plan.network is not None
                    inlet.follow(message.address, self.plan.network)
        elif message.what in ("gone", "dead"):
            self.outlet.forget(message.block)
            for inlet in filter(None, [*self.inlets, self.back]):
                if message.what == "dead" and inlet.edge.producer == message.block:
                    inlet.end(message.sent)
        else:
            self.orders.add(message.what)
            if message.what == "go" and self.plan.live:
                gc.freeze()  # a full collection of what the compiler left takes a tenth of a second

    def close(self) -> None:
        """Send the last report, and close every socket."""
        self.phase = "done"
        for inlet in filter(None, [*self.inlets, self.back]):
            inlet.close()
        self.outlet.socket.close()
        self.report()
        self._control.close(linger=1000)

"""Starting a graph's blocks, watching them, and seeing that all of them end."""

import contextlib
import logging
import subprocess
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import msgspec
import zmq

from rtfield import _child
from rtfield._io.text import legible
from rtfield.errors import InputError, RunError

from .. import registry
from ..block import Block, check_settings, nearest
from ..blueprint import Blueprint
from ..stepping.budget import Meter
from ..transport.links import open_socket
from . import control
from .endpoints import SLOW_STEP_S
from .node import Node, Restarts
from .plan import Addresses, Plan
from .threads import Threads
from .worker import Job, node_for

HANG_S = 3.0
"""A block that is silent this long, or for ten budgets if that is longer, is taken for hung."""

STALL_S = 1.5
"""A block that is silent this long, and for three budgets, is shown as stalled. By then any that
only shared its thread have been moved to another."""

_LAST_CHANCE_S = 30.0

_log = logging.getLogger("rtfield")


@dataclass
class Member:
    """The supervisor's record of one block."""

    plan: Plan
    block: Block
    process: str | None
    settings: dict[str, Any]
    heard: float
    restarts: Restarts
    watched: bool = True
    worker: str | None = None
    address: str = ""
    meter: Meter = field(default_factory=Meter)
    phase: str = "new"
    grace_s: float = SLOW_STEP_S
    node: Node | None = None

    @property
    def resumable(self) -> bool:
        """Whether a new instance could carry on. A file's reader would start from the top."""
        return self.block.restartable and bool(self.plan.inputs or self.block.live)


class Supervisor:
    """Owns a run. `wish` may be set from any thread, or a signal handler, to `stop` or `abort`."""

    def __init__(
        self,
        graph: Blueprint,
        plans: dict[str, Plan],
        addresses: Addresses,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.members, self._clock = {}, clock
        for name, plan in plans.items():
            placed = graph.blocks[name]
            self.members[name] = Member(
                plan, placed.block, placed.process, placed.block.settings, clock(), Restarts(clock)
            )
            if placed.process is not None:
                registry.address(type(placed.block))
        self.copies: dict[str, list[str]] = {}
        """The names of the copies of each block that is split into shards."""
        self.wish = ""
        self.error: InputError | RunError | None = None
        self.culprit: str | None = None
        """The block whose failure is `error`."""
        self.pace = self._pace_told = control.Pace()
        """May be replaced from any thread, to pause or step the recordings."""
        self.warnings: deque[str] = deque(maxlen=100)
        self._live = next(iter(plans.values())).live
        self._degrades = self._live and graph.policy == "degrade"
        self._orders: list[control.Order] = []
        self._processes = dict.fromkeys(m.process for m in self.members.values() if m.process)
        self._children: dict[str, subprocess.Popen[bytes]] = {}
        self._asked: dict[tuple[bytes, str], control.Change] = {}
        self.opened: float | None = None
        self._threads = Threads()
        self._socket = open_socket(zmq.ROUTER)
        self._socket.router_handover = 1
        for local in (True, False):
            self._socket.bind(addresses.of("control", local))

    def supervise(self) -> None:
        """Run until every block has ended. No process is left, whatever happens."""
        try:
            for process in self._processes:
                self._launch(process)
            for member in self.members.values():
                if member.process is None:
                    member.node = node_for(member.plan, member.block)
            self._threads.start([member.node for member in self.members.values() if member.node])
            looked = self._clock()
            while any(member.phase != "done" for member in self.members.values()):
                if self._socket.poll(50):
                    sender, data = self._socket.recv_multipart()[:2]
                    with contextlib.suppress(msgspec.DecodeError):
                        self._hear(sender, control.decode(data))
                now = self._clock()
                if now - looked > 1:  # the machine was paused, so silence is no sign of a hang
                    for member in self.members.values():
                        member.heard = now
                if now - looked >= 0.04:
                    looked = now
                    self._watch(now)
        except Exception as error:
            self.error = self.error or RunError(f"the run could not go on: {error!r}")
            self._order("abort")
        finally:
            self._close()

    def _close(self) -> None:
        for process in self._processes:
            self._dismiss(process)
        self._socket.close(linger=100)

    def _launch(self, process: str) -> None:
        self._renew(process)
        job = control.encode(self._jobs(process))
        self._children[process] = _child.spawn("rtfield.flow.runtime.worker", job)

    def _dismiss(self, process: str, patience_s: float = 1.0) -> None:
        if child := self._children.pop(process, None):
            _child.dismiss(child, patience_s)

    def _renew(self, process: str) -> None:
        for member in self._group(process):
            member.phase, member.heard, member.grace_s = "new", self._clock(), SLOW_STEP_S
            member.plan.life += 1

    def _jobs(self, process: str) -> list[Job]:
        group = self._group(process)
        return [Job(m.plan, registry.address(type(m.block)), m.settings) for m in group]

    def _group(self, process: str) -> list[Member]:
        return [m for m in self.members.values() if m.process == process and m.phase != "done"]

    def _tell(self, member: Member, message: control.Message) -> None:
        self._socket.send_multipart([member.plan.route, control.encode(message)])

    def _order(self, what: Any, block: str = "", sent: int = 0, address: str = "") -> None:
        """Send an order to every block, and keep it for those that start or restart later."""
        if (order := control.Order(what, block, sent, address)) not in self._orders:
            self._orders = [o for o in self._orders if (o.what, o.block) != (what, block)]
            self._orders.append(order)
            for member in self.members.values():
                self._tell(member, order)

    def _hear(self, sender: bytes, message: control.Message) -> None:
        member = self.members.get(sender.split(b" ", 2)[-1].decode(errors="replace"))
        if isinstance(message, control.Change):
            self._pass_on(sender, message)
        elif member is None or member.phase == "done" or sender != member.plan.route:
            return
        elif isinstance(message, control.Report):
            self._record(member, message)
        elif isinstance(message, control.Note):
            if self.error is None:  # warnings after a failure would only be its side effects
                self._warn(member.plan.name, message.text)
        elif isinstance(message, control.Failure):
            self._fail(member, message.text, message.bad_input)
        elif isinstance(message, control.Answer):
            self._conclude(member, message)

    def _warn(self, who: str, text: str) -> None:
        text = legible(text)
        self.warnings.append(f"{who}: {text}")
        _log.warning("%s: %s", who, text)

    def _record(self, member: Member, report: control.Report) -> None:
        if self._degrades and report.meter.late > member.meter.late + 1:
            for other in self.members.values():
                self._tell(other, control.Order("late"))
        member.meter, member.phase = report.meter, report.phase
        member.heard, member.grace_s = self._clock(), report.grace_s
        if report.address != member.address and report.address:
            member.address = report.address
            self._order("at", member.plan.name, address=report.address)
        if report.phase == "done":  # for any consumer that never heard the stream's end
            self._bury(member)
            if self._live and member.block._own_clocks:  # it may have given up a silent source
                self._order("stop")
        if report.phase == "new":
            member.grace_s = SLOW_STEP_S
            changes = [
                change for change in self._asked.values() if change.block == member.plan.name
            ]
            backlog: list[control.Message] = [*self._orders, *changes]
            for message in backlog:
                self._tell(member, message)
        if self.opened is None and all(m.phase in ("ready", "done") for m in self.members.values()):
            self.opened = self._clock()
            self._order("stop" if self.error else "go")

    def _pass_on(self, asker: bytes, change: control.Change) -> None:
        """Check a change of settings, and forward it to the block or to each of its shards."""
        families = (names for own, names in self.copies.items() if change.block in (own, *names))
        names = next(families, [change.block])
        try:
            if (member := self.members.get(names[0])) is None:
                raise InputError(f"there is no such block; {nearest(change.block, self.members)}")
            if member.phase == "done":
                raise InputError("it has ended")
            check_settings(type(member.block), member.settings | change.settings)
            for name in change.settings.keys() & {"queue_ms", *member.block.fixed_settings}:
                raise InputError(f"{name} cannot be changed while it runs")
        except InputError as error:
            self._socket.send_multipart([asker, control.encode(control.Answer(str(error)))])
            return
        for name in names:
            self._asked[asker, name] = control.Change(name, change.settings, asker)
            if self.members[name].phase != "new":
                self._tell(self.members[name], self._asked[asker, name])

    def _conclude(self, member: Member, answer: control.Answer) -> None:
        if change := self._asked.pop((answer.asker, member.plan.name), None):
            member.settings |= {} if answer.refusal else change.settings
            if all(asker != answer.asker for asker, _ in self._asked):
                self._socket.send_multipart([answer.asker, control.encode(answer)])

    def _fail(self, member: Member, text: str, bad_input: bool = False) -> None:
        name, text = member.plan.name, legible(text)
        if self.error is None:
            self.culprit = name
            self.error = (
                InputError(f"{name}: {text}")
                if bad_input
                else RunError(f"block {name!r} failed: {text}")
            )
        self._order("gone", name)
        self._order("stop")

    def _bury(self, member: Member) -> None:
        member.phase = "done"
        self._order("dead", member.plan.name, member.meter.next_out)

    @property
    def _stopping(self) -> bool:
        return control.Order("stop") in self._orders or self.wish == "abort"

    def _watch_processes(self) -> None:
        for process, child in list(self._children.items()):
            if child.poll() is not None and self._group(process) and not self._socket.poll(0):
                self._revive(process, f"its process {_child.cause_of_death(child)}")

    def _watch(self, now: float) -> None:
        if self.wish:
            self._order(self.wish)
        if (pace := self.pace) is not self._pace_told and self.opened:
            self._pace_told = pace
            for member in self.members.values():
                self._tell(member, pace)
        self._watch_processes()
        self._threads.watch()
        for member in self.members.values():
            limit_s = self._patience_s(member)
            silent_s = now - member.heard
            if (
                member.phase == "done"
                or silent_s < limit_s
                or not (member.watched or self.wish == "abort")
            ):
                continue
            if self._stopping:
                self._warn(member.plan.name, "it does not answer, so the run ends without it")
                member.meter.complete = False
                self._bury(member)
            elif self._live and self.opened:
                self._unstick(member, f"it hung for {silent_s:.0f} s")

    def stalled_s(self, name: str) -> float:
        """For how long a block has been stalled; 0 if it is not. Any thread may ask."""
        member = self.members[name]
        silent_s = self._clock() - member.heard
        allowed_s = max(STALL_S, 3 * (member.settings["budget_ms"] or 0) / 1000, member.grace_s)
        return silent_s if member.phase == "ready" and silent_s > allowed_s else 0.0

    def _patience_s(self, member: Member) -> float:
        """Seconds that a block may be silent; longer if it could not be restarted anyway."""
        if self.wish == "abort":
            return 0.5
        usual_s = max(HANG_S, (member.settings["budget_ms"] or 0) / 100, member.grace_s)
        usual_s = max(usual_s, member.block.longest_step_s)
        if not self.wish and not (self._live and member.resumable):
            return max(usual_s, _LAST_CHANCE_S)
        return usual_s

    def _unstick(self, member: Member, cause: str) -> None:
        if member.process is not None:
            self._revive(member.process, cause)
        elif member.node and member.resumable and member.restarts.allow():
            member.heard = self._clock()
            if self._threads.supersede(member.node):
                self._warn(member.plan.name, f"restarting, as {cause}")
        else:
            self._fail(member, cause)
            self._bury(member)

    def _revive(self, process: str, cause: str) -> None:
        """Start a dead or hung process again."""
        self._dismiss(process, patience_s=0)
        if self._carries_on(process, cause):
            self._launch(process)

    def _carries_on(self, process: str, cause: str) -> bool:
        """Record a restart of the process and return True; or, if none is allowed, fail the run."""
        group = self._group(process)
        possible = self._live and self.opened and all(member.resumable for member in group)
        if not possible or self._stopping or not group[0].restarts.allow():
            self._give_up(process, cause)
            return False
        self._warn(", ".join(m.plan.name for m in group), f"restarting, as {cause}")
        for member in group:
            member.meter.restarts += 1
            member.plan.resume = member.meter
        return True

    def _give_up(self, process: str, cause: str) -> None:
        for member in self._group(process):
            self._fail(member, cause)
            self._bury(member)

"""Running a block that has inputs: pairing frames, keeping its budget, and changing settings."""

import math
import operator
import time
from dataclasses import replace
from typing import Any

from rtfield.errors import InputError

from ..block import Block, check_settings, ports_of
from ..frames.base import Frame
from ..transport.links import Arrival
from . import control
from .align import Aligner
from .budget import Governor
from .endpoints import SLOW_STEP_S
from .node import Node, describe
from .plan import Plan


class BlockNode(Node):
    """Feeds a block its inputs, and passes on what it makes."""

    def __init__(self, plan: Plan, block: Block) -> None:
        super().__init__(plan, block)
        self._aligner: Aligner | None = None
        self._governor = Governor(block.degradations)
        self._last: list[Arrival] = []
        self._busy: Arrival | None = None
        self._prepared: list[object] = []
        self._skipped = False
        # What is first done after a restart may have kernels to load.
        self._cold = plan.resume is not None

    @property
    def _over(self) -> bool:
        return self._aligner is not None and self._aligner.exhausted

    def _renew(self) -> None:
        super()._renew()
        self._prepared = []
        if self._busy is not None:
            self.meter.dropped += 1
            self.station.inlets[0].release(self._busy)
            self._busy = None

    def _work(self) -> None:
        station = self.station
        ports = ports_of(type(self.block))
        sequences = [
            i
            for i, port in zip(station.inlets, ports.inputs, strict=False)
            if port in ports.sequences
        ]
        lookahead_s = None if self.plan.live else self.block.lookahead_s
        aligner = self._aligner or Aligner(
            station.inlets, sequences, lookahead_s, self.block.in_step
        )
        self._aligner, lead = aligner, station.inlets[0]
        station.until(lambda: station.outlet.joined)
        if self.plan.live and self.plan.resume is None and station.phase != "ready":
            self._rehearse(aligner)
        station.phase = "ready"
        station.report()
        while True:
            while station.changes:
                change = station.changes.popleft()
                station.tell(control.Answer(self._change(change.settings), change.asker))
            if station.fed_back:
                self._feed_back()
            arrivals = aligner.take()
            if aligner.unmatched:
                self.meter.dropped += aligner.unmatched
                self._skipped, aligner.unmatched = True, 0
            if arrivals:
                self._busy = arrivals[0]
                self._handle(arrivals)
                self._busy = None
                lead.release(arrivals[0])
                station.beat()
            elif lead.ended and aligner.exhausted:
                return
            else:
                station.pump()

    def _rehearse(self, aligner: Aligner) -> None:
        """Work through a source's made-up frames, and then forget them."""
        station, ports = self.station, ports_of(type(self.block))
        lead, in_step = station.inlets[0], self.block.in_step
        alone = all(port in ports.sequences for port in list(ports.inputs)[1:])
        while True:
            while arrivals := (
                aligner.take() if in_step else alone and lead.waiting and [lead.waiting.popleft()]
            ):
                self._prepare(arrivals)
                frames = [arrival.frame for arrival in arrivals]
                if self.block.rehearses:
                    station.report(SLOW_STEP_S)
                    for frame in self._results(self.block.process, *frames):
                        self._send(frame, _time_of(frame, frames[0]), rehearsal=True)
                elif ports.output in ports.inputs.values():
                    self._send(frames[0], {}, rehearsal=True)
                lead.release(arrivals[0])
            if not in_step:
                aligner.discard()
            if all(inlet.rehearsed or inlet.ended for inlet in station.inlets):
                break
            station.pump()
        aligner.discard()
        if self.block.rehearses and self._last:
            self._call(self.block.close)
            self._call(self.block.start)
            self._prepared = []
            self._prepare(self._last)
        station.outlet.end_rehearsal()

    def _prepare(self, arrivals: list[Arrival]) -> None:
        self._last = arrivals
        if len(self._prepared) == 1 and arrivals[0].stream is self._prepared[0]:
            return
        streams = [arrival.stream for arrival in arrivals]
        if not (self._prepared and all(map(operator.is_, streams, self._prepared))):
            for arrival, wanted in zip(
                arrivals, ports_of(type(self.block)).inputs.values(), strict=False
            ):
                if not isinstance(
                    arrival.frame, wanted | list
                ):  # a recording's type is known only now
                    raise InputError(
                        f"it needs {wanted.__name__}, but got {type(arrival.frame).__name__}"
                    )
            self._call(self.block.prepare, *(arrival.frame for arrival in arrivals), slow=True)
            self._prepared = streams
            self.station.report()

    def _handle(self, arrivals: list[Arrival]) -> None:
        block, meter, lead = self.block, self.meter, arrivals[0].frame
        live = self.plan.live
        if (
            live
            and (block.policy, self.plan.graph_policy) != ("warn", "warn")
            and self._stale(arrivals[0])
        ):
            meter.dropped += 1
            self._skipped = True
            return
        if self._skipped:
            arrivals[0].frame = lead = replace(lead, gap=True)
        self._gap |= lead.gap
        self._skipped = False
        self._prepare(arrivals)
        if self._cold:
            self.station.report(SLOW_STEP_S)
            self._cold = False

        if not live:
            self.station.baton.take()
        block.degradation = meter.degradation = self._governor.step
        began = arrivals[0].sent if live else time.monotonic()
        degraded, first = lead.degraded or block.degradation > 0, self.station.outlet.seq
        for frame in self._results(block.process, *[arrival.frame for arrival in arrivals]):
            degraded |= frame.degraded
            stamps = {"captured": lead.captured, "degraded": degraded, **_time_of(frame, lead)}
            began += self._send(frame, stamps) * (not live)
        now = time.monotonic()
        self._count_samples(lead)
        meter.degraded += block.degradation > 0 or degraded > lead.degraded
        self._busy = None
        self._account(1000 * (now - began))
        if not live:
            self.station.baton.spent(1000 * (now - began), self.station.outlet.seq - first)
        elif block.degradations:
            self._govern(now, 1000 * (now - began))
        if self._output is None:
            self._account_age(1000 * (now - lead.captured))

    def _stale(self, arrival: Arrival) -> bool:
        """Whether a policy skips this frame. The newest is never skipped, so work goes on."""
        block, plan = self.block, self.plan
        now = time.monotonic()
        spent = self._governor.step == self._governor.steps
        stale = False
        if block.budget_ms and (block.policy == "drop" or (block.policy == "degrade" and spent)):
            stale = 1000 * (now - arrival.sent) > block.budget_ms
        if plan.graph_budget_ms and plan.graph_policy == "drop" and self._output:
            stale |= 1000 * (now - arrival.frame.captured) > plan.graph_budget_ms
        while stale and self.station.pump(0):
            pass
        return stale and bool(arrival.queued or self.station.inlets[0].waiting)

    def _govern(self, now: float, latency_ms: float) -> None:
        budget_ms = self.block.budget_ms if self.block.policy == "degrade" else None
        self._governor.observe(now, latency_ms / budget_ms if budget_ms else 0.0)
        if "late" in self.station.orders:
            self.station.orders.discard("late")
            self._governor.press(now)

    def _account_age(self, age_ms: float) -> None:
        self.meter.age.add(age_ms)
        if self.plan.graph_budget_ms is not None and age_ms > self.plan.graph_budget_ms:
            self.meter.late += 1
            self._overrun("the graph's", age_ms, self.plan.graph_budget_ms, self.plan.graph_policy)

    def _change(self, changes: dict[str, Any]) -> str:
        """Apply new settings, or leave all as it was and say why not."""
        block, before = self.block, self.block.settings
        for attempt in (before | changes, before):
            try:
                vars(block).update(check_settings(type(block), attempt))
                if self._last:
                    self._prepared = []
                    self._prepare(self._last)
                break
            except Exception as error:
                if attempt is before:
                    raise
                refusal = describe(error)
        return refusal if attempt is before else ""

    def _send_last(self, frame: Frame) -> None:
        """What completes such a frame is the end of the stream, so that is its capture."""
        lead = self._last[0].frame if self._last else Frame(time=0.0)
        self._send(frame, {"captured": time.monotonic(), **_time_of(frame, lead)})


def _time_of(frame: Frame, cause: Frame) -> dict[str, Any]:
    return {"time": cause.time} if math.isnan(frame.time) else {}

"""Calling a block on its frames. With no sockets or threads, it can be tested on a fake clock."""

import math
import operator
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

from rtfield._types import is_ours
from rtfield.errors import InputError, RunError

from ..block import Block, check_settings, ports_of
from ..frames.base import Frame
from ..frames.samples import Samples
from ..transport import wire
from ..transport.links import Arrival
from .budget import Governor, Meter
from .numbering import Numbering

Inputs = Sequence[Arrival | None]
"""One call's frames, by port. `None` stands for a silent input of a `*streams` port."""
Stamped = tuple[Frame, dict[str, Any]]
"""A frame, and the fields that the runtime sets as it leaves."""

_TIMING = frozenset({"budget_ms", "policy"})


class AbandonedError(BaseException):
    """Ends a hung call that returns after its block was replaced by a new instance."""


@dataclass
class Surroundings:
    """A run's mode and budget, and the stepper's callbacks. The defaults are a plain replay."""

    live: bool = False
    graph_budget_ms: float | None = None
    graph_policy: str = "warn"
    meter: Meter = field(default_factory=Meter)
    clock: Callable[[], float] = time.monotonic
    warn: Callable[[str, str], None] = lambda text, detail: None
    """Takes a warning and its detail. Repeats are suppressed by the warning's text alone."""
    may_be_slow: Callable[[bool], None] = lambda slow: None
    """Called with True before work that may compile kernels, so that it is not taken for a hang."""
    newer_waits: Callable[[], bool] = lambda: False
    """Whether another frame has come for the first port."""
    cold: bool = False
    """Whether the process was restarted, and so had no rehearsal. The first step clears it."""


class Stepper:
    """One instance of a block: prepares it, calls it, stamps its frames and keeps its budget."""

    def __init__(self, block: Block, around: Surroundings) -> None:
        self.block, self.around, self.meter = block, around, around.meter
        self.governor = Governor(block.degradations)
        self.skipped = False
        """Whether input was dropped since the last call, so that the next frame is marked `gap`."""
        self.gap = False
        """Whether the next frame out is to be marked as following a loss."""
        self.busy = False
        """Whether a frame is in work. If the block fails now, that frame counts as dropped."""
        self.prepared = False
        self._ports = ports_of(type(block))
        self._numbering = Numbering()
        self._last: Inputs = ()
        self._streams: list[object] = []
        self._inside = self.abandoned = False
        self._lock = threading.Lock()

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call one of the block's methods. Only during such a call can the block be abandoned."""
        if self.abandoned:
            raise AbandonedError
        self._inside = True
        try:
            return function(*arguments)
        finally:
            with self._lock:
                if self.abandoned:
                    raise AbandonedError
                self._inside = False

    def abandon(self) -> bool:
        """Give up a block that is stuck in `call`, and return whether it was. Thread-safe."""
        with self._lock:
            self.abandoned = self._inside
            return self.abandoned

    def results(self, function: Callable[..., Any], *arguments: Any) -> Iterable[Frame | None]:
        """Call a block's method, and return its frames as an iterable. `None` is a heartbeat."""
        result = self.call(function, *arguments)
        if result is None or type(result) is self._ports.output:
            return () if result is None else (result,)
        return self._checked(result)

    def _checked(self, result: Any) -> Iterator[Frame | None]:
        several = hasattr(result, "__next__") or isinstance(result, list | tuple)
        steps, output = iter(result if several else (result,)), self._ports.output
        while (frame := self.call(next, steps, StopIteration)) is not StopIteration:
            if frame is not None and not (output and isinstance(frame, output)):
                promised = output.__name__ if output else "None"
                raise RunError(
                    f"it gave {type(frame).__name__}, but is annotated to give {promised}"
                )
            yield frame

    def step(self, inputs: Inputs, since: float = -math.inf) -> Iterator[Stamped | None]:
        """Process one set of inputs and yield the stamped output, unless a policy drops them.

        Live, the time that the inputs spent queued counts against the budget. Time before `since`
        does not, because other blocks then held the thread.
        """
        block, meter, around = self.block, self.meter, self.around
        if around.cold:
            self._start_cold(inputs)
        first = inputs[0] or next(filter(None, inputs))
        lead, live, clock = first.frame, around.live, around.clock
        strict = live and (block.policy, around.graph_policy) != ("warn", "warn")
        if strict and self._stale(first, since):
            meter.dropped += 1
            self.skipped = True
            return
        if self.skipped:
            first.frame = lead = replace(lead, gap=True)
        self.gap |= lead.gap
        self.skipped, self.busy = False, True
        self._prepare_for(inputs)
        if live:
            block.degradation = meter.degradation = self.governor.step
        began = max(first.sent, since) if live else clock()
        degraded, silent = lead.degraded or block.degradation > 0, True
        self.count_samples(lead)
        for frame in self.results(block.process, *[each and each.frame for each in inputs]):
            if frame is None:
                yield None
                continue
            degraded, silent = degraded or frame.degraded, False
            paused = 0.0 if live else clock()
            yield self._stamped(frame, lead, {"captured": lead.captured, "degraded": degraded})
            if not live:  # time spent waiting for consumers is not this block's latency
                began += clock() - paused
        now, self.busy = clock(), False
        self._numbering.skipped |= silent
        meter.degraded += block.degradation > 0 or degraded > lead.degraded
        self.account(latency_ms := 1000 * (now - began))
        if live and block.degradations:
            budget_ms = block.budget_ms if block.policy == "degrade" else None
            self.governor.observe(now, latency_ms / budget_ms if budget_ms else 0.0)
        if self._ports.output is None:
            self._account_age(1000 * (now - lead.captured))

    def finish(self) -> Iterator[Stamped | None]:
        """Yield the block's last frames. Their latency counts from now, the stream's end."""
        lead = next((each.frame for each in self._last if each), Frame(time=0.0))
        for frame in self.results(self.block.finish):
            stamps = {"captured": self.around.clock()}
            yield None if frame is None else self._stamped(frame, lead, stamps)

    def _stamped(self, frame: Frame, cause: Frame, stamps: dict[str, Any]) -> Stamped:
        gap, self.gap = self.gap, False
        if isinstance(frame, Samples):
            if self.follow_numbers(frame, cause) > 0:
                gap = True
            elif cause.gap and _held_from_before(frame, cause):
                gap, self.gap = False, gap
        stamps["gap"] = gap
        if math.isnan(frame.time):
            stamps["time"] = cause.time
        return frame, stamps

    def follow_numbers(self, frame: Samples, cause: Frame | None) -> int:
        """Return the jump in the output's sample numbers. Warn if a user's block is at fault."""
        jump, complaint = self._numbering.follow(frame, cause, self.meter.lost_samples)
        if complaint and not is_ours(self.block.process):
            self.block.warn(complaint)
        return jump

    def rehearse(self, inputs: Inputs) -> Iterator[Stamped]:
        """Warm up on a source's made-up frames, and yield frames for the blocks downstream."""
        self._prepare_for(inputs)
        frames, lead = [each and each.frame for each in inputs], next(filter(None, inputs)).frame
        if self.block.rehearses:
            self.around.may_be_slow(True)
            for frame in self.results(self.block.process, *frames):
                if frame is not None:
                    yield frame, {"time": lead.time} if math.isnan(frame.time) else {}
        elif self._ports.output in self._ports.inputs.values():
            yield lead, {}

    def forget_rehearsal(self) -> None:
        """Close, start and prepare the block again, so that the rehearsal leaves no state."""
        if self.block.rehearses and self._last:
            self.call(self.block.close)
            self.call(self.block.start)
            self._prepare(frozenset())

    def _start_cold(self, inputs: Inputs) -> None:
        """Allow the first call of `process` time to load its kernels."""
        self.around.cold, self.busy = False, True
        self._prepare_for(inputs)  # first, because the end of `prepare` ends any grace period
        self.busy = False
        self.around.may_be_slow(True)

    def _prepare_for(self, inputs: Inputs) -> None:
        """Call the block's `prepare`, if these are its first frames or have new fixed fields."""
        before, self._last = self._last, inputs
        if len(self._streams) == 1 and inputs[0] and inputs[0].stream is self._streams[0]:
            return
        if before:  # an input that falls silent has not changed
            # A rehearsal leaves out the `Sequence` inputs, so `before` may be shorter.
            self._last = [new or old for new, old in zip_longest(inputs, before)]
        streams = [each and each.stream for each in self._last]
        if self._streams and all(map(operator.is_, streams, self._streams)):
            return
        for each, wanted in zip(inputs, self._ports.kinds(len(inputs)), strict=True):
            # The graph's check cannot know which type of frame a recording holds.
            if each and not isinstance(each.frame, wanted | list):
                raise InputError(f"it needs {wanted.__name__}, but got {type(each.frame).__name__}")
        pairs = zip(self._streams, streams, strict=False)
        self._prepare(frozenset().union(*(wire.differences(old, new) for old, new in pairs)))
        self._streams = streams

    def _prepare(self, changed: frozenset[str]) -> None:
        self.prepared = False
        if type(self.block).what_changed is Block.what_changed:  # unless a subclass redefines it
            self.block.what_changed = changed
        self.around.may_be_slow(True)
        self.call(self.block.prepare, *(each and each.frame for each in self._last))
        self.prepared = True
        self.around.may_be_slow(False)

    def change(self, changes: dict[str, Any]) -> str:
        """Apply new settings and return "". If they fail, restore the old and return why."""
        block, before = self.block, self.block.settings
        changed = frozenset(name for name, value in changes.items() if value != before.get(name))
        # No built-in `prepare` reads the budget or policy, but a user's may, so it is always run.
        idle = changed <= _TIMING and is_ours(block.prepare)
        for attempt in (before | changes, before):
            try:
                vars(block).update(check_settings(type(block), attempt))
                if (self._last or not self._ports.inputs) and not idle:
                    self._prepare(changed or frozenset(changes))
                break
            except Exception as error:
                if attempt is before:
                    raise
                refusal = describe(error)
        return refusal if attempt is before else ""

    def _stale(self, arrival: Arrival, since: float) -> bool:
        """Whether a policy skips this frame. The newest is never skipped, so work goes on."""
        block, around = self.block, self.around
        now, stale = around.clock(), False
        spent = self.governor.step == self.governor.steps
        if block.budget_ms and (block.policy == "drop" or (block.policy == "degrade" and spent)):
            stale = 1000 * (now - max(arrival.sent, since)) > block.budget_ms
        if around.graph_budget_ms and around.graph_policy == "drop" and self._ports.output:
            stale |= 1000 * (now - arrival.frame.captured) > around.graph_budget_ms
        return stale and (bool(arrival.queued) or around.newer_waits())

    def count_samples(self, frame: Frame) -> None:
        """Count a jump in the sample numbers as lost samples, wherever upstream it happened."""
        if isinstance(frame, Samples):
            meter = self.meter
            if meter.next_sample is not None:
                expected = math.ceil(meter.next_sample * (frame.rate_hz / meter.rate_hz))
                meter.lost_samples += max(frame.start - expected, 0)
            meter.rate_hz, meter.next_sample = frame.rate_hz, frame.start + len(frame.data)

    def account(self, latency_ms: float) -> None:
        """Record one frame's latency, and apply the block's policy if it is over budget."""
        self.meter.frames += 1
        self.meter.latency.add(latency_ms)
        if self.block.budget_ms is not None and latency_ms > self.block.budget_ms:
            self.meter.overruns += 1
            self._overrun("its", latency_ms, self.block.budget_ms, self.block.policy)

    def _account_age(self, age_ms: float) -> None:
        self.meter.age.add(age_ms)
        budget_ms = self.around.graph_budget_ms
        if budget_ms is not None and age_ms > budget_ms:
            self.meter.late += 1
            self._overrun("the graph's", age_ms, budget_ms, self.around.graph_policy)

    def _overrun(self, whose: str, latency_ms: float, budget_ms: float, policy: str) -> None:
        if self.around.live:
            text = f"over {whose} budget of {budget_ms:g} ms"
            detail = f": a frame took {latency_ms:.1f} ms"
            if policy == "stop":
                raise RunError(text + detail)
            self.around.warn(text, detail)


def _held_from_before(frame: Samples, cause: Frame) -> bool:
    """Whether all of its samples are earlier than the input that they came out with."""
    return len(frame.data) > 0 and (frame.start + len(frame.data) - 1) / frame.rate_hz < cause.time


def describe(error: BaseException) -> str:
    """An error in one line; for a fault in the code, with where it was raised."""
    if isinstance(error, InputError | RunError):
        return str(error)
    where = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({Path(where.filename).name}, line {where.lineno})"

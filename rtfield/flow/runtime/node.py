"""Running one block in a thread: its life cycle, its output, and recovery from a crash."""

import contextlib
import math
import threading
import time
import traceback
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from rtfield.errors import InputError, RunError

from ..block import Block, plain, ports_of
from ..frames.base import Frame
from ..frames.signals import Samples
from . import control
from .endpoints import SLOW_STEP_S, AbortedError, Station
from .plan import Plan

MAX_RESTARTS = 5
RESTART_WINDOW_S = 60.0


class _SupersededError(BaseException):
    """This thread was taken for hung, and another now has the sockets."""


class Restarts:
    """Allows `MAX_RESTARTS` within any `RESTART_WINDOW_S`."""

    def __init__(self) -> None:
        self._times: deque[float] = deque(maxlen=MAX_RESTARTS)

    def allow(self) -> bool:
        """Count one more, if it is within the bound."""
        now = time.monotonic()
        if len(self._times) == MAX_RESTARTS and now - self._times[0] < RESTART_WINDOW_S:
            return False
        self._times.append(now)
        return True


class Node(ABC):
    """A block at work."""

    def __init__(self, plan: Plan, block: Block) -> None:
        self.plan, self.block = plan, block
        self.station = Station(plan)
        self.meter = self.station.meter
        self._output = ports_of(type(block)).output
        self._restarts = Restarts()
        self._gap = plan.resume is not None
        self._inside = False
        self._handover = threading.Lock()
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        """Begin, in a new thread."""
        self.station.open()
        self._spawn(fresh=True)

    def supersede(self) -> bool:
        """Leave a thread that is stuck in the block's code to its fate, and go on in a new one."""
        with self._handover:
            if stuck := self._inside:
                self._inside = False
                self._spawn(fresh=False)
        return stuck

    def _spawn(self, fresh: bool) -> None:
        self._thread = threading.Thread(
            target=self._main, args=(fresh,), name=f"block {self.plan.name}", daemon=True
        )
        self._thread.start()

    def _main(self, fresh: bool) -> None:
        with contextlib.suppress(_SupersededError):
            with contextlib.suppress(AbortedError):
                try:
                    if not fresh:
                        self._renew()
                    self._live_out()
                except (Exception, SystemExit) as error:
                    self.station.tell(
                        control.Failure(describe(error), isinstance(error, InputError))
                    )
                self.station.outlet.end()
                while not self.station.outlet.done:
                    with contextlib.suppress(RunError):  # of an input, which no longer matters
                        self.station.pump()
            self.station.close()

    def _live_out(self) -> None:
        """Run the block to the end of its stream; live, through a bounded number of crashes."""
        while True:
            self.block.paced = self.plan.live
            self.block._notify = self.station.warn  # type: ignore[method-assign,assignment]
            self.block._note_loss = self._note_loss  # type: ignore[method-assign]
            try:
                self._call(self.block.start, slow=True)
                self.station.gauges = lambda: plain(self.block.gauges())
                self._work()
                self.meter.gauges = self.station.gauges()
                self.station.report(SLOW_STEP_S)
                for frame in self._results(self.block.finish):
                    self._send_last(frame)
                self.station.outlet.end()  # closing may take a while
                return
            except (InputError, RunError):
                raise
            except Exception as error:
                running = self.plan.live and self.station.phase == "ready" and not self._over
                if not (running and self.block.restartable and self._restarts.allow()):
                    raise
                self.station.tell(control.Note(f"restarting after {describe(error)}"))
            finally:
                if threading.current_thread() is self._thread:
                    self.station.gauges = self.meter.gauges.copy
                    self._call(self.block.close)
            self._renew()

    def _note_loss(self) -> None:
        self.meter.complete = False

    def _renew(self) -> None:
        """Replace the block with a new one of the same settings."""
        self.block = type(self.block)(**self.block.settings)
        self.meter.restarts += 1
        self._gap = True

    @property
    @abstractmethod
    def _over(self) -> bool:
        """Whether the stream has ended, so that a restart has nothing to go on with."""

    @abstractmethod
    def _work(self) -> None: ...

    @abstractmethod
    def _send_last(self, frame: Frame) -> None: ...

    def _call(self, function: Callable[..., Any], *arguments: Any, slow: bool = False) -> Any:
        """Run the block's own code, which is where a thread can hang."""
        if slow:
            self.station.report(SLOW_STEP_S)
        self._inside = True
        try:
            return function(*arguments)
        finally:
            with self._handover:
                if threading.current_thread() is not self._thread:
                    raise _SupersededError
                self._inside = False

    def _results(self, function: Callable[..., Any], *arguments: Any) -> Iterable[Frame]:
        """What one of the block's methods returns or yields, checked against its output port."""
        result = self._call(function, *arguments)
        if result is None or type(result) is self._output:
            return () if result is None else (result,)
        return self._beating(self._steps(result))

    def _beating(self, steps: Iterator[Frame | None]) -> Iterator[Frame]:
        for frame in steps:
            if frame is None:
                self.station.beat()
            else:
                yield frame

    def _steps(self, result: Any) -> Iterator[Frame | None]:
        several = hasattr(result, "__next__") or isinstance(result, list | tuple)
        steps = iter(result if several else (result,))
        while (frame := self._call(next, steps, StopIteration)) is not StopIteration:
            if frame is not None and not (self._output and isinstance(frame, self._output)):
                promised = self._output.__name__ if self._output else "None"
                raise RunError(
                    f"it gave {type(frame).__name__}, but is annotated to give {promised}"
                )
            yield frame

    def _send(self, frame: Frame, stamps: dict[str, Any], rehearsal: bool = False) -> float:
        """Pass a frame on, and return the seconds spent waiting for a consumer's credit."""
        station, lossy = self.station, self.plan.live and not rehearsal
        if not rehearsal:
            stamps["gap"], self._gap = self._gap or stamps.get("gap", False), False
        station.outlet.send(frame, stamps, lossy, rehearsal)
        if not station.outlet.backlog:
            return 0.0
        began = time.monotonic()
        while station.outlet.backlog and (station.pump(0) if lossy else (station.pump() or True)):
            pass
        if not self.plan.live:
            station.baton.take()
        return time.monotonic() - began

    def _feed_back(self) -> float:
        """Give the block the feedback that has come, and return the latest's time."""
        latest = -math.inf
        while self.station.fed_back:
            self._call(self.block.feedback, frame := self.station.fed_back.popleft())
            latest = frame.time
        return latest

    def _count_samples(self, frame: Frame) -> None:
        """A jump in the samples' numbers is a loss, wherever it happened."""
        if isinstance(frame, Samples):
            if self.meter.next_sample is not None:
                expected = round(self.meter.next_sample * frame.rate_hz / self.meter.rate_hz)
                self.meter.lost_samples += max(frame.start - expected, 0)
            self.meter.rate_hz = frame.rate_hz
            self.meter.next_sample = frame.start + len(frame.data)

    def _account(self, latency_ms: float) -> None:
        """Hold one frame's latency against the budget."""
        self.meter.frames += 1
        self.meter.latency.add(latency_ms)
        if self.block.budget_ms is not None and latency_ms > self.block.budget_ms:
            self.meter.overruns += 1
            self._overrun("its", latency_ms, self.block.budget_ms, self.block.policy)

    def _overrun(self, whose: str, latency_ms: float, budget_ms: float, policy: str) -> None:
        if self.plan.live:
            text = f"over {whose} budget of {budget_ms:g} ms"
            detail = f": a frame took {latency_ms:.1f} ms"
            if policy == "stop":
                raise RunError(text + detail)
            self.station.warn(text, detail)


def describe(error: BaseException) -> str:
    """An error in one line; for a fault in the code, with where it was raised."""
    if isinstance(error, InputError | RunError):
        return str(error)
    where = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({Path(where.filename).name}, line {where.lineno})"

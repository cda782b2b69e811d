"""Running a block that has no inputs."""

import dataclasses
import math
import time

from rtfield.errors import InputError

from ..frames.base import Frame
from ..frames.samples import Samples
from ..stepping.gather import gathered
from . import control
from .node import Node

_OPENING_S = 2.0  # a device's start-up time that does not count towards the run's duration
_FOREVER_S = 1e12  # longer than any frame, but finite, so that it can be rounded to samples
_SLACK_S = 0.25  # added to the wall-clock limit, so that normally the sample count ends a run
_STEP_S = 0.1  # of samples in one step of a paused recording: the usual time between results


class SourceNode(Node):
    """Runs a source: flat out in a replay, paced with `realtime`, or on a device's own clock."""

    _drained = False
    _previous = math.inf
    _epoch_s = 0.0
    _paused_at: float | None = None  # the stream time at which a recording's clock stands
    _steps = 0

    @property
    def _over(self) -> bool:
        return self._drained or not self.block.live

    async def _work(self) -> None:
        endpoints = self.endpoints
        self.meter.total_seconds = min(
            filter(None, (self.block.length_s, self.plan.duration_s)), default=None
        )
        if endpoints.phase != "ready":
            await self._open()
        shift: int | None = None if self.meter.restarts else 0
        began = opening = time.monotonic()
        spoiled, stopped = 0, "stop" in endpoints.orders
        frames = () if stopped else self.stepper.results(self.block.process)
        if self.plan.live and self.block._gathers():
            frames = gathered(frames, endpoints.outlet.next_need)
        for frame in frames:
            self.meter.lost_samples += self.block.spoiled_samples - spoiled
            spoiled = self.block.spoiled_samples
            if isinstance(frame, Samples) and shift != 0:
                shift = self._shift(frame) if shift is None else shift
                frame = dataclasses.replace(frame, start=frame.start + shift)
            if frame is not None and self.meter.opened is None:
                self.meter.opened = time.monotonic() - frame.seconds
            if self.plan.duration_s is not None:
                left_s = self._left_s(self.plan.duration_s, frame, opening)
                if left_s <= 0 or (
                    frame is not None and (frame := frame.head(min(left_s, _FOREVER_S))) is None
                ):
                    break
            if frame is not None:
                await self._emit(frame, began)
                await self._await_feedback(frame.time)
            await endpoints.wait(0)
            self._feed_back()
            while endpoints.changes:
                change = endpoints.changes.popleft()
                refusal = "a source cannot be changed while it runs"
                if change.settings and change.settings.keys() <= {*self.block._live_settings}:
                    refusal = self.stepper.change(change.settings)
                endpoints.tell(control.Answer(refusal, change.asker))
            if stopped := "stop" in endpoints.orders:
                break
            began = time.monotonic()
        self.meter.lost_samples += self.block.spoiled_samples - spoiled
        self.meter.complete &= self.block.live or not stopped
        self._drained = True

    async def _await_feedback(self, since: float) -> None:
        """Wait for feedback up to stream time `since`, so that a replay is repeatable.

        After one timeout the source stops waiting for the rest of the run.
        """
        endpoints, deadline = self.endpoints, time.monotonic() + self.block.patience_s
        while endpoints.back and self.block.patience_s and self._feed_back() < since:
            if endpoints.back.ended or "stop" in endpoints.orders:
                return
            if time.monotonic() > deadline:
                endpoints.warn(
                    f"no feedback came in {self.block.patience_s:g} s, so it goes on without"
                )
                self.block.patience_s = 0.0
            await endpoints.wait()

    async def _open(self) -> None:
        """Wait until the whole graph has started and, if live, has been warmed by a rehearsal."""
        endpoints = self.endpoints
        await endpoints.until(lambda: endpoints.outlet.joined)
        if self.plan.live and self.plan.resume is None:
            for frame in self.stepper.results(lambda: iter(self.block.rehearsal())):
                if frame is not None:
                    await self._send(frame, {}, rehearsal=True)
            endpoints.outlet.end_rehearsal()
        endpoints.phase = "ready"
        endpoints.report()
        await endpoints.until(lambda: bool(endpoints.orders & {"go", "stop"}))

    def _left_s(self, duration_s: float, frame: Frame | None, opening: float) -> float:
        """Seconds left to run: of signal for a recording; for a device, outages count too."""
        if not self.block.live:
            return duration_s - self.meter.signal_seconds
        if time.monotonic() - (self.meter.opened or opening + _OPENING_S) > duration_s + _SLACK_S:
            return 0.0
        return duration_s - (frame.time if isinstance(frame, Samples) else 0.0)

    def _shift(self, first: Samples) -> int:
        """The offset for a restarted source's sample numbers, so its outage counts as lost."""
        if self.meter.origin is None:
            return 0
        end = round(((first.captured or time.monotonic()) - self.meter.origin) * first.rate_hz)
        return max(end - len(first.data), self.meter.next_sample or 0) - first.start

    def _due(self, frame: Frame) -> float:
        """When a paced recording's frame is to leave. A pause stops its clock; a step moves it."""
        meter, pace, now = self.meter, self.endpoints.pace, time.monotonic()
        assert meter.origin is not None
        if self._paused_at is not None:
            meter.origin = now - self._paused_at
        if not pace.paused:
            self._paused_at, self._steps = None, pace.steps
            return meter.origin + frame.end
        if self._paused_at is None:  # a source that is behind its clock must stop too
            self._paused_at = min(now - meter.origin, math.nextafter(frame.end, -math.inf))
        if frame.end > self._paused_at and pace.steps > self._steps:
            self._steps += 1
            self._paused_at = max(frame.end, self._paused_at + _STEP_S * isinstance(frame, Samples))
        return now if frame.end <= self._paused_at else math.inf

    async def _emit(self, frame: Frame, began: float) -> None:
        meter, now = self.meter, time.monotonic()
        if self.plan.live and math.isnan(frame.time):
            raise InputError("to run live, a source must give each frame a time")
        captured = (frame.captured or now) if self.block.live else now
        if self.block.live:
            meter.origin, began = captured - frame.end, captured
        elif self.plan.live:
            if meter.origin is None:
                meter.origin = now - frame.end + min(frame.seconds, 1.0)
            # Reading far ahead of a slow consumer would put its results out of a pause's reach.
            while self.endpoints.outlet.lossless_backlog and "stop" not in self.endpoints.orders:
                await self.endpoints.wait()
            while (due := self._due(frame)) > (now := time.monotonic()):
                if "stop" in self.endpoints.orders:
                    return
                await self.endpoints.wait(due - now)
            captured = began = due
        lost = meter.lost_samples
        self.stepper.count_samples(frame)
        if isinstance(frame, Samples):
            self.stepper.follow_numbers(frame, None)
        # A frame of results has no length of its own, but stands for the time since the last.
        step_s = 0.0 if isinstance(frame, Samples) else max(0.0, frame.time - self._previous)
        meter.signal_seconds += frame.seconds or step_s
        self._previous = frame.time
        self.stepper.account(1000 * (time.monotonic() - began))
        gap, self.stepper.gap = self.stepper.gap or frame.gap or meter.lost_samples > lost, False
        stamps = {"captured": captured, "gap": gap}
        if self.block.live and isinstance(frame, Samples) and frame.epoch_s is None:
            self._epoch_s = self._epoch_s or time.time() - (now - captured) - frame.end
            stamps["epoch_s"] = self._epoch_s
        await self._send(frame, stamps)

    async def _finish(self) -> None:
        for frame in self.stepper.results(self.block.finish):
            if frame is None:
                self.endpoints.beat()
            else:
                await self._emit(frame, time.monotonic())

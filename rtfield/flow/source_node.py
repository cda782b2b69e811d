"""Running a block that has no inputs."""

import dataclasses
import time

from . import control
from .frames import Frame, Samples
from .node import Node


class SourceNode(Node):
    """Draws frames from a source: as fast as they are taken, at their own pace, or as they come."""

    _drained = False

    @property
    def _over(self) -> bool:
        return self._drained or not self.block.live

    def _work(self) -> None:
        station = self.station
        self.meter.total_seconds = min(
            filter(None, (self.block.length_s, self.plan.duration_s)), default=None
        )
        if station.phase != "ready":
            self._open()
        shift: int | None = None if self.meter.restarts else 0
        began = time.monotonic()
        for frame in () if "stop" in station.orders else self._steps(self.block.process):
            if frame is not None and self.plan.duration_s is not None:
                frame = frame.head(self.plan.duration_s - self.meter.signal_seconds)
                if frame is None:
                    break
            if isinstance(frame, Samples) and shift != 0:
                shift = self._shift(frame) if shift is None else shift
                frame = dataclasses.replace(frame, start=frame.start + shift)
            if frame is not None:
                self._emit(frame, began)
            while station.pump(0):
                pass
            while station.changes:
                refusal = "a source cannot be changed while it runs"
                station.tell(control.Answer(refusal, station.changes.popleft().asker))
            if "stop" in station.orders:
                break
            began = time.monotonic()
        self._drained = True

    def _open(self) -> None:
        """Wait for every consumer; live, rehearse, and wait until the whole graph is warm."""
        station = self.station
        station.until(lambda: station.outlet.joined)
        if self.plan.live and self.plan.resume is None:
            for frame in self._results(lambda: iter(self.block.rehearsal())):
                self._send(frame, rehearsal=True)
            station.outlet.end_rehearsal()
        station.phase = "ready"
        station.report()
        station.until(lambda: not self.plan.live or bool(station.orders & {"go", "stop"}))

    def _shift(self, first: Samples) -> int:
        """Where a restarted source's samples belong, so that the outage counts as lost."""
        if self.meter.origin is None:
            return 0
        end = round(((first.captured or time.monotonic()) - self.meter.origin) * first.rate_hz)
        return max(end - len(first.data), self.meter.next_sample or 0) - first.start

    def _emit(self, frame: Frame, began: float) -> None:
        meter, now = self.meter, time.monotonic()
        captured = (frame.captured or now) if self.block.live else now
        if self.block.live:
            meter.origin, began = captured - frame.end, captured
        elif self.plan.live:
            if meter.origin is None:
                meter.origin = now - frame.end + min(frame.seconds, 1.0)
            captured = began = meter.origin + frame.end
            while (left := captured - time.monotonic()) > 0:
                if "stop" in self.station.orders:
                    return
                self.station.pump(left + 5e-4)
        lost = meter.lost_samples
        self._count_samples(frame)
        meter.signal_seconds += frame.seconds
        self._account(1000 * (time.monotonic() - began))
        self._send(frame, captured=captured, gap=frame.gap or meter.lost_samples > lost)

    def _send_last(self, frame: Frame) -> None:
        self._emit(frame, time.monotonic())

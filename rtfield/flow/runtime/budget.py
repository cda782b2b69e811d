"""Measuring blocks against their budgets."""

import math
from collections.abc import Iterable
from typing import Any

import msgspec

from ..summary import BlockSummary

_BINS_PER_E = 100  # so a quantile is good to 1 %, in bounded memory


class Latencies(msgspec.Struct):
    """A histogram of durations."""

    counts: dict[int, int] = {}
    longest_ms: float = 0.0

    def add(self, milliseconds: float) -> None:
        """Count one."""
        index = math.ceil(_BINS_PER_E * math.log(max(milliseconds, 1e-3)))
        self.counts[index] = self.counts.get(index, 0) + 1
        self.longest_ms = max(self.longest_ms, milliseconds)

    def quantile(self, share: float) -> float:
        """The duration in milliseconds that this share did not exceed; 0 if there were none."""
        left = share * sum(self.counts.values())
        for index in sorted(self.counts):
            left -= self.counts[index]
            if left <= 0:
                return round(min(math.exp(index / _BINS_PER_E), self.longest_ms), 3)
        return 0.0

    @property
    def totals(self) -> tuple[int, float]:
        """How many there were, and their sum in milliseconds."""
        parts = (count * math.exp((i - 0.5) / _BINS_PER_E) for i, count in self.counts.items())
        return sum(self.counts.values()), sum(parts)

    @classmethod
    def of_all(cls, parts: Iterable["Latencies"]) -> "Latencies":
        """Several histograms as one."""
        total = cls()
        for part in parts:
            total.longest_ms = max(total.longest_ms, part.longest_ms)
            for index, count in part.counts.items():
                total.counts[index] = total.counts.get(index, 0) + count
        return total


class Meter(msgspec.Struct):
    """All that a block's runner counts; enough, too, for a successor to carry on from."""

    frames: int = 0
    dropped: int = 0
    overruns: int = 0
    degraded: int = 0
    degradation: int = 0
    restarts: int = 0
    rejected: int = 0
    latency: Latencies = msgspec.field(default_factory=Latencies)
    age: Latencies = msgspec.field(default_factory=Latencies)
    late: int = 0
    signal_seconds: float = 0.0
    total_seconds: float | None = None
    lost_samples: int = 0
    complete: bool = True  # until a loss that no count shows
    next_sample: int | None = None
    rate_hz: float = 1.0
    next_in: list[int] = []
    next_out: int = 0
    opened: float | None = None  # the clock when a live stream began
    origin: float | None = None  # the clock at stream time zero
    offset_s: float = 0.0  # from that clock to the runner's
    gauges: dict[str, Any] = {}

    def rebase(self, offset_s: float) -> None:
        """Take its times to the clock with this offset."""
        shift_s, self.offset_s = self.offset_s - offset_s, offset_s
        self.opened, self.origin = (t and t + shift_s for t in (self.opened, self.origin))

    def summary(self, budget_ms: float | None, worker: str | None) -> "BlockSummary":
        """What the user is told of it."""
        p50, p99, longest = (self.latency.quantile(share) for share in (0.5, 0.99, 1))
        return BlockSummary(
            self.frames, self.dropped, self.overruns, budget_ms, p50, p99, longest,
            self.degraded, self.degradation, self.restarts, self.rejected, worker,
        )  # fmt: skip


class Governor:
    """Chooses how many of its `steps` of quality a block gives up."""

    def __init__(self, steps: int) -> None:
        self.steps, self.step = steps, 0
        self._load = 0.0
        self._changed = self._pressed = -math.inf
        self._probing = False
        self._patience_s = 1.0

    def observe(self, now: float, load: float) -> None:
        """Take a frame's latency over its budget. One late frame alone costs no quality."""
        self._load += 0.25 * (min(load, 2.5) - self._load)
        if self._load > 1:
            self.press(now)
        elif self._load > 0.7 or load > 1:
            self._pressed = now
        elif now - max(self._changed, self._pressed) > (1.0 if self._probing else self._patience_s):
            if self._probing:
                self._patience_s = 1.0
            self._probing = self.step > 0
            self.step, self._changed = max(self.step - 1, 0), now

    def press(self, now: float) -> None:
        """Give up one more step, unless the last has had no time to tell."""
        self._pressed = now
        if self.step < self.steps and (self._probing or now - self._changed > 0.15):
            if self._probing:  # it was too soon to recover
                self._patience_s = min(2 * self._patience_s, 4.0)
            self.step, self._changed, self._probing = self.step + 1, now, False

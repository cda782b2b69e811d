"""From spectra to covariances."""

import math
from collections.abc import Callable, Iterator
from typing import Literal

from rtfield import array
from rtfield._types import Array
from rtfield.array import defaults
from rtfield.errors import InputError
from rtfield.flow import Block, Covariances, Spectra, setting

MAX_WINDOW_BYTES = 2 << 30


class Covariance(Block):
    """Covariance in each band, over a sliding window or with exponential forgetting."""

    rate: float | None = setting(None, "results a second, for the blocks that follow; 10", above=0)
    window_s: float | None = setting(
        None, "length of a look; what suits the array", above=0, most=1e12
    )
    looks: int | None = setting(None, "looks for each result; what suits the array", least=1)
    window: Literal["sliding", "exponential"] = setting("sliding", "the window's shape")

    rehearses = by_band = True
    _looked_at: int | None = None  # the hop at which the last look ended
    _first_hop = 0

    def prepare(self, spectra: Spectra) -> None:
        """Set the window's length and the times of the looks."""
        hop_s = spectra.hop_s
        self._period_s = 1 / self.rate if self.rate else max(0.1, hop_s)
        iq = spectra.carrier_hz is not None
        window_s, looks = defaults.looks(len(spectra.positions), hop_s, self._period_s, iq)
        self._looks = self.looks or looks
        if self._period_s / self._looks < hop_s * (1 - 1e-9):
            raise InputError(
                f"the rate can be at most {1 / hop_s / self._looks:g} a second here; "
                "for more, shorten the stft's hop"
            )
        self._hops = max(round((self.window_s or window_s) / hop_s), 1)
        self._window_s = self._hops * hop_s
        self._estimator: array.SlidingCovariance | array.ExponentialCovariance
        if self.window == "exponential":
            # Half the length gives the sliding window's centre and number of snapshots.
            self._estimator = array.ExponentialCovariance(self._hops / 2, spectra.overlap)
        elif self._hops * spectra.data[0].nbytes > MAX_WINDOW_BYTES:
            raise InputError(
                'a sliding window this long takes over 2 GB; set window = "exponential"'
            )
        else:
            self._estimator = array.SlidingCovariance(self._hops, spectra.overlap)
        self._latest, self._next_hop, self._looked_at = spectra, -1, -1

    def process(self, spectra: Spectra) -> Iterator[Covariances]:
        """Each look that ends within these spectra. A gap empties the window."""
        self._latest = spectra
        if spectra.start != self._next_hop:
            self._estimator.reset()
            self._next_hop = self._first_hop = spectra.start
            self._look = max(math.floor(spectra.time / self._period_s * self._looks) - 1, 0)
        full = self._first_hop + self._hops
        while self._due(self._look + 1) <= full:
            self._look += 1
        while (end := max(self._due(self._look), full)) <= spectra.start + len(spectra.data):
            self._add(spectra.data[self._next_hop - spectra.start : end - spectra.start])
            self._next_hop = end
            yield self._frame(self._look, self._hops)
            self._look += 1
        self._add(spectra.data[self._next_hop - spectra.start :])
        self._next_hop = spectra.start + len(spectra.data)

    def _add(self, data: Array) -> None:
        if isinstance(self._estimator, array.SlidingCovariance) and not data.flags.writeable:
            self._estimator._hold(data, len(data))  # a frame that has been sent cannot change
        else:
            self._estimator.add(data)

    def finish(self) -> Iterator[Covariances]:
        """Yield a last look if half its interval has passed, or if there has been none."""
        if self._looked_at is None or self._next_hop < 0:
            return
        hops = min(self._next_hop - self._first_hop, self._hops)
        unseen_s = (self._next_hop - self._looked_at) * self._latest.hop_s
        if self._looked_at < 0 or (
            hops == self._hops and 2 * unseen_s * self._looks >= self._period_s
        ):
            yield self._frame(self._look, hops)

    def _next_need(self, time: float, onward: Callable[[float], float]) -> float:
        """That of the hop which ends the next look, or a later one if that is the first of use."""
        if self._next_hop - self._first_hop < self._hops:  # the first comes as the window fills
            return time
        step_s = self._period_s / self._looks
        look = max(math.floor((time - self._hops / 2 * self._latest.hop_s) / step_s) - 2, 0)
        while self._time(self._due(look) - 1) < time:
            look += 1
        look = max(look, math.floor(onward((look + 0.5) * step_s) / step_s - 0.25))
        return self._time(self._due(look) - 1)

    def _time(self, hop: float) -> float:
        return self._latest.time + (hop - self._latest.start) * self._latest.hop_s

    def _due(self, look: int) -> int:
        """The hop at which a look's window must end, to be centred in its part of the period."""
        centre = ((look + 0.5) * self._period_s / self._looks - self._time(0)) / self._latest.hop_s
        return math.floor(centre + self._hops / 2 + 1 + 1e-4)

    def _frame(self, look: int, hops: int) -> Covariances:
        estimate = self._estimator.estimate().without(self._latest.absent)
        self._looked_at = self._next_hop
        return Covariances.following(
            self._latest,
            data=estimate.data,
            snapshots=estimate.snapshots,
            factored=estimate.factored,
            time=round(self._time(self._next_hop - (hops + 1) / 2), 9),
            period=look // self._looks,
            closes=(look + 1) % self._looks == 0,
            window_s=self._window_s,
            period_s=self._period_s,
            looks=self._looks,
        )

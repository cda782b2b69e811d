"""One source over time: where it is, how well that is known, and the sums over its past."""

import math
from dataclasses import dataclass, field

import numpy as np

from .._types import Array
from .domain import ONE_BEAM, squared_distance
from .motion import Motion

import os
CLEAREST = float(os.environ.get("CAP",10))
"""The votes of the clearest speech in a room. A tested detection weighs as much."""
_SUREST = 1000.0
"""Evidence past which a tested detection says no more of its place: the array's errors remain."""
_FAINT = 0.003
"""Of a source's recent votes. A weaker detection is its own reverberation, and is no sign of it."""
_SCATTER_MEMORY = 12
"""Detections over which a track's own scatter is measured."""


@dataclass(eq=False, slots=True)
class Detection:
    """One row of `Detections`, on the flattened domain. A `tested` one has no `votes`."""

    point: Array
    votes: float
    proof: float
    power: float
    variance: float
    error: float
    spectrum: Array | None

    @property
    def weight(self) -> float:
        """How much it says of the source's place."""
        return self.votes or 10

    @property
    def spread(self) -> float:
        """The variance of its place in units of scatter, as measured in rooms for such votes."""
        return 0.2 + 0.15 / self.votes if self.votes else 1.0


@dataclass(eq=False)
class History:
    """Sums over every detection of one source."""

    weight: float = 0.0
    votes: float = 0.0
    proof: float = 0.0
    """The evidence of the detections that had passed a test."""
    rival: float = 0.0
    """The leading source's votes, over the time that this one was followed."""
    hits: int = 0
    power: float = 0.0
    decibels: float = 0.0
    variance: float = 0.0
    trust: float = 0.0
    """The sum of the weights in `error` and `place`, which follow the evidence."""
    error: float = 0.0
    place: Array = field(default_factory=lambda: np.zeros(3))
    spectrum: Array | float = 0.0

    def absorb(self, other: "History") -> None:
        """Add another's sums."""
        if np.ndim(self.spectrum) and np.shape(self.spectrum) != np.shape(other.spectrum):
            other.spectrum = 0.0
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)


class Track:
    """`recent` is its votes of the last few seconds, and `id` is 0 until it counts as a source."""

    def __init__(self, motion: Motion, first: Detection) -> None:
        self.motion, self.history, self.latest = motion, History(), first
        self.id, self.recent, self.roams = 0, 0.0, False
        self.born = self.heard = self.detected = motion.time
        """It counts as `heard` too while it is passing another, which takes its detections."""
        self.left = self._origin = first.point
        """Where it was last heard."""
        self.before: dict[Track, float] = {}
        """The weight that each source had gathered when this track began."""
        self.passed = -math.inf
        """When it was last within a beam of another source."""
        self.error = 0.0
        self._scatter = motion.scatter**2 / 10

    @property
    def place(self) -> Array:
        """Where it stood, or was last heard if it has moved."""
        return self.left if self.roams else self.history.place / self.history.trust

    @property
    def position(self) -> Array:
        """Where it is now. A tested detection is reported as it is."""
        return self.motion.position if self.latest.votes else self.latest.point

    def correct(self, found: Detection, doubt: float = 1.0) -> None:
        """Move to a detection whose variance is `doubt` times the usual."""
        motion, spread = self.motion, found.spread * doubt
        miss = math.dist(found.point.tolist(), motion.position.tolist()) ** 2
        expected, hits = motion.variance + spread, min(self.history.hits + 1, _SCATTER_MEMORY)
        self._scatter += (miss / expected - self._scatter) / hits
        motion.update(found.point, spread)

    def is_faint(self, found: Detection, loudest: float) -> bool:
        """Whether a detection is no sign of this source, beside `loudest` recent votes."""
        least = _FAINT * max(self.recent, loudest / 3)
        if self.motion.time - self.heard > 0.5:
            least = max(least, float(__import__("os").environ.get("BACK",0.15)))
        return bool(self.id) and found.weight < least

    def count(self, found: Detection, faint: bool) -> None:
        """Add a detection to the sums."""
        motion, past, weight = self.motion, self.history, found.weight
        self.latest = found
        self.error = found.error or math.sqrt(self._scatter * motion.variance)
        if not faint:
            self.heard = self.detected = motion.time
            self.left = self.position
        self.recent += found.votes
        past.weight += weight
        past.votes += min(found.votes, CLEAREST)
        past.proof += found.proof
        past.hits += 1
        past.power += found.power
        past.decibels += 10 * math.log10(found.power + 1e-300)
        past.variance += found.variance
        past.trust += (trust := found.votes or min(found.proof, _SUREST))
        past.error += trust * self.error
        past.place = past.place + trust * found.point
        if found.spectrum is not None:
            same = np.shape(past.spectrum) == found.spectrum.shape  # the band may have changed
            past.spectrum = past.spectrum + found.spectrum if same else found.spectrum * past.hits
        if motion.moving < 0.5:
            self._origin = self.position
        elif motion.moving > 0.9:
            self.roams |= squared_distance(self.left, self._origin, motion.metric) > ONE_BEAM**2

    def replaces(self, source: "Track") -> bool:
        """Whether that source has been all but silent since this track began."""
        gathered = source.history.weight - self.before.get(source, math.inf if source.born < self.born else 0)
        return gathered < self.history.weight / 3

    def succeed(self, earlier: "Track") -> None:
        """Carry on as that source."""
        self.id, self.recent = earlier.id, self.recent + earlier.recent
        self.roams, self.before = self.roams or earlier.roams, {}
        self.history.absorb(earlier.history)

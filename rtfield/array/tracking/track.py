"""One source over time: where it is, how well that is known, and the sums over its past."""

import math
from dataclasses import dataclass, field

import numpy as np

from rtfield._types import Array
from rtfield.array.localisation.detections import HELD_S, PROOF

from ..model.domain import ONE_BEAM, squared_distance
from .motion import Motion

CLEAREST = 10.0
"""The votes that the clearest speech gets in a room, and the weight of a tested detection."""
SHARING_AN_ERROR = 12
"""The number of successive detections whose errors are correlated: about as many as a standing
track averages, and as one long window spans."""

_FAINT_SHARE = 0.003
"""A detection with under this share of its source's recent votes is taken for reverberation."""
_ONSET_VOTES = 0.05
"""The fewest votes with which a sound begins. Noise in simulated rooms seldom gets more."""
_ONSET_PAUSE_S = 0.25
"""A longer silence ends a sound. Those between a phrase's words are shorter."""
_BRIEF_S = 0.25
"""A clap and its first echoes are over in this time, and most words are not."""
_MAX_EVIDENCE_WEIGHT = 1000.0
"""The cap on a tested detection's weight in the mean position. Past this evidence, the array's own
errors dominate."""


@dataclass(eq=False, slots=True)
class Detection:
    """One row of `Detections`, on the flattened domain.

    Its evidence is in `proof` if it has passed the likelihood test, and otherwise in `votes`.
    """

    point: Array
    votes: float
    proof: float
    power: float
    variance: float
    error: float
    spectrum: Array | None
    spread: float
    """The variance of its position, in units of scatter squared."""
    masked: bool = False
    """Whether another at that time has so many more votes that this may be its echo."""
    near: bool = False
    """Whether `point` is a position, and not a direction."""

    @property
    def weight(self) -> float:
        """The detection's weight in association and in its track's sums."""
        return self.votes or CLEAREST

    @property
    def trust(self) -> float:
        """Its weight in its track's mean position."""
        return self.votes or min(self.proof, _MAX_EVIDENCE_WEIGHT)

    @property
    def gate(self) -> float:
        """The `spread` to use for association, clipped if the detection comes from votes.

        Even strong votes stray, and a faint detection must not match every track.
        """
        return min(max(self.spread, 0.7), 2) if self.votes else self.spread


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
    """The sum of the weights in `error` and `place`. Each detection's weight is its evidence."""
    error: float = 0.0
    place: Array = field(default_factory=lambda: np.zeros(3))
    squares: Array | float = 0.0
    """As `place`, of each near point's outer product."""
    spectrum: Array | float = 0.0
    on_sky: Array = field(default_factory=lambda: np.zeros(3))
    on_ground: Array = field(default_factory=lambda: np.zeros(3))
    """As `place`, but of unit vectors, in the ICRS and in the array's frame; for `TurningSky`."""

    def absorb(self, other: "History") -> None:
        """Add another's sums."""
        if np.ndim(self.spectrum) and np.shape(self.spectrum) != np.shape(other.spectrum):
            other.spectrum = 0.0
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)


class Track:
    """One source, or a candidate for one.

    `id` is 0 until the track is confirmed. `recent` is its votes of the last few seconds, and
    `roams` says that it is known to move about.
    """

    def __init__(self, motion: Motion, first: Detection) -> None:
        self.motion, self.history, self.latest = motion, History(), first
        self.id, self.recent, self.roams = 0, 0.0, False
        self.born = self.heard = self.detected = motion.time
        """Times. In a crossing the other track takes the detections, and only `heard` advances."""
        self.onset, self._sounded = motion.time, -math.inf
        """When its latest sound was first and last detected, even if it was not yet confirmed."""
        self.hits_since_onset = 0
        self.brief = True
        """Whether it has only made short sounds, such as claps, which show no course."""
        self.left = self._origin = first.point
        """Where it was last heard."""
        self.before: dict[Track, float] = {}
        """The weight that each source had gathered when this track began."""
        self.others: set[int] = set()
        """The ids of sources heard elsewhere at the same time, which this track cannot be."""
        self.passed = -math.inf
        """When it was last within a beam of another source."""
        self.entered = False
        """Whether it has been in the sector, if there is one."""
        self.carried: Array | None = None
        """Its place now, if it turns with the sky."""
        self.error = self.clearest = 0.0
        self._scatter = motion.scatter**2 / 10

    @property
    def place(self) -> Array:
        """Where it stood, or was last heard if it has moved."""
        if self.carried is not None and not self.roams:
            return self.carried
        return self.left if self.roams else self.history.place / self.history.trust

    @property
    def position(self) -> Array:
        """Where it is now. A tested detection is reported as it is."""
        return self.motion.position if self.latest.votes else self.latest.point

    def distance(self, one: Array, other: Array) -> float:
        """Between two points, in units of this track's scatter."""
        return math.sqrt(abs(squared_distance(one, other, self.motion.metric)))

    def correct(self, found: Detection, doubt: float = 1.0) -> None:
        """Move to a detection whose variance is `doubt` times the usual."""
        motion, spread = self.motion, found.spread * doubt
        miss = math.dist(found.point.tolist(), motion.position.tolist()) ** 2
        expected, hits = motion.variance + spread, min(self.history.hits + 1, SHARING_AN_ERROR)
        self._scatter += (miss / expected - self._scatter) / hits
        motion.update(found.point, spread)

    def carry(self, place: Array, step: Array) -> None:
        """Move by `step` to `place`, with the sky. That does not count as the source's motion."""
        self.carried, self.latest.point = place, self.latest.point + step
        self.left, self._origin = self.left + step, self._origin + step
        self.motion.shift(step)

    def is_faint(self, found: Detection, loudest: float) -> bool:
        """Whether a detection is too weak to show that this source is still active.

        `loudest` is the most recent votes that any source has.
        """
        least = _FAINT_SHARE * max(self.recent, loudest / 3)
        if self.motion.time - self.heard > HELD_S:  # it takes more to be listed again
            least = math.inf if found.masked else max(least, PROOF / 5)
        return bool(self.id) and found.weight < least

    def count(self, found: Detection, faint: bool, elapsed: float) -> None:
        """Add a detection to the sums. `elapsed` is the time since the tracker's last update."""
        motion, past, weight = self.motion, self.history, found.weight
        self.latest = found
        self.error = found.error or math.sqrt(self._scatter * motion.variance)
        if not faint:
            self.heard = self.detected = motion.time
            self.left = self.position
        if motion.time - elapsed - self._sounded > _ONSET_PAUSE_S:
            self.onset, self.hits_since_onset = motion.time, 0
        self.hits_since_onset += 1
        if weight >= _ONSET_VOTES and not (faint or found.masked):
            self._sounded = motion.time
            self.brief &= motion.time - self.onset < _BRIEF_S
        self.recent += found.votes
        self.clearest = max(self.clearest, min(found.votes, CLEAREST))
        past.weight += weight
        past.votes += min(found.votes, CLEAREST)
        past.proof += found.proof
        past.hits += 1
        past.power += found.power
        past.decibels += 10 * math.log10(found.power + 1e-300)
        past.variance += found.variance
        past.trust += (trust := found.trust)
        past.error += trust * self.error
        past.place = past.place + trust * found.point
        if found.near:
            past.squares = past.squares + trust * found.point[:, None] * found.point
        if found.spectrum is not None:
            # The band may have changed.
            same = getattr(past.spectrum, "shape", ()) == found.spectrum.shape
            past.spectrum = past.spectrum + found.spectrum if same else found.spectrum * past.hits
        if motion.moving < 0.5 or not self.id:  # it may have begun as an echo, somewhere else
            self._origin = self.position
        elif motion.moving > 0.9:
            self.roams |= self.distance(self.left, self._origin) > ONE_BEAM

    def take_sound(self, part: "Track") -> None:
        """Count the latest sound of `part`, another track of the same source, as this one's."""
        if part.onset - self._sounded > _ONSET_PAUSE_S:
            self.onset, self.hits_since_onset = part.onset, part.hits_since_onset
        self._sounded = max(self._sounded, part._sounded)

    def replaces(self, source: "Track") -> bool:
        """Whether `source` has been nearly silent since this track began, and so may be it."""
        if source not in self.before and source.born < self.born:
            return True
        gathered = source.history.weight - self.before.get(source, 0.0)
        return gathered < self.history.weight / 3

    def succeed(self, earlier: "Track") -> None:
        """Take over the id and history of an `earlier` track of the same source."""
        self.id, self.recent = earlier.id, self.recent + earlier.recent
        self.roams, self.before = self.roams or earlier.roams, {}
        self.brief &= earlier.brief
        self.entered |= earlier.entered
        self.history.absorb(earlier.history)

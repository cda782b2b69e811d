"""Tracks with stable ids, and the distinct sources of a whole run."""

import math
from dataclasses import dataclass, field
from itertools import compress, permutations

import numpy as np

from .._jit import kernel
from .._types import Array
from .detections import ROOM_SCATTER, Detections
from .domain import Domain, squared_distance, squared_distances
from .motion import Motion
from .powers import Powers

_PROOF = 0.8  # the recent evidence that makes a track a source
_SHARE = 0.08  # of the leader's evidence, which a source has and an echo does not
_MEMORY_S = 3.0  # of recent evidence
_GATE = 0.04  # the least likelihood, for each dimension, at which a track takes a detection
_ONE_PLACE = 2.5  # in units of scatter, for two tracks at one time
_SAME_PLACE = 4.0  # and for two at different times
_ONE_BEAM = 6.0  # within which two that pass are heard as one
_PARTING_S = 0.1  # in which two that have passed come to be heard apart again
_FAINT = 0.003  # of a source's recent evidence: a detection this weak does not keep it listed
_PACE = 0.4  # radians, or metres, a second
_SHOWN_S = 0.5  # a silent source is listed this long
_KEPT_S = 4.0  # and followed this long; after that it is known again by its place
_MOST_REMEMBERED = 256


@dataclass(frozen=True, eq=False)
class Tracks:
    """Sources with their ids (Q,), directions or positions (Q, 3) and powers, strongest first."""

    ids: Array
    points: Array
    powers: Powers


@dataclass(eq=False)
class _History:
    """Sums over every detection of one source."""

    evidence: float = 0.0
    rival: float = 0.0  # the leading source's evidence, over the time that this one was followed
    hits: int = 0
    power: float = 0.0
    variance: float = 0.0
    place: Array = field(default_factory=lambda: np.zeros(3))
    travel: float = 0.0  # evidence gathered on the move

    @property
    def roams(self) -> bool:
        return self.travel > self.evidence / 2

    def absorb(self, other: "_History") -> None:
        self.evidence += other.evidence
        self.hits += other.hits
        self.power += other.power
        self.variance += other.variance
        self.place = self.place + other.place
        self.travel += other.travel


@dataclass(eq=False)
class _Track:
    motion: Motion
    history: _History
    id: int = 0
    recent: float = 0.0
    heard: float = 0.0
    passed: float = -math.inf  # when it was last within a beam of another source
    latest: Array = field(default_factory=lambda: np.zeros(3))
    power: float = 0.0
    variance: float = 0.0

    @property
    def place(self) -> Array:
        """Where it stood, or was last heard if it mostly moved."""
        past = self.history
        return self.latest if past.roams else past.place / past.evidence


class Tracker:
    """Follows detections through crossings and silences.

    `tested` detections, from a likelihood search, are each a source, and are reported as they
    are. Votes are pooled: a track is a source once it has evidence of its own, and a fair share
    of the leader's, which echoes never gather. `count` limits the sources and waives that share.
    `shared` is the number of updates that share their samples.
    """

    def __init__(
        self, domain: Domain, *, tested: bool = False, count: int | None = None, shared: float = 1.0
    ) -> None:
        self.domain, self.tested, self.count, self.shared = domain, tested, count, shared
        self._finest = 0.0 if tested else ROOM_SCATTER
        self._active: list[_Track] = []
        self._dormant: list[_Track] = []
        self._time: float | None = None
        self._last_id = self._updates = 0

    def update(self, time: float, found: Detections) -> Tracks:
        """The sources at `time`, in seconds."""
        elapsed = 0.0 if self._time is None else max(time - self._time, 0.0)
        self._time = time
        self._retire(time - _KEPT_S - elapsed)
        for track in self._active:
            track.motion.predict(time)
            track.recent *= math.exp(-elapsed / _MEMORY_S)
        before = {track: track.recent for track in self._active}
        self._assign(time, found)
        leader = max(self._active, key=lambda track: track.recent, default=None)
        if leader is None:
            return self._listing([], [], [], [])
        gained = leader.recent - before.get(leader, 0.0)
        for track in self._active:
            track.history.rival += gained if track in before else leader.recent
        if not self.tested:
            self._merge()

        shown = []
        for track in sorted(self._active, key=lambda track: -track.recent):
            silent_s = time - track.heard
            if silent_s <= (0 if self.tested else _SHOWN_S) and self._is_source(track, leader):
                track.id = track.id or self._identify(track)
                shown.append(track)
        if self.tested:
            shown.sort(key=lambda track: -track.power)
        shown = shown[: self.count]
        points = [track.latest if self.tested else track.motion.position for track in shown]
        return self._listing(shown, points, [t.power for t in shown], [t.variance for t in shown])

    def distinct(self) -> Tracks:
        """Each source of the run so far, once, with its mean power while it was heard."""
        known = [track for track in self._active + self._dormant if self._stands(track)]
        known.sort(key=lambda t: -(t.history.power if self.tested else t.history.evidence))
        places = [track.place for track in known]
        if not self.tested and len(known) > 1:
            metrics = np.array([track.motion.metric for track in known])
            apart = _all_pairs(np.array(places), metrics).tolist()
            alone = [
                track.history.roams or min(apart[index][:index], default=math.inf) >= _SAME_PLACE**2
                for index, track in enumerate(known)
            ]
            known, places = list(compress(known, alone)), list(compress(places, alone))
        pasts = [track.history for track in known[: self.count]]
        return self._listing(
            known[: self.count],
            places[: self.count],
            [past.power / past.hits for past in pasts],
            [past.variance * min(self.shared, past.hits) / past.hits**2 for past in pasts],
        )

    def _stands(self, track: _Track) -> bool:
        """Whether, looking back, a track was a source."""
        past = track.history
        if self.tested:  # a long run is bound to have a false alarm
            return bool(track.id) and (past.evidence > 2 or self._updates < 10)
        return bool(track.id) and (bool(self.count) or past.evidence >= _SHARE * past.rival)

    def _assign(self, time: float, found: Detections) -> None:
        """Give each detection to the track that it fits best, or start a track with it."""
        self._updates += 1
        points = np.array(self.domain.flatten(found.points), float)
        variances = np.ones(len(points)) if self.tested else 0.2 + 0.15 / found.evidence
        gates = np.minimum(np.maximum(variances, 0.7), 2)
        crossing = self._crossing()
        for passing in crossing:
            passing.passed = time
        owners: dict[int, _Track] = {}
        if self._active and len(points):
            fits = np.array([track.motion.likelihood(points, gates) for track in self._active])
            # One that has just coasted may be well off, and must win its source back.
            least = np.array([_GATE / (4 if time - t.passed < 1 else 1) for t in self._active])
            claims = np.array([1.0 if track.id else 0.3 for track in self._active])
            rows = _match(fits, least**self.domain.dimensions, claims, np.sqrt(found.evidence))
            owners = {q: self._active[row] for q, row in enumerate(rows.tolist()) if row >= 0}
        for index, point in enumerate(points):
            metric = self.domain.metric(point, self._finest)
            evidence, variance = float(found.evidence[index]), float(variances[index])
            if track := owners.get(index):
                # Two sources in one beam are heard as one between them, so both coast through.
                blended = math.exp((track.passed - time) / _PARTING_S)
                track.motion.update(point, variance * (1 + 30 * blended))
                for other in crossing.get(track, ()):
                    other.heard = time
            else:
                track = _Track(self._motion(point, time, gates[index], metric), _History())
                self._active.append(track)
            track.motion.metric, track.latest = metric, point
            if self.tested or evidence > _FAINT * track.recent or not track.id:
                track.heard = time
            track.power = float(found.powers.values[index])
            track.variance = float(found.powers.variances[index])
            track.recent += evidence
            travel = evidence * (track.motion.moving > 0.9)
            track.history.absorb(
                _History(evidence, 0, 1, track.power, track.variance, evidence * point, travel)
            )

    def _motion(self, point: Array, time: float, variance: float, metric: Array) -> Motion:
        domain = self.domain
        pace = _PACE * (min(1, 5 * domain.step) if self.tested else 1)
        upright = domain.mirror is not None and abs(domain.mirror[2]) < 0.99
        return Motion(
            point, time, variance, metric, domain.dimensions, pace, not (domain.near or upright)
        )

    def _crossing(self) -> dict[_Track, list[_Track]]:
        """The sources that are passing others, with those others."""
        known = [] if self.tested else [track for track in self._active if track.id]
        passing: dict[_Track, list[_Track]] = {}
        moving = {track for track in known if track.motion.moving > 0.5}
        for a, b in permutations(known if moving else (), 2):
            if (
                (a in moving or b in moving)
                and min(a.heard, b.heard) > a.motion.time - 1
                and squared_distance(a.motion.position, b.motion.position, a.motion.metric)
                < _ONE_BEAM**2
            ):
                passing.setdefault(a, []).append(b)
        return passing

    def _merge(self) -> None:
        """Join tracks that are in one place, and will be in three seconds: not two that cross."""
        self._active.sort(key=lambda track: (not track.id, -track.history.evidence))
        motions = [track.motion for track in self._active]
        metrics = np.array([motion.metric for motion in motions])
        apart = _all_pairs(np.array([motion.position for motion in motions]), metrics)
        known = sum(bool(track.id) for track in self._active)
        ahead = 3 * np.array([motion.velocity for motion in motions[:known]]).reshape(-1, 3)
        apart[:known, :known] += _all_pairs(ahead, metrics[:known])
        kept: list[int] = []
        for index, (track, row) in enumerate(zip(self._active, apart.tolist(), strict=True)):
            nearest = min(kept, key=row.__getitem__, default=None)
            if nearest is None or row[nearest] > _ONE_PLACE**2:
                kept.append(index)
                continue
            other = self._active[nearest]
            other.recent += track.recent
            other.history.absorb(track.history)
            other.heard = max(other.heard, track.heard)
        self._active = [self._active[index] for index in kept]

    def _is_source(self, track: _Track, leader: _Track) -> bool:
        if self.tested:
            return True
        proof, share = (_PROOF / 4, 0) if self.count else (_PROOF, _SHARE)
        if track.id:
            return track.recent >= share / 2 * leader.recent
        proof *= 1 if track.history.hits > 1 else 4
        return track.recent >= max(proof, share * leader.recent)

    def _identify(self, track: _Track) -> int:
        """The id of a source that fell silent at this place, or a new one."""
        if self._dormant:
            places = np.array([old.place for old in self._dormant])
            apart = squared_distances(places - track.place, track.motion.metric)
            if apart.min() < _SAME_PLACE**2:
                old = self._dormant.pop(int(apart.argmin()))
                track.history.absorb(old.history)
                track.history.rival += old.history.rival
                return old.id
        self._last_id += 1
        return self._last_id

    def _retire(self, before: float) -> None:
        self._dormant += [track for track in self._active if track.id and track.heard < before]
        self._active = [track for track in self._active if track.heard >= before]
        if len(self._dormant) > _MOST_REMEMBERED:
            self._dormant.sort(key=lambda track: -track.history.evidence)
            del self._dormant[_MOST_REMEMBERED:]

    def _listing(
        self, tracks: list[_Track], points: list[Array], powers: list[float], variances: list[float]
    ) -> Tracks:
        order = sorted(range(len(tracks)), key=lambda index: -powers[index])
        return Tracks(
            np.array([tracks[index].id for index in order], dtype=int),
            self.domain.project(np.array([points[index] for index in order]).reshape(-1, 3)),
            Powers(*(np.array([each[index] for index in order]) for each in (powers, variances))),
        )


@kernel
def _match(fits: Array, least: Array, claims: Array, strengths: Array) -> Array:
    """Each detection's track, or -1: the best pair of those left, again and again."""
    owners = np.full(len(strengths), -1)
    while True:
        best, track, detection = 0.0, -1, -1
        for t, q in np.ndindex(fits.shape):
            score = fits[t, q] * claims[t] * strengths[q]
            if owners[q] < 0 and fits[t, q] > least[t] and score > best:
                best, track, detection = score, t, q
        if track < 0:
            return owners
        owners[detection], claims[track] = track, 0


@kernel
def _all_pairs(points: Array, metrics: Array) -> Array:
    """(y - x)ᵀ M (y - x) from each x, with its own M, to each y, (Q, Q)."""
    apart = np.empty((len(points), len(points)))
    for x, y in np.ndindex(apart.shape):
        apart[x, y] = squared_distance(points[x], points[y], metrics[x])
    return apart

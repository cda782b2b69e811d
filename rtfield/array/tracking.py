"""Tracks with stable ids, and the distinct sources of a whole run."""

import math
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from .._types import Array
from .association import associate
from .detections import Detections
from .domain import ROOM_SCATTER, ONE_BEAM, ONE_PLACE, Domain, error_at, room_metric, squared_distance
from .motion import Motion
from .powers import Powers
from .track import CLEAREST, Detection, Track

import os
P=lambda k,v: float(os.environ.get(k,v))
_PROOF = P("PROOF",0.8)
_SHARE = P("SHARE",0.09)
_MEMORY_S = 3.0
_SAME_PLACE = P("SAME",4.0)
_PARTING_S = 0.1
_WALK = 0.4
_RUN = 1.0
_PAUSE_S = 2.0
_SHOWN_S = 0.5
_KEPT_S = 4.0
_INFRASONIC = 10.0
"""The tempo from which the band lies below about 50 Hz."""
_SHARING_AN_ERROR = 12
_MOST_REMEMBERED = 256


@dataclass(frozen=True, eq=False)
class Tracks:
    """Sources with their ids (Q,), directions or positions (Q, 3) and powers, strongest first.

    `errors` and `spectra` are as in `Detections`. Those that are not `active` are only held.
    """

    ids: Array
    points: Array
    powers: Powers
    errors: Array | None = None
    spectra: Array | None = None
    active: Array | None = None


class Tracker:
    """Follows detections through crossings and silences.

    A detection that has passed a test, or has no evidence, is a source, and is reported as it is;
    `tested` says so of all. Votes are pooled: a track is a source once it has evidence of its own,
    and a fair share of the leader's, which echoes never gather. `count` limits the sources and
    waives that share. `shared` is the number of updates that share their samples, and `tempo` how
    much slower than speech the scene is.
    """

    def __init__(
        self,
        domain: Domain,
        *,
        tested: bool = False,
        count: int | None = None,
        shared: float = 1.0,
        tempo: float = 1.0,
    ) -> None:
        self.domain, self.tested, self.count, self.shared = domain, tested, count, shared
        self.tempo = tempo
        self._active: list[Track] = []
        self._dormant: list[Track] = []
        self._time: float | None = None
        self._last_id = self._updates = 0
        self.clutter = self._listing([], now=False)

    def update(self, time: float, found: Detections) -> Tracks:
        """The sources at `time`, in seconds."""
        time /= self.tempo
        elapsed = 0.0 if self._time is None else max(time - self._time, 0.0)
        self._time, self._updates = time, self._updates + 1
        self._retire(time - _KEPT_S - elapsed)
        sources = [track for track in self._active if track.id and time - track.heard < _PAUSE_S]
        for track in self._active:
            # A walker may turn at any time; but beside another, only its course says who is who.
            free = track.roams and all(
                other is track or _apart(track, track.position, other.position) > 3 * ONE_BEAM
                for other in sources
            )
            track.motion.predict(time, free)
            track.recent *= math.exp(-elapsed / _MEMORY_S)
        before = {track: track.recent for track in self._active}
        self._assign(time, elapsed, self._rows(found))
        leader = max(self._active, key=lambda track: track.recent, default=None)
        if leader is None:
            return self._listing([], now=True)
        gained = leader.recent - before.get(leader, 0.0)
        for track in self._active:
            track.history.rival += min(gained, CLEAREST) if track in before else min(leader.recent, 10 * CLEAREST)
        self._merge()
        for track in sorted(self._active, key=lambda track: -track.history.weight):
            if not track.id and track.heard == time:
                self._admit(track, leader)
        share = 0 if self.count else _SHARE / 2 * leader.recent
        shown = [
            track
            for track in self._active
            if track.id
            and time - track.heard <= _SHOWN_S
            and (track.recent >= share or not track.latest.votes)
        ]
        shown.sort(key=lambda track: (-track.latest.power * (not track.latest.votes), -track.recent))
        return self._listing(shown[: self.count], now=True)

    def distinct(self) -> Tracks:
        """Each source of the run so far, once, with its mean power while it was heard."""
        known = [track for track in self._active + self._dormant if track.id and self._stands(track)]
        if self.tempo > _INFRASONIC and not self.count:
            clutter = self._clutter(known)
            self.clutter = self._listing(clutter, now=False)
            known = [track for track in known if track not in clutter]
        known.sort(key=lambda t: (-t.history.power * bool(t.history.proof), -t.history.votes))
        return self._listing(known[: self.count], now=False)

    def _clutter(self, known: list[Track]) -> list[Track]:
        """Surf and microseisms: what is steady or always there, and well under a passing event."""

        def level(track: Track) -> float:
            return track.history.decibels / track.history.hits

        if not known or 2 * (event := max(known, key=level)).history.hits > self._updates:
            return []
        lasting = (t for t in known if t.history.proof or 2 * t.history.hits > self._updates)
        return [track for track in lasting if level(track) < level(event) - 6]

    def _stands(self, track: Track) -> bool:
        """Whether, looking back, a track was a source. A long run is bound to have a false alarm."""
        past = track.history
        if past.proof > 2 or (past.proof and self._updates < 10):
            return True
        return past.votes > 0 and (bool(self.count) or past.votes >= _SHARE * past.rival)

    def _rows(self, found: Detections) -> list[Detection]:
        count = len(found.points)
        points = np.array(self.domain.flatten(found.points), float)
        errors = [0.0] * count if found.errors is None else found.errors.tolist()
        tested = [self.tested] * count if found.tested is None else found.tested.tolist()
        spectra = [None] * count if found.spectra is None else found.spectra
        columns = (found.evidence, found.powers.values, found.powers.variances)
        rows = []
        for point, sure, error, spectrum, evidence, power, variance in zip(
            points, tested, errors, spectra, *map(np.ndarray.tolist, columns), strict=True
        ):
            sure = sure or self.tested or not evidence > 0
            proof, votes = (evidence if evidence > 0 else 3.0, 0.0) if sure else (0.0, evidence)
            if math.isfinite(point.sum()):
                rows.append(Detection(point, votes, proof, power, variance, error, spectrum))
        return rows

    def _metric(self, found: Detection) -> Array:
        if found.votes:
            return room_metric(self.domain, found.point)
        return self.domain.metric(found.point, 0.0 if found.error else ROOM_SCATTER)

    def _assign(self, time: float, elapsed: float, rows: list[Detection]) -> None:
        """Give each detection to a track, as is best for all, or start a track with it."""
        crossing = self._crossing() if rows else {}
        for passing in crossing:
            passing.passed = time
        owners, leaping = associate(self._active, rows, self.domain, elapsed)
        before = {track: track.history.weight for track in self._active if track.id}
        loudest = max((track.recent for track in before), default=0.0)
        for index, found in enumerate(rows):
            if (track := owners.get(index)) is None:
                self._active.append(track := Track(self._motion(found, time), found))
                track.before = before
            elif track.is_faint(found, loudest):
                track.count(found, faint=True)
                continue
            elif track is leaping:
                track.motion.leap(found.point, elapsed, self.domain.reach(found.point))
            else:
                # Two sources in one beam are heard as one between them, so both coast through.
                track.correct(found, 1 + 30 * math.exp((track.passed - time) / _PARTING_S))
                for other in crossing.get(track, ()):
                    other.heard = time
            if track.id or not found.votes:
                track.motion.metric = self._metric(found)
            track.count(found, faint=False)

    def _motion(self, found: Detection, time: float) -> Motion:
        domain, variance = self.domain, min(max(found.spread, 0.7), 2)
        # A tested source may have a neighbour in its beam, and must not be taken to move there.
        pace = _WALK * (min(1, 5 * domain.step) if found.error else max(domain.reach(found.point), 1))
        orbits = not domain.near and (domain.mirror is None or abs(domain.mirror[2]) > 0.99)
        metric = self._metric(found)
        return Motion(found.point, time, variance, metric, domain.dimensions, pace, orbits)

    def _crossing(self) -> dict[Track, list[Track]]:
        """The sources that are passing others, with those others."""
        known = [track for track in self._active if track.id and track.latest.votes]
        passing: dict[Track, list[Track]] = {}
        moving = {track for track in known if track.motion.moving > 0.5}
        for a, b in permutations(known if moving else (), 2):
            if (
                (a in moving or b in moving)
                and min(a.detected, b.detected) > a.motion.time - P("CR",1.5)
                and _apart(a, a.motion.position, b.motion.position) < ONE_BEAM
            ):
                passing.setdefault(a, []).append(b)
        return passing

    def _merge(self) -> None:
        """Join tracks that are in one place, and will be in three seconds: not two that cross."""
        self._active.sort(key=lambda track: (not track.id, -track.history.weight))
        kept: list[Track] = []
        for track in self._active:
            if track.heard != self._time or not kept:
                kept.append(track)
                continue
            places = [(_apart(other, track.position, other.position), other) for other in kept]
            apart, other = min(places, key=lambda pair: pair[0])
            if track.id and apart < ONE_PLACE:
                ahead = 3 * track.motion.velocity, 3 * other.motion.velocity
                apart = math.hypot(apart, _apart(other, *ahead))
            if apart > ONE_PLACE or not (track.latest.votes or other.heard < track.heard):
                kept.append(track)
                continue
            other.recent += track.recent
            track.history.rival = 0.0
            other.history.absorb(track.history)
            other.heard = max(other.heard, track.heard)
            other.id = min(other.id, track.id or other.id)
        self._active = kept

    def _admit(self, track: Track, leader: Track) -> None:
        """Give a track an id if it has earned one: a known source's, if it may be that."""
        past, sure = track.history, not track.latest.votes
        proof, share = (_PROOF / 4, 0) if self.count else (_PROOF, _SHARE)
        if not sure and track.recent < proof * (1 if past.hits > 1 else 4):
            return
        others = [old for old in self._active + self._dormant if old.id]
        if sure:  # then another that is being heard too is another source, however close
            others = [old for old in others if old.heard < track.heard]
        earlier = self._seated(track, others)
        fair = sure or track.recent >= share * leader.recent
        if earlier is None:
            earlier, undecided = self._walker(track, others)
            if undecided:
                return
        if earlier is None:
            if fair:
                self._last_id += 1
                track.id, track.before = self._last_id, {}
        elif earlier in self._dormant:
            self._dormant.remove(earlier)
            track.succeed(earlier)
        elif not track.replaces(earlier):  # it is there still, and this is a stray part of it
            self._active.remove(track)
            earlier.recent += track.recent
        else:
            self._active.remove(earlier)
            track.history.rival = 0.0
            track.succeed(earlier)

    @staticmethod
    def _seated(track: Track, others: list[Track]) -> Track | None:
        """The source whose place this is."""
        places = [
            (_apart(track, track.place, old.place) * (1 + old.roams), old)
            for old in others
            if not old.roams or track.replaces(old)
        ]
        apart, nearest = min(places, key=lambda pair: pair[0], default=(math.inf, None))
        return nearest if apart < _SAME_PLACE else None

    def _walker(self, track: Track, others: list[Track]) -> tuple[Track | None, bool]:
        """The source that has walked here since it was last heard; or whether it is too soon to say.

        That is one known to walk, or one that this track is moving away from.
        """
        reach, now = self.domain.reach(track.place), track.motion.time
        best, undecided = None, False
        for old in others:
            way, last = track.position - old.left, min(old.heard, track.born)
            far = math.hypot(*way) - ONE_PLACE * track.motion.scatter
            if track.born - last > _PAUSE_S or far > reach * _RUN * (now - last):
                continue
            if not track.replaces(old):
                continue
            away = track.motion.moving > 0.8 and track.motion.velocity @ way > 0
            if old.roams or away:
                if best is None or far < best[0]:
                    best = far, old
            else:
                undecided |= bool(track.latest.votes) and now - track.born < P("WAIT",0.45)
        if best is not None:
            track.roams = True
        return (None, undecided) if best is None else (best[1], False)

    def _retire(self, before: float) -> None:
        self._dormant += [track for track in self._active if track.id and track.heard < before]
        self._active = [
            track
            for track in self._active
            if track.heard >= before + (not track.id and track.recent < _PROOF / 10) * (_KEPT_S - _SHOWN_S)
        ]
        if len(self._dormant) > _MOST_REMEMBERED:
            self._dormant.sort(key=lambda track: -track.history.weight)
            del self._dormant[_MOST_REMEMBERED:]

    def _listing(self, tracks: list[Track], now: bool) -> Tracks:
        rows = sorted(map(self._now if now else self._overall, tracks), key=lambda row: -row[2])
        if not rows:
            return Tracks(np.empty(0, int), np.empty((0, 3)), Powers(np.empty(0), np.empty(0)))
        ids, points, powers, variances, errors, active, spectra = zip(*rows, strict=True)
        whole = {np.shape(spectrum) for spectrum in spectra}
        return Tracks(
            np.array(ids),
            self.domain.project(np.array(points)),
            Powers(np.array(powers), np.array(variances)),
            np.array(errors),
            np.array(spectra) if len(whole) == 1 and whole != {()} else None,
            np.array(active),
        )

    def _now(self, track: Track) -> "_Row":
        last, point = track.latest, track.position
        error = last.error or error_at(self.domain, point, track.error)
        active = track.heard == self._time
        return track.id, point, last.power, last.variance, error, active, last.spectrum

    def _overall(self, track: Track) -> "_Row":
        past, point = track.history, track.place
        share = min(self.shared, past.hits) / past.hits
        # A frame's error already rests on about a dozen detections; and not all of it is chance.
        alike = self.shared if self.tested else _SHARING_AN_ERROR
        error = past.error / past.trust * math.sqrt(min(max(alike / past.hits, 1 / 4), 1))
        error = track.error if track.roams else error
        error = error if track.latest.error else error_at(self.domain, point, error)
        power, variance = past.power / past.hits, past.variance / past.hits * share
        active = track.heard == self._time
        return track.id, point, power, variance, error, active, past.spectrum / past.hits


_Row = tuple[int, Array, float, float, float, bool, Array | float | None]


def _apart(track: Track, one: Array, other: Array) -> float:
    """In units of that track's scatter."""
    return math.sqrt(abs(squared_distance(one, other, track.motion.metric)))

"""Tracks with stable ids, and the distinct sources of a whole run."""

import math
from itertools import compress, permutations

import numpy as np

from rtfield._types import Array

from ..localisation.detections import HELD_S, PROOF, Detections
from ..model.domain import ONE_BEAM, ONE_PLACE, ROOM_SCATTER, Domain, radian_at, room_metric
from ..model.sector import Sector
from . import identity, listing
from .association import associate
from .listing import Tracks
from .motion import Motion
from .track import CLEAREST, SHARING_AN_ERROR, Detection, Track
from .turning_sky import TurningSky

_SHARE = 0.09
"""Of the leader's votes, which a talker has and an echo does not, in simulated rooms."""
_CLEAR_VOTES = PROOF / 2
"""A brief arrival's votes in each detection. Blends of two others had fewer, on real arrays."""
_MEMORY_S = 3.0
"""Of recent votes: a sentence."""
_SETTLED_S = 5.0
"""After this a new source needs twice the votes, and lately: a long run has many echoes."""
_LEFT_OVER = 6 * PROOF
"""The votes that a ghost may gather beside a steady source, from what whitening leaves of that."""
_KEPT_S = 4.0
"""A silent source is followed this long. After that it is known again by its place."""
_WALK = 0.4
"""Radians a second, or metres if that is more: the usual pace of a source that moves."""
_PRECISE = 0.2
"""The variance of a likelihood search's places, in units of scatter, with room for array errors."""
_PARTING_S = 0.1
"""In which two that have passed come to be heard apart again."""
_INFRASONIC = 10.0
"""The tempo from which the band lies below about 50 Hz."""
_MOST_REMEMBERED = 256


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
        self._age = 0.0
        self.clutter = self._outside = listing.listed([], domain)
        self._sector: Sector | None = None  # tracks beyond it are followed, but not listed
        self._sky: TurningSky | None = None

    def update(self, time: float, found: Detections) -> Tracks:
        """The sources at `time`, in seconds."""
        time /= self.tempo
        elapsed = 0.0 if self._time is None else max(time - self._time, 0.0)
        self._time, self._updates = time, self._updates + 1
        self._age += elapsed
        self._retire(time - _KEPT_S - elapsed)
        self._predict(time, elapsed)
        before = {track: track.recent for track in self._active}
        rows = self._rows(found)
        if self._sky:
            self._sky.carry(self._active + self._dormant, rows, time - elapsed, time)
        self._assign(time, elapsed, rows)
        if self._sky:
            self._sky.count(self._active, time)
        leader = max(self._active, key=lambda track: track.recent, default=None)
        if leader is None:
            self._outside = listing.listed([], self.domain)
            return self._outside
        # A new track must make up for the leader's last second too.
        gained = min(leader.recent - before.get(leader, 0.0), CLEAREST)
        for track in self._active:
            track.history.rival += gained if track in before else min(leader.recent, 10 * CLEAREST)
        self._merge()
        for track in sorted(self._active, key=lambda track: -track.history.weight):
            if not track.id and track.heard == time:
                self._admit(track, leader)
        least = 0 if self.count else self._share / 2 * leader.recent
        held = (track for track in self._active if track.id and time - track.heard <= HELD_S)
        shown = [track for track in held if track.recent >= least or not track.latest.votes]
        shown.sort(key=lambda t: (-t.latest.power * (not t.latest.votes), -t.recent))
        if self._sector:
            inside = self._inside(shown, [track.position for track in shown])
            self._outside = self._now([track for track in shown if track not in inside])
            shown = inside
        return self._now(shown[: self.count])

    def _now(self, tracks: list[Track]) -> Tracks:
        rows = [listing.now(track, self.domain) for track in tracks]
        return listing.listed(rows, self.domain, self.tempo)

    def _inside(self, tracks: list[Track], places: list[Array]) -> list[Track]:
        """The tracks whose places are in the sector."""
        if not (self._sector and tracks):
            return tracks
        held = self._sector.holds(self.domain, self.domain.project(np.array(places)))
        for track in (inside := list(compress(tracks, held))):
            track.entered = True
        return inside

    def distinct(self) -> Tracks:
        """Each source of the run so far, once, with its mean power while it was heard."""
        known = [track for track in self._active + self._dormant if track.id]
        voted = [track.history.votes for track in known if not track.history.proof]
        least = min(max(voted, default=0), _LEFT_OVER) * (len(voted) < len(known))
        known = [track for track in known if self._stands(track, least)]
        if self._sector:  # one that has walked through it stays in the summary
            inside = self._inside(known, [track.place for track in known])
            known = [track for track in known if track in inside or (track.roams and track.entered)]
        if self.tempo > _INFRASONIC and not self.count:
            clutter = listing.clutter(known, self._updates, bool(self.domain.slowness))
            self.clutter = self._overall(clutter)
            known = [track for track in known if track not in clutter]
        known.sort(key=lambda t: (-t.history.power * bool(t.history.proof), -t.history.votes))
        return self._overall(known[: self.count])

    def _overall(self, tracks: list[Track]) -> Tracks:
        alike = self.shared if self.tested else SHARING_AN_ERROR
        terms = self.domain, self._time or 0.0, self.shared, alike
        rows = [listing.overall(track, *terms) for track in tracks]
        if self._sky:
            places = map(self._sky.last_place, tracks)
            rows = [row._replace(point=place) for row, place in zip(rows, places, strict=True)]
        return listing.listed(rows, self.domain, self.tempo)

    @property
    def _depth_spreads(self) -> dict[int, float]:
        """Each source's `listing.depth_spread` in metres, by its id."""
        return {t.id: listing.depth_spread(t, self.domain) for t in self._active + self._dormant}

    @property
    def _heard(self) -> dict[int, float]:
        """When each source was last heard, in seconds, by its id."""
        return {track.id: track.heard * self.tempo for track in self._active + self._dormant}

    def _predict(self, time: float, elapsed: float) -> None:
        sources = [t for t in self._active if t.id and time - t.heard < identity.PAUSE_S]
        for track in self._active:
            # A walker may turn at any time; but beside another, only its course says who is who.
            free = track.roams and all(
                other is track or track.distance(track.position, other.position) > 3 * ONE_BEAM
                for other in sources
            )
            track.motion.predict(time, free)
            track.recent *= math.exp(-elapsed / _MEMORY_S)

    def _stands(self, track: Track, least: float) -> bool:
        """Whether, looking back, a track was a source. A long run will have a false alarm."""
        past = track.history
        if past.proof > 2 or (past.proof and self._updates < 10):
            return True
        clear = past.votes >= _CLEAR_VOTES * past.hits
        fair = max((self._share if clear else _SHARE) * past.rival, least)
        return past.votes > 0 and (bool(self.count) or past.votes >= fair)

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
            if not math.isfinite(sum(point.tolist())):
                continue
            if not evidence > 0:  # a detector that gives none is taken at its word
                votes, proof, spread = 0.0, CLEAREST, 1.0
            elif sure or self.tested:  # beside votes, it must be associated as loosely as they are
                votes, proof, spread = 0.0, evidence, _PRECISE if error and self.tested else 1.0
                if (box := self.domain._box) and not self.tested and box.vague(point, error):
                    proof = min(proof, 1.0)  # so that it does not outweigh votes in the mean place
            else:  # as the scatter of votes was measured in rooms
                votes, proof, spread = evidence, 0.0, 0.2 + 0.15 / evidence
            rows.append(Detection(point, votes, proof, power, variance, error, spectrum, spread))
        most = max((row.votes for row in rows), default=0.0)
        for row in rows:
            row.masked, row.near = 0 < row.votes < _SHARE * most, self.domain.near
        return [row for row in rows if not (row.masked and self.domain.slowness)]

    @property
    def _share(self) -> float:
        """Of the leader's votes, which a source needs.

        Among slownesses a brief arrival must stand beside a lasting source. There are sidelobes but
        no echoes, so only the detections of one moment are compared.
        """
        return 0.0 if self.domain.slowness else _SHARE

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
                track.count(found, faint=True, elapsed=elapsed)
                continue
            elif track is leaping:
                track.motion.leap(found.point, elapsed, radian_at(self.domain, found.point))
            else:
                # Two sources in one beam are heard as one between them, so both coast through.
                track.correct(found, 1 + 30 * math.exp((track.passed - time) / _PARTING_S))
                for other in crossing.get(track, ()):
                    other.heard = time
            if track.id or not found.votes:
                track.motion.metric = self._metric(found)
            track.count(found, faint=False, elapsed=elapsed)

    def _motion(self, found: Detection, time: float) -> Motion:
        domain = self.domain
        # A tested source may have a neighbour in its beam, and must not be taken to move there.
        pace = min(1, 5 * domain.step) if found.error else max(radian_at(domain, found.point), 1)
        orbits = not domain.near and (domain.mirror is None or domain.level)
        if domain.slowness:  # a later arrival is another source, and not the first one moving
            pace, orbits = 0.0, False
        metric = self._metric(found)
        return Motion(
            found.point, time, found.gate, metric, domain.dimensions, _WALK * pace, orbits
        )

    def _crossing(self) -> dict[Track, list[Track]]:
        """The sources that are passing others, with those others."""
        known = [track for track in self._active if track.id and track.latest.votes]
        passing: dict[Track, list[Track]] = {}
        moving = {track for track in known if track.motion.moving > 0.5}
        for a, b in permutations(known if moving else (), 2):
            if (
                moving.isdisjoint((a, b))
                or min(a.detected, b.detected) < a.motion.time - 3 * HELD_S
            ):
                continue
            if a.distance(a.motion.position, b.motion.position) < ONE_BEAM:
                passing.setdefault(a, []).append(b)
            else:
                a.others.add(b.id)
        return passing

    def _merge(self) -> None:
        """Join tracks that are in one place, and will be in three seconds: not two that cross."""
        self._active.sort(key=lambda track: (not track.id, -track.history.weight))
        kept: list[Track] = []
        loudest = max((track.recent for track in self._active if track.id), default=0.0)
        for track in self._active:
            if track.heard != self._time or not kept:
                kept.append(track)
                continue
            places = [(other.distance(track.position, other.position), other) for other in kept]
            apart, other = min(places, key=lambda pair: pair[0])
            if track.id and apart < ONE_PLACE:
                ahead = 3 * track.motion.velocity, 3 * other.motion.velocity
                apart = math.hypot(apart, other.distance(*ahead))
            if not track.latest.votes:  # two that were tested together are two, however close
                apart = apart / track.latest.spread**0.5 if other.heard < track.heard else math.inf
            if apart > ONE_PLACE or other.id in track.others:
                kept.append(track)
                continue
            other.recent += track.recent
            track.history.rival = 0.0
            other.history.absorb(track.history)
            if track.id or not other.is_faint(track.latest, loudest):
                other.heard = max(other.heard, track.heard)
                other.take_sound(track)
            other.id = min(other.id, track.id or other.id)
        self._active = kept

    def _admit(self, track: Track, leader: Track) -> None:
        """Give a track an id if it has earned one: a known source's, if it may be that."""
        sure, settled = not track.latest.votes, self._age > _SETTLED_S
        proof, share = (PROOF / 4, 0) if self.count else (PROOF, self._share)
        proof *= 1 + settled
        # One period proves little, unless it is very clear, as a clap is.
        alone = (track.recent if settled else track.history.votes) - track.clearest < proof / 2
        if not sure and track.recent < proof * (4 if alone else 1):
            return
        others = [old for old in self._active + self._dormant if old.id]
        if sure:  # then another that is being heard too is another source, however close
            others = [old for old in others if old.heard < track.heard]
        earlier = identity.seated(track, others)
        fair = sure or track.recent >= share * leader.recent
        if earlier is None:
            earlier, undecided = identity.walker(track, others, self.domain)
            track.roams |= earlier is not None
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

    def _retire(self, before: float) -> None:
        self._dormant += [track for track in self._active if track.id and track.heard < before]
        # What is only an echo's is dropped sooner, since it costs time.
        sooner = before + _KEPT_S - HELD_S
        self._active = [
            track
            for track in self._active
            if track.heard >= (before if track.id or track.recent >= PROOF / 10 else sooner)
        ]
        if len(self._dormant) > _MOST_REMEMBERED:
            self._dormant.sort(key=lambda track: -track.history.weight)
            del self._dormant[_MOST_REMEMBERED:]

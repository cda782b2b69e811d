"""Carrying tracks along with the stars, so that a celestial source keeps its id and its place."""

import math

import numpy as np

from rtfield._types import Array

from ..model.domain import Domain
from ..sky.celestial import Observatory
from .track import Detection, Track

_DECISIVE_SCATTERS = 0.3
"""A source is known to be fixed to the sky, or to the ground, once its places scatter by this much
more in the other frame."""
_NOWHERE = np.full(3, 1e3)
"""The place of a source that has set, so that no detection is taken for it."""


class TurningSky:
    """Follows each track in the sky's frame and in the ground's, and uses the one that it rests in.

    A transmitter or a geostationary satellite therefore stays where it is. Times are the
    tracker's, whose unit is `tempo` seconds.
    """

    def __init__(self, observatory: Observatory, domain: Domain, tempo: float) -> None:
        self._observatory, self._domain, self._tempo = observatory, domain, tempo

    def carry(self, tracks: list[Track], found: list[Detection], since: float, time: float) -> None:
        """Move the celestial tracks from where the sky stood at `since` to where it is now."""
        tracks = [track for track in tracks if track.history.on_sky.any()]
        stars = _units([track.history.on_sky for track in tracks])
        before, now = (self._observatory.from_icrs(stars, t * self._tempo) for t in (since, time))
        places, steps = self._domain.flatten(now), self._domain.flatten(now - before)
        points = np.reshape([each.point for each in found], (-1, 3))
        for track, place, step, height in zip(tracks, places, steps, now[:, 2], strict=True):
            track.carried = None
            lead = _lead_of_sky(track)
            if abs(lead) < _DECISIVE_SCATTERS and found:  # then the nearest detection decides
                lead = _nearest(points, track.place) - _nearest(points, place)
            if lead > 0 and not track.roams:
                track.carry(place if height > -track.motion.scatter else _NOWHERE, step)

    def count(self, tracks: list[Track], time: float) -> None:
        """Add the detections at `time` to their tracks' sums in both frames."""
        for track in tracks:
            if track.detected == time:
                past, seen = track.history, self._domain.project(track.latest.point[None])[0]
                past.on_ground = past.on_ground + track.latest.trust * seen
                star = self._observatory.to_icrs(seen, time * self._tempo)
                past.on_sky = past.on_sky + track.latest.trust * star

    def last_place(self, track: Track) -> Array:
        """Where a track was when it was last heard, going by all of its detections."""
        past = track.history
        if track.roams or not past.on_sky.any():
            return track.place
        if _lead_of_sky(track) <= 0:
            return past.place / past.trust
        place = self._observatory.from_icrs(_units([past.on_sky]), track.heard * self._tempo)
        return self._domain.flatten(place[0])


def _lead_of_sky(track: Track) -> float:
    """How much less a track's places scatter on the sky than on the ground, in units of scatter."""
    # Unit vectors that scatter by an angle σ have a mean of length 1 - σ² / 2.
    sky, ground = (math.hypot(*each) for each in (track.history.on_sky, track.history.on_ground))
    squared = 2 * (sky - ground) / track.history.trust
    return math.copysign(math.sqrt(abs(squared)), squared) / float(track.motion.scatter)


def _nearest(points: Array, place: Array) -> float:
    return float(np.linalg.norm(points - place, axis=1).min())


def _units(sums: list[Array]) -> Array:
    vectors = np.reshape(sums, (-1, 3))
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))

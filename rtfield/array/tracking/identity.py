"""Which known source a new track is, if any: one in its own seat, or one that has walked there."""

import math

from rtfield.array.localisation.detections import HELD_S, PROOF

from ..model.domain import ONE_PLACE, Domain, radian_at
from .track import Track

PAUSE_S = 2.0
"""The longest pause in a walker's speech that is bridged."""

_SEAT = 4.0
"""In units of scatter: how far a talker seems to shift from one turn to the next."""
_COURSE = 4
"""Detections that show a course; fewer line up by chance."""
_RUN = 1.0
"""Radians a second: a brisk walk past the array, at 1.5 m."""


def seated(track: Track, known: list[Track]) -> Track | None:
    """The source whose place this is."""
    places = [
        (track.distance(track.place, old.place) * (1 + old.roams), old)
        for old in known
        if not old.roams or track.replaces(old)
    ]
    apart, nearest = min(places, key=lambda pair: pair[0], default=(math.inf, None))
    seat = _SEAT * (1 if track.latest.votes else math.sqrt(track.latest.spread))
    return nearest if apart < seat else None


def walker(track: Track, known: list[Track], domain: Domain) -> tuple[Track | None, bool]:
    """The source that has walked here since it was last heard, and whether it is too soon to say.

    That is one known to walk, or one that this track is moving away from.
    """
    speed, motion = _RUN * radian_at(domain, track.place), track.motion
    candidates, undecided = [], False
    for old in known:
        way, last = track.position - old.left, min(old.heard, track.born)
        far = math.hypot(*way) - ONE_PLACE * motion.scatter
        if track.born - last > PAUSE_S or far > speed * (motion.time - last):
            continue
        if not track.replaces(old):
            continue
        leaves = track.recent > 2 * PROOF and motion.moving > 0.8 and motion.velocity @ way > 0
        if old.roams or (leaves and track.history.hits >= _COURSE):
            candidates.append((far, old))
        else:
            undecided |= bool(track.latest.votes) and motion.time - track.born < 0.9 * HELD_S
    if not candidates:
        return None, undecided
    return min(candidates, key=lambda pair: pair[0])[1], False

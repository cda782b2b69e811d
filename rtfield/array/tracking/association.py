"""Data association: which detection belongs to which track."""

import math
from functools import cache

import numpy as np

from rtfield._types import Array
from rtfield.array.localisation.detections import PROOF

from ..model.domain import ONE_BEAM, Domain, radian_at
from .track import CLEAREST, Detection, Track

_GATE = 0.04
"""The least likelihood, per dimension, at which a track takes a detection: about 2.7 σ."""
_TENTATIVE_WEIGHT = 0.3
"""The factor on a tentative track's likelihood when it competes with a confirmed one."""
_MAX_STRAY = 3.0
"""Estimates farther apart than this, in standard deviations or scatter, are of different places."""
_AFTER_CROSSING_S = 1.0
"""How long a track's position stays in doubt after it crosses another: two or three words."""
_FASTEST_RAD_PER_S = 3.0
"""The fastest source that is followed: a car at 80 km/h, at the standard distance of 7.5 m."""
_LONGEST_LEAP_RAD = 0.35
"""The longest jump between updates. Beyond it, two sources taking turns are likelier than one fast
source."""
_FEW_PAIRS = 20
"""So many are tried out in about 0.1 ms, while SciPy's solver takes a quarter second to import."""


def associate(
    tracks: list[Track], found: list[Detection], domain: Domain, elapsed_s: float
) -> tuple[dict[int, Track], Track | None]:
    """Assign detections to tracks, for the greatest sum of log-likelihoods weighted by evidence.

    Returns a map from detections' indices to their tracks, and the young track, if any, that has
    jumped to its detection as a fast source.
    """
    if not (tracks and found):
        return {}, None
    points = np.array([each.point for each in found])
    spreads = np.array([each.gate for each in found], float)
    fits = [_fits(track, points, spreads, domain.dimensions) for track in tracks]
    if leap := _leap(tracks, found, fits, domain, elapsed_s):
        fits[leap[0]] = [2.0 * (column == leap[1]) for column in range(len(found))]
    scores = np.zeros((len(tracks), len(found)))
    for row, track in enumerate(tracks):
        claim = 1.0 if track.id else _TENTATIVE_WEIGHT
        for column, (each, fit) in enumerate(zip(found, fits[row], strict=True)):
            if fit > 1 and _may_take(track, each, domain):
                likeness = fit * _spectral_overlap(track.latest, each)
                scores[row, column] = math.log1p(likeness * claim) * math.sqrt(each.weight)
    return {column: tracks[row] for row, column in assignment(scores)}, leap and tracks[leap[0]]


def _fits(track: Track, points: Array, spreads: Array, dimensions: int) -> list[float]:
    """The track's likelihood of each of the `points`, as a multiple of its gate."""
    fits, gate = track.motion.likelihood(points, spreads), _GATE
    if track.motion.time - track.passed < _AFTER_CROSSING_S:
        gate /= 4  # after a crossing a track may be far from its source
        # A moving track's variance grows while it coasts through a crossing, so it would lose every
        # detection to a stationary one. Score it by distance too.
        if track.roams:
            fits = np.maximum(fits, track.motion.nearness(points, spreads))
    return [fit / gate**dimensions for fit in fits.tolist()]


def _may_take(track: Track, found: Detection, domain: Domain) -> bool:
    """Whether a track may have a detection that lies within its gate."""
    if not track.id:  # it may be only echoes, so it cannot take ten times its own weight
        return track.history.weight > found.weight / 10
    if track.roams:
        return True
    # Only a clear detection may pull a stationary source away; an echo must not.
    unclear = found.weight < PROOF and track.motion.moving < 0.5
    if unclear and not track.distance(found.point, track.position) < _MAX_STRAY:
        return False
    # The gate grows in a silence, and would take the next clap from another side of the room.
    if track.brief and track.latest.votes:
        reach = _LONGEST_LEAP_RAD * radian_at(domain, track.position)
        return math.dist(found.point, track.position) < max(reach, ONE_BEAM * track.motion.scatter)
    return True


def _spectral_overlap(old: Detection, new: Detection) -> float:
    """The overlap of tested spectra, to tell emitters on one bearing apart; 1 for any others."""
    if not (old.error and new.error) or old.spectrum is None or new.spectrum is None:
        return 1.0
    if old.spectrum.shape != new.spectrum.shape:
        return 1.0
    one, other = np.abs(old.spectrum), np.abs(new.spectrum)
    return float(np.sqrt(one * other).sum() / math.sqrt(one.sum() * other.sum() + 1e-300)) + 0.01


def _leap(
    tracks: list[Track],
    found: list[Detection],
    fits: list[list[float]],
    domain: Domain,
    elapsed_s: float,
) -> tuple[int, int] | None:
    """The indices of a young track and the clearest detection, if they are one fast source."""
    column = max(range(len(found)), key=lambda index: found[index].weight)
    new = found[column]
    if new.weight < CLEAREST / 5 or new.error or domain.slowness:
        return None
    reach = radian_at(domain, new.point) * min(_FASTEST_RAD_PER_S * elapsed_s, _LONGEST_LEAP_RAD)
    claimed = {row for row, track in enumerate(tracks) if track.id and fits[row][column] > 1}
    for row, track in enumerate(tracks):
        old, motion = track.latest, track.motion
        if track.history.hits > 2 or track.heard < motion.time - 1.5 * elapsed_s or claimed - {row}:
            continue
        alike = all(
            a / 4 <= b <= 4 * a for a, b in ((old.weight, new.weight), (old.power, new.power))
        )
        apart = track.distance(old.point, new.point) / math.sqrt(old.spread + new.spread)
        stays = any(
            each is not new and fit > 1 and each.weight > old.weight / 4
            for each, fit in zip(found, fits[row], strict=True)
        )
        # Only an array with narrow beams can tell so long a step from a stray estimate.
        possible = max(math.dist(old.point, new.point), ONE_BEAM * motion.scatter) < reach
        if alike and possible and apart > _MAX_STRAY and not stays:
            return row, column
    return None


def assignment(scores: Array) -> list[tuple[int, int]]:
    """The pairs of a row and a column, each used once, whose positive scores add up to most."""
    rows = scores.argmax(axis=0).tolist()
    pairs = [(row, column) for column, row in enumerate(rows) if scores[row, column] > 0]
    if len({row for row, _ in pairs}) == len(pairs):
        return pairs
    if len(candidates := np.argwhere(scores > 0).tolist()) <= _FEW_PAIRS:
        return _best_of([(row, column) for row, column in candidates], scores)
    from scipy.optimize import linear_sum_assignment

    best = zip(*map(np.ndarray.tolist, linear_sum_assignment(scores, maximize=True)), strict=True)
    return [(row, column) for row, column in best if scores[row, column] > 0]


def _best_of(pairs: list[tuple[int, int]], scores: Array) -> list[tuple[int, int]]:
    """As `assignment`, by trying each pair in and out."""

    @cache
    def best(pairs: tuple[tuple[int, int], ...]) -> tuple[float, list[tuple[int, int]]]:
        if not pairs:
            return 0.0, []
        first, rest = pairs[0], pairs[1:]
        total, chosen = best(tuple(p for p in rest if p[0] != first[0] and p[1] != first[1]))
        choices = (scores.item(first) + total, [first, *chosen]), best(rest)
        return max(choices, key=lambda choice: choice[0])

    return best(tuple(pairs))[1]

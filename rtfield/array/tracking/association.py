"""Data association: which detection belongs to which track."""

import math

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
_FEW_PAIRS = 8
"""So many are tried out in 0.1 ms, while SciPy's solver takes a quarter second to import."""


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
    fits = np.array([track.motion.likelihood(points, spreads) for track in tracks])
    for row, track in enumerate(tracks):
        # A moving track's variance grows while it coasts through a crossing, so it would lose every
        # detection to a stationary one. Score it by distance too.
        if track.roams and track.motion.time - track.passed < _AFTER_CROSSING_S:
            fits[row] = np.maximum(fits[row], track.motion.nearness(points, spreads))
    # After a crossing a track may be far from its source, so its gate is wider.
    gates = [
        _GATE / (4 if track.motion.time - track.passed < _AFTER_CROSSING_S else 1)
        for track in tracks
    ]
    fits /= np.array(gates)[:, None] ** domain.dimensions
    if leap := _leap(tracks, found, fits, domain, elapsed_s):
        fits[leap[0]], fits[leap] = 0, 2
    weights = np.array([each.weight for each in found])
    claims = np.array([1.0 if track.id else _TENTATIVE_WEIGHT for track in tracks])[:, None]
    # A tentative track may be only echoes, so it cannot take a detection with ten times its own
    # weight.
    gathered = np.array([math.inf if track.id else track.history.weight for track in tracks])
    allowed = (fits > 1) & (gathered[:, None] > weights / 10)
    for row, track in enumerate(tracks):
        # Only a clear detection may pull a stationary source away; an echo must not.
        if track.id and not track.roams and track.motion.moving < 0.5:
            for column in np.flatnonzero(allowed[row] & (weights < PROOF)):
                allowed[row, column] = track.distance(points[column], track.position) < _MAX_STRAY
        # The gate grows in a silence, and would take the next clap from another side of the room.
        if track.id and track.brief and track.latest.votes and not track.roams:
            reach = _LONGEST_LEAP_RAD * radian_at(domain, track.position)
            reach = max(reach, ONE_BEAM * track.motion.scatter)
            allowed[row] &= np.linalg.norm(points - track.position, axis=1) < reach
    if any(each.error for each in found):
        fits *= _spectral_overlap(tracks, found)
    pairs = assignment(allowed * np.log1p(fits * claims) * np.sqrt(weights))
    return {column: tracks[row] for row, column in pairs}, leap and tracks[leap[0]]


def _spectral_overlap(tracks: list[Track], found: list[Detection]) -> Array:
    """The overlap (tracks, detections) of tested spectra, to tell emitters on one bearing apart."""
    likeness = np.ones((len(tracks), len(found)))
    for row, column in np.ndindex(likeness.shape):
        old, new = tracks[row].latest, found[column]
        if old.spectrum is None or new.spectrum is None:
            continue
        if old.error and new.error and old.spectrum.shape == new.spectrum.shape:
            one, other = np.abs(old.spectrum), np.abs(new.spectrum)
            overlap = np.sqrt(one * other).sum() / math.sqrt(one.sum() * other.sum() + 1e-300)
            likeness[row, column] = overlap + 0.01
    return likeness


def _leap(
    tracks: list[Track], found: list[Detection], fits: Array, domain: Domain, elapsed_s: float
) -> tuple[int, int] | None:
    """The indices of a young track and the clearest detection, if they are one fast source."""
    column = max(range(len(found)), key=lambda index: found[index].weight)
    new = found[column]
    if new.weight < CLEAREST / 5 or new.error or domain.slowness:
        return None
    reach = radian_at(domain, new.point) * min(_FASTEST_RAD_PER_S * elapsed_s, _LONGEST_LEAP_RAD)
    claimed = {row for row in np.flatnonzero(fits[:, column] > 1) if tracks[row].id}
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
    """As `assignment`, by trying the first pair in and out."""
    if len(pairs) < 2:
        return pairs
    first, *rest = pairs
    free = [pair for pair in rest if pair[0] != first[0] and pair[1] != first[1]]
    choices = [first, *_best_of(free, scores)], _best_of(rest, scores)
    return max(choices, key=lambda chosen: sum(scores[pair] for pair in chosen))

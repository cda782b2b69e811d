"""Groups of bearings, one from each of several stations, that may be of one source."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from rtfield._types import Array

from .activity import UNRELATED
from .sights import Sight
from .triangulation import Crossings, apart, cross, starts_for

Key = tuple[int, int]
Likeness = dict[frozenset[Key], float]
"""For pairs of tracks at two stations, the log likelihood ratio of one source to two."""

SURE = 3.0
"""The log odds, 20 to 1, by which an explanation must beat every other."""
ONE_PLACE = 12.0
"""The squared Mahalanobis distance within which two places are the same."""

_HEARD_TWICE = 2.0  # the log odds that lines which cross are of one source, before other evidence
_MOST_MISFIT = 9.0  # chi-square, with 2.5 more for each bearing
_GROUPS_PER_TRACK = 4  # of each size
_OTHER_SIDE = 0.3  # nats, for each station that would have a source on its unreported side
_HEAD_HEIGHTS_M, _OTHER_HEIGHT = (0.0, 2.2), 2.0
"""Of two mirror images, one at these heights is preferred, by this many nats."""


@dataclass(frozen=True, eq=False)
class Group:
    """Bearings that meet.

    Attributes:
        place: Where (3,), in metres, with its `covariance` (3, 3).
        score: The log odds that they are of one source.
        images: Other places on the map that fit as well, since arrays cannot tell front from back.
        mirror: A place above or below that fits as well.
        starts: Every local best fit (K, 3).
    """

    sights: tuple[Sight, ...]
    keys: frozenset[Key]
    place: Array
    covariance: Array
    score: float
    images: list[tuple[Array, Array]]
    mirror: Array | None
    starts: Array


def groups_of(sights: list[Sight], likeness: Likeness) -> list[Group]:
    """The likely groups of every size, best first. Each size grows from the best of the last."""
    pairs = [
        (a, b)
        for a, b in combinations(sights, 2)
        if likeness.get(frozenset((a.key, b.key)), UNRELATED) > UNRELATED
    ]
    if not pairs:
        return []
    found, level = [], _fitted(pairs, starts_for(pairs), likeness)
    while level:
        found += level
        grown: dict[frozenset[Key], tuple[tuple[Sight, ...], Array]] = {}
        for group in level:
            for sight in sights:
                links = (frozenset((sight.key, key)) for key in group.keys)
                if all(likeness.get(link, UNRELATED) > UNRELATED for link in links):
                    grown.setdefault(
                        group.keys | {sight.key}, ((*group.sights, sight), group.starts)
                    )
        members, starts = [m for m, _ in grown.values()], [s for _, s in grown.values()]
        level = _fitted(members, np.array(starts), likeness) if grown else []
    return sorted((group for group in found if group.score > 0), key=lambda group: -group.score)


def _fitted(members: Sequence[tuple[Sight, ...]], starts: Array, likeness: Likeness) -> list[Group]:
    """Those groups whose bearings meet, and that are among the best for one of their tracks."""
    crossings = cross(members, starts)
    groups = (_group(each, crossings, n, likeness) for n, each in enumerate(members))
    return list(_best(sorted(filter(None, groups), key=lambda group: -group.score)))


def _best(groups: list[Group]) -> Iterator[Group]:
    counts = Counter[Key]()
    for group in groups:
        if min(counts[key] for key in group.keys) < _GROUPS_PER_TRACK:
            counts.update(group.keys)
            yield group


def _group(
    sights: tuple[Sight, ...], crossings: Crossings, index: int, likeness: Likeness
) -> Group | None:
    places, covariances = crossings.places[index], crossings.covariances[index]
    misfits, most = crossings.misfits[index], _MOST_MISFIT + 2.5 * len(sights)
    if misfits.min() > most:
        return None
    costs = np.where(misfits > most, np.inf, misfits / 2 + _preference(sights, places, covariances))
    if not np.isfinite(costs[best := int(costs.argmin())]):
        return None
    place, covariance, mirror = places[best], covariances[best], None
    images: list[tuple[Array, Array]] = []
    for other in np.flatnonzero(np.isfinite(costs)):
        if apart(places[other], place, covariance) < ONE_PLACE:
            distinct = (places[other] - place)[2] ** 2 > 4 * covariance[2, 2]
            if distinct and misfits[other] < misfits[best] + 2 * SURE:
                mirror = places[other]
        elif costs[other] < costs[best] + SURE and all(
            apart(places[other], *image) > ONE_PLACE for image in images
        ):
            images.append((places[other], covariances[other]))
    keys = frozenset(sight.key for sight in sights)
    alike = sum(likeness[frozenset(pair)] for pair in combinations(keys, 2)) * 2 / len(keys)
    # Any two lines may cross. Each further one would seldom pass so close by chance.
    errors = sorted(sight.error for sight in sights)[2:]
    chance = sum(math.log(math.sqrt(2 * math.pi) / error) for error in errors)
    score = _HEARD_TWICE * (len(keys) - 1) + alike + chance - misfits[best] / 2
    return Group(sights, keys, place, covariance, score, images, mirror, places)


def _preference(sights: tuple[Sight, ...], places: Array, covariances: Array) -> Array:
    """The cost in nats of each of the `places` (K, 3), by its sides, height and distance."""
    origins = np.array([sight.station.position for sight in sights])
    sides = np.array([sight.side for sight in sights])
    depths = ((origins - places[:, None]) * sides).sum(axis=-1)
    variances = ((sides @ covariances) * sides).sum(axis=-1)
    behind = (depths > 0) & (depths**2 > variances)
    known = np.array([sight.station.side_known for sight in sights])
    costs = np.where((behind & known).any(axis=1), np.inf, _OTHER_SIDE * (depths > 0).sum(axis=1))
    low, high = _HEAD_HEIGHTS_M
    costs += _OTHER_HEIGHT * ((places[:, 2] < low) | (places[:, 2] > high)) * (origins[0, 2] > low)
    centre = origins.mean(axis=0)
    spread = ((origins - centre) ** 2).sum(axis=1).max()
    return np.asarray(costs + 1.5 * np.log1p(((places - centre) ** 2).sum(axis=1) / spread))

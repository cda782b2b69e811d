"""Data association: which groups of bearings are sources, and which stay in doubt."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from .hypotheses import SURE, Group, Key, Likeness

Doubt = Literal["ambiguous", "contradicted", "mirrored", "parallel"]
Bands = dict[Key, tuple[float, float] | None]

_MOST_GROUPS = 100
_STRAY = 1.5  # nats of likeness, from which a bearing that misses a source contradicts it
_LEAST_CROSSING = 2.5  # standard deviations of the angle at which lines must cross on the map
_PARALLEL = 0.4
"""A fix whose standard deviation is over this share of its range has no distance to speak of."""


@dataclass
class Verdict:
    """The groups that are sources, and those in doubt.

    Attributes:
        strays: The stations with a track that sounds like another's, but whose bearing misses it.
        blended: The tracks that may each be of two sources, which another station tells apart.
    """

    sure: list[Group] = field(default_factory=list)
    doubted: list[tuple[Group, Doubt]] = field(default_factory=list)
    strays: set[int] = field(default_factory=set)
    blended: set[Key] = field(default_factory=set)


def associate(groups: list[Group], likeness: Likeness, bands: Bands, suspects: set[int]) -> Verdict:
    """Choose among `groups`, best first, the set of highest score in which no track serves twice.

    A group is sure if that set beats by `SURE` every set that lacks it, or a part or an extension
    of it. `bands` has every track. A station of the `suspects` needs two others to confirm it.
    """
    groups = groups[:_MOST_GROUPS]
    best, *close = _best_sets(groups, bands)
    chosen, verdict, doubts = [groups[n] for n in sorted(best)], Verdict(), dict[Group, Doubt]()
    unconfirmed = set(bands).difference(*(group.keys for group in chosen if len(group.keys) > 2))
    for group in chosen:
        kin = {n for n, other in enumerate(groups) if len(other.keys & group.keys) > 1}
        strays, stations = _strays(group, unconfirmed, likeness), {n for n, _ in group.keys}
        if len(stations) == 2 and strays:
            strays |= stations  # any of the three may be wrong
        verdict.strays |= strays
        if len(stations) == 2 and stations & (strays | suspects):
            doubts[group] = "contradicted"
        elif group.score < SURE:
            continue
        elif any(kin.isdisjoint(each) for each in close):
            rivals = (groups[n] for each in close for n in sorted(each - kin))
            for each in (group, *(rival for rival in rivals if rival.keys & group.keys)):
                doubts.setdefault(each, "ambiguous")
        elif doubt := _of_place(group):
            doubts[group] = doubt
        else:
            verdict.sure.append(group)
    verdict.doubted = [(group, doubts[group]) for group in doubts if group not in verdict.sure]
    unused = set(bands).difference(*(group.keys for group in chosen))
    for pair, ratio in likeness.items():
        if pair <= unused and ratio > _STRAY:
            verdict.strays |= {station for station, _ in pair}
    for group in groups:
        kin_chosen = any(len(group.keys & other.keys) > 1 for other in chosen)
        if group.score > SURE and group.keys & unused and not kin_chosen:
            verdict.blended |= group.keys - unused
    return verdict


def _best_sets(groups: list[Group], bands: Bands) -> list[frozenset[int]]:
    """The best set of groups that do not clash, and then those within `SURE` of it, as indices.

    Each group in turn is taken first, and the rest are added greedily.
    """
    clashes = [{n for n, b in enumerate(groups) if _clash(a, b, bands)} for a in groups]
    totals: dict[frozenset[int], float] = {frozenset(): 0.0}
    for first in range(len(groups)):
        taken, barred = [], set[int]()
        for index in (first, *range(len(groups))):
            if index not in barred:
                taken.append(index)
                barred |= clashes[index]
        totals[frozenset(taken)] = sum(groups[index].score for index in taken)
    ranked = sorted(totals, key=lambda each: -totals[each])
    return [each for each in ranked if totals[each] > totals[ranked[0]] - SURE]


def band_of(group: Group, bands: Bands) -> tuple[float, float] | None:
    """The frequencies that all of a group's tracks hold; failing any, those between their bands."""
    if not (known := [band for key in group.keys if (band := bands[key])]):
        return None
    low, high = sorted([max(band[0] for band in known), min(band[1] for band in known)])
    return low, high


def overlap(one: tuple[float, float] | None, other: tuple[float, float] | None) -> bool:
    """Whether two bands may be of one source."""
    return one is None or other is None or max(one[0], other[0]) <= min(one[1], other[1])


def _clash(a: Group, b: Group, bands: Bands) -> bool:
    """Two radio emitters in line from a station are one track there, which has both channels."""
    if a.keys.isdisjoint(b.keys):
        return False
    return not a.sights[0].station.radio or overlap(band_of(a, bands), band_of(b, bands))


def _strays(group: Group, unconfirmed: set[Key], likeness: Likeness) -> set[int]:
    """The other stations that seem to hear the group's source, but elsewhere."""
    members = {station for station, _ in group.keys}
    return {
        key[0]
        for key in unconfirmed
        if key[0] not in members
        and np.mean([likeness.get(frozenset((key, own)), 0) for own in group.keys]) > _STRAY
    }


def _of_place(group: Group) -> Doubt | None:
    if group.images:
        return "mirrored"
    lines = np.array([group.place - sight.station.position for sight in group.sights])[:, :2]
    lines /= np.linalg.norm(lines, axis=1, keepdims=True) + 1e-300
    sine = math.sqrt(max(1 - abs(lines @ lines.T).min() ** 2, 0))
    if sine < _LEAST_CROSSING * math.hypot(*sorted(sight.error for sight in group.sights)[:2]):
        return "parallel"
    reach = max(np.linalg.norm(group.place - sight.station.position) for sight in group.sights)
    return "parallel" if np.trace(group.covariance[:2, :2]) > (_PARALLEL * reach) ** 2 else None

"""Data association: which groups of bearings are sources, and which stay in doubt."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from .hypotheses import SURE, Group, Key, Likeness
from .sights import Sight

Doubt = Literal["ambiguous", "contradicted", "mirrored", "parallel"]
Bands = dict[Key, tuple[float, float] | None]

_MOST_GROUPS = 100
_PARALLEL = 0.4
"""A fix whose standard deviation is over this share of its range has no distance to speak of."""


@dataclass
class Verdict:
    """The groups that are sources, and those in doubt.

    `strays` are the stations with a track that sounds like another's, but whose bearing misses it.
    """

    sure: list[Group] = field(default_factory=list)
    doubted: list[tuple[Group, Doubt]] = field(default_factory=list)
    strays: set[int] = field(default_factory=set)


def associate(groups: list[Group], sights: list[Sight], likeness: Likeness, bands: Bands) -> Verdict:
    """Choose among `groups`, best first, the set of highest score in which no track serves twice.

    Each group in turn is taken first, and the rest are added greedily. A group is sure if the best
    set beats by `SURE` every set that lacks it, or a part or an extension of it.
    """
    groups = groups[:_MOST_GROUPS]
    clashes = [{n for n, b in enumerate(groups) if _clash(a, b, bands)} for a in groups]
    totals: dict[frozenset[int], float] = {frozenset(): 0.0}
    for first in range(len(groups)):
        taken, barred = [], set[int]()
        for index in (first, *range(len(groups))):
            if index not in barred:
                taken.append(index)
                barred |= clashes[index]
        totals[frozenset(taken)] = sum(groups[index].score for index in taken)
    best = max(totals, key=totals.__getitem__)
    close = [each for each, total in totals.items() if total > totals[best] - SURE]
    chosen = [groups[index] for index in sorted(best)]
    verdict = Verdict()
    confirmed = {key for group in chosen if len(group.keys) > 2 for key in group.keys}
    loose = [sight.key for sight in sights if sight.key not in confirmed]
    for group in chosen:
        kin = {n for n, other in enumerate(groups) if len(other.keys & group.keys) > 1}
        others = {key for other in chosen if other.score > SURE for key in other.keys}
        strays = _strays(group, [key for key in loose if key not in others], likeness)
        verdict.strays |= strays
        if len(group.keys) == 2 and strays:
            verdict.strays |= {station for station, _ in group.keys}  # any of them may be wrong
            verdict.doubted.append((group, "contradicted"))
        elif group.score < SURE:
            continue
        elif any(kin.isdisjoint(each) for each in close):
            rivals = {n for each in close for n in each - kin if groups[n].keys & group.keys}
            verdict.doubted += [(each, "ambiguous") for each in (group, *(groups[n] for n in sorted(rivals)))]
        elif doubt := _of_place(group):
            verdict.doubted.append((group, doubt))
        else:
            verdict.sure.append(group)
    unused = set(loose).difference(*(group.keys for group in chosen))
    for pair, ratio in likeness.items():
        if pair <= unused and ratio > SURE / 2:
            verdict.strays |= {station for station, _ in pair}
    once = {group.keys: (group, doubt) for group, doubt in reversed(verdict.doubted)}
    verdict.doubted = sorted(once.values(), key=lambda each: -each[0].score)
    return verdict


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


def _strays(group: Group, unused: list[Key], likeness: Likeness) -> set[int]:
    """The other stations that surely hear the group's source, but elsewhere."""
    members = {station for station, _ in group.keys}
    return {
        key[0]
        for key in unused
        if key[0] not in members
        and np.mean([likeness.get(frozenset((key, own)), 0) for own in group.keys]) > SURE
    }


def _of_place(group: Group) -> Doubt | None:
    if group.images:
        return "mirrored"
    reach = max(np.linalg.norm(group.place - sight.station.position) for sight in group.sights)
    return "parallel" if np.trace(group.covariance[:2, :2]) > (_PARALLEL * reach) ** 2 else None

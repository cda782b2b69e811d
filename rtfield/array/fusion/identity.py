"""Fixes with stable ids, and the distinct sources of a whole run."""

from collections import Counter, deque
from dataclasses import dataclass, field, replace

import numpy as np

from rtfield._types import Array

from .association import Doubt, overlap
from .hypotheses import ONE_PLACE, Key
from .triangulation import apart

_KEPT_FIXES = 600
_MOST_SOURCES = 256
_LEAST_FIXES = 3  # for the summary, unless the run is as short as that


@dataclass(frozen=True, eq=False)
class Fix:
    """A source's place.

    Attributes:
        position: Metres (3,) east, north and up, with their `covariance` (3, 3).
        keys: The tracks that meet there, each as its station's index and its id at that station.
        band_hz: The frequencies that they share.
        active: Whether any of them was heard at this time.
        mirror: A place (3,) above or below that fits as well.
        doubt: Why it may be no source, or not there.
        id: Its number, which it keeps through a run; 0 while it is in doubt.
        moved: In a summary, whether it has moved, so that this is only its last place.
    """

    position: Array
    covariance: Array
    keys: frozenset[Key]
    band_hz: tuple[float, float] | None
    active: bool
    mirror: Array | None = None
    doubt: Doubt | None = None
    id: int = 0
    moved: bool = False


@dataclass(eq=False)
class _Source:
    fixes: deque[Fix] = field(default_factory=lambda: deque(maxlen=_KEPT_FIXES))
    tracks: Counter[Key] = field(default_factory=Counter)
    hits: int = 0
    misses: int = 0
    """The times that its tracks were there, and no longer gave it."""
    overall: Fix | None = None


class Register:
    """Knows a source again by its tracks or, after they have ended, by its place and band."""

    def __init__(self, last_id: int = 0) -> None:
        self.last_id, self._rounds = last_id, 0
        self._sources: dict[int, _Source] = {}

    def name(self, fixes: list[Fix], tracks: set[Key], radio: bool) -> list[Fix]:
        """Give each fix its id. `tracks` are all those that the stations now list."""
        self._rounds += 1
        matches = []
        for index, fix in enumerate(fixes):
            for number, source in self._sources.items():
                last = source.fixes[-1]
                shared = min(len(fix.keys & last.keys), 2)
                distance = apart(fix.position, last.position, fix.covariance + last.covariance)
                near = shared == 2 or distance < ONE_PLACE * (1 + shared)
                if near and (not radio or overlap(fix.band_hz, last.band_hz)):
                    matches.append((-shared, distance, index, number))
        ids: dict[int, int] = {}
        for *_, index, number in sorted(matches):
            if index not in ids and number not in ids.values():
                ids[index] = number
        for number, source in self._sources.items():
            source.misses += number not in ids.values() and len(source.fixes[-1].keys & tracks) > 1
        named = []
        for index, fix in enumerate(fixes):
            self.last_id += index not in ids
            named.append(fix := replace(fix, id=ids.get(index, self.last_id)))
            source = self._sources.setdefault(fix.id, _Source())
            source.fixes.append(fix)
            source.tracks.update(fix.keys)
            source.hits, source.overall = source.hits + 1, None
        if len(self._sources) > _MOST_SOURCES:
            old = (number for number in self._sources if all(f.id != number for f in named))
            del self._sources[min(old, key=lambda number: self._sources[number].hits)]
        return named

    def distinct(self) -> list[Fix]:
        """Each source so far, without those that later evidence went against."""
        least = min(_LEAST_FIXES, self._rounds / 2)
        kept = [s for s in self._sources.values() if s.hits >= max(least, s.misses)]
        for source in kept:
            source.overall = source.overall or _overall(source)
        return [source.overall for source in kept if source.overall]


def _overall(source: _Source) -> Fix:
    """Where it stood or, if it has moved, where it was last.

    The error is mostly steady bias, so it is that of one fix, however many there were.
    """
    fixes = [fix for fix in source.fixes if fix.active] or list(source.fixes)
    last = replace(fixes[-1], active=source.fixes[-1].active)
    third = len(fixes) // 3 + 1
    places, covariances = (
        np.array([f.position for f in fixes]),
        np.array([f.covariance for f in fixes]),
    )
    weights = np.linalg.inv(covariances)
    covariance = np.linalg.inv(weights.mean(axis=0))
    place = covariance @ (weights @ places[..., None]).mean(axis=0)[:, 0]
    # Where the fixes scatter by more than they say, so may their mean.
    scatter = sum(apart(fix.position, place, fix.covariance) for fix in fixes) / len(fixes)
    covariance *= max(scatter, 1)
    keys = frozenset(key for key, count in source.tracks.items() if count >= source.hits / 10)
    first, recent = (np.median(part, axis=0) for part in (places[:third], places[-third:]))
    if max(scatter, apart(first, recent, covariances.mean(axis=0))) > ONE_PLACE:
        return replace(last, keys=keys, moved=True)
    mirrors = [fix.mirror[2] for fix in fixes if fix.mirror is not None]
    mirror = np.r_[place[:2], np.median(mirrors)] if 2 * len(mirrors) > len(fixes) else None
    return replace(last, position=place, covariance=covariance, keys=keys, mirror=mirror)

"""From several stations' reports, as they come, to fixes."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import combinations, product
from typing import Literal

import numpy as np

from .activity import KEPT_REPORTS, History, lag_s, likeness
from .association import Bands, Doubt, associate, band_of
from .hypotheses import ONE_PLACE, Group, Key, Likeness, groups_of
from .identity import Fix, Register
from .sights import Report, Sight, Station, sight_of
from .triangulation import apart

State = Literal["waiting", "heard", "silent", "out of step"]

MOST_TRACKS = 8
"""Of one station at one time. The strongest are taken."""

_PATIENCE_S, _PATIENCE_REPORTS = 1.5, 3
"""A station is silent once another has gone on for both of these. Radios send 0.5 s at a time."""
_BLEND = math.radians(3)
"""About half the angle within which a small array tracks two sources as one."""
_LAG_ROUNDS = 10  # between searches for the clocks' offsets
_LASTING, _LEAST_ROUNDS = 0.3, 5
"""A doubt lasts if it arose in this share of the rounds with two stations' bearings."""


@dataclass(frozen=True, eq=False)
class Round:
    """The results at one `time`: the `fixes`, the `candidates` in doubt, and all the bearings."""

    time: float
    fixes: list[Fix]
    candidates: list[Fix]
    sights: list[Sight]


@dataclass(eq=False)
class Feed:
    """All that is known of one station. `others_s` is how far each had come at its last report."""

    station: Station | None = None
    report: Report | None = None
    history: History = field(default_factory=History)
    state: State = "waiting"
    first_s: float = math.inf
    others_s: list[float] = field(default_factory=list)
    fresh: bool = False

    @property
    def last_s(self) -> float:
        """The time of its latest report."""
        return self.report.time if self.report else -math.inf


class Fuser:
    """Triangulates the sources that two or more of `count` stations hear.

    Tracks are grouped by their activity over time, their spectra and their geometry. No station is
    waited for: one that lags gives its latest bearings, and one that is silent gives none.

    Attributes:
        contested: The number of rounds so far in which two stations had bearings.
    """

    def __init__(self, count: int, last_id: int = 0) -> None:
        self.feeds, self.register = [Feed() for _ in range(count)], Register(last_id)
        self.contested = self._rounds = 0
        self._time, self._doubts, self._strays = -math.inf, Counter[Doubt](), Counter[int]()
        self._blends = Counter[int]()
        self._candidates: dict[Doubt, list[Fix]] = {}

    def update(self, index: int, station: Station, report: Report) -> list[Round]:
        """Take a station's report. A round ends when all have reported, or one does so again."""
        feed = self.feeds[index]
        rounds = self.conclude() if feed.fresh else []
        feed.report = replace(report, bearings=report.bearings[:MOST_TRACKS])
        feed.station, feed.fresh, feed.first_s = station, True, min(feed.first_s, report.time)
        feed.history.add(feed.report)
        feed.others_s = [each.last_s for each in self.feeds]
        begun = self._rounds > 0
        if all(each.fresh or (begun and each.state != "heard") for each in self.feeds):
            rounds += self.conclude()
        return rounds

    def conclude(self) -> list[Round]:
        """End the round. It gives no result unless time has moved on."""
        if not any(feed.fresh for feed in self.feeds):
            return []
        time, span_s = self._now()
        for feed in self.feeds:
            feed.fresh = False
        if -KEPT_REPORTS * span_s < time - self._time < span_s / 4:
            return []
        self._time, self._rounds = time, self._rounds + 1
        heard = {n: feed for n, feed in enumerate(self.feeds) if feed.state == "heard"}
        if self._rounds % _LAG_ROUNDS == 0:
            reference, *others = (feed.history for feed in heard.values())
            for history in others:
                history.offset_s += lag_s(reference, history)
        return [self._fix(time, heard)]

    def _now(self) -> tuple[float, float]:
        """Set each station's state. Return the newest time of those that agree, and its span."""
        for feed in filter(lambda feed: feed.report, self.feeds):
            patience_s = max(_PATIENCE_S, _PATIENCE_REPORTS * feed.history.span_s)
            waits = (
                other.last_s - max(then_s, other.first_s)
                for other, then_s in zip(self.feeds, feed.others_s, strict=True)
            )
            feed.state = "silent" if not feed.fresh and max(waits) > patience_s else "heard"
        heard = sorted((f for f in self.feeds if f.state == "heard"), key=lambda f: f.last_s)
        middle = heard[len(heard) // 2]
        for feed in heard:
            if abs(feed.last_s - middle.last_s) > KEPT_REPORTS * middle.history.span_s:
                feed.state = "out of step"
        time = max(feed.last_s for feed in heard if feed.state == "heard")
        return time, min(feed.history.span_s for feed in heard)

    def _fix(self, time: float, heard: dict[int, Feed]) -> Round:
        sights = [sight for n, feed in heard.items() for sight in _sights(n, feed, time)]
        bands = {s.key: heard[s.key[0]].history.band_hz(s.key[1]) for s in sights}
        alike, similar = _likeness(heard, sights)
        verdict = associate(groups_of(sights, alike), alike, bands, set(self.lasting_strays()))
        radio = any(sight.station.radio for sight in sights)
        sure = [_fix_of(group, bands, similar, verdict.blended) for group in verdict.sure]
        fixes = self.register.name(sure, set(bands), radio)
        candidates = [
            replace(
                _fix_of(group, bands, similar, set()),
                position=place,
                covariance=covariance,
                doubt=doubt,
            )
            for group, doubt in verdict.doubted
            for place, covariance in [(group.place, group.covariance), *group.images]
        ]
        self.contested += len({station for station, _ in bands}) > 1
        self._strays.update(verdict.strays)
        self._blends.update({station for station, _ in verdict.blended})
        for doubt in dict.fromkeys(doubt for _, doubt in verdict.doubted):
            self._doubts[doubt] += 1
            self._candidates[doubt] = [fix for fix in candidates if fix.doubt == doubt]
        return Round(time, fixes, candidates, sights)

    def lasting_candidates(self) -> list[Fix]:
        """The latest candidates of each doubt that has lasted, but none where a source is known."""
        known = self.register.distinct()
        return [
            fix
            for doubt, count in self._doubts.items()
            if count > _LASTING * self.contested or not known
            for fix in self._candidates[doubt]
            if all(apart(fix.position, s.position, s.covariance) > ONE_PLACE / 4 for s in known)
        ]

    def lasting_strays(self) -> list[int]:
        """The stations whose bearings keep missing the sources that they and others hear."""
        return self._lasting(self._strays)

    def lasting_blends(self) -> list[int]:
        """The stations that keep giving one bearing for sources that another tells apart."""
        return self._lasting(self._blends)

    def _lasting(self, counts: Counter[int]) -> list[int]:
        least = max(_LASTING * self.contested, _LEAST_ROUNDS)
        return sorted(n for n, count in counts.items() if count > least)

    def alone(self) -> list[int]:
        """The stations whose reports overlap no other's in time, though others have reported."""
        begun = {n: feed for n, feed in enumerate(self.feeds) if feed.report}
        return [
            index
            for index, feed in begun.items()
            if len(begun) > 1
            and not any(
                max(feed.first_s, other.first_s) - min(feed.last_s, other.last_s)
                < feed.history.span_s
                for other in begun.values()
                if other is not feed
            )
        ]


def _sights(index: int, feed: Feed, time: float) -> list[Sight]:
    assert feed.station is not None and feed.report is not None
    age_s = abs(time - feed.last_s) + abs(feed.history.offset_s)
    return [
        sight_of(
            index,
            feed.station,
            each,
            feed.report.unexplained,
            age_s * feed.history.turning(each.id),
        )
        for each in feed.report.bearings
    ]


def _likeness(heard: dict[int, Feed], sights: list[Sight]) -> tuple[Likeness, Likeness]:
    """`likeness`, for the tracks of each two stations that stand apart."""
    found: dict[frozenset[Key], tuple[float, float]] = {}
    listed = ([sight for sight in sights if sight.key[0] == index] for index in heard)
    for mine, theirs in combinations(filter(None, listed), 2):
        a, b = mine[0], theirs[0]
        if not np.array_equal(a.station.position, b.station.position):
            pairs = [(one.key, other.key) for one, other in product(mine, theirs)]
            histories = heard[a.key[0]].history, heard[b.key[0]].history
            ratios = likeness(*histories, [(x[1], y[1]) for x, y in pairs], a.station.radio)
            found.update(zip(map(frozenset, pairs), ratios, strict=True))
    return {k: each[0] for k, each in found.items()}, {k: each[1] for k, each in found.items()}


def _fix_of(group: Group, bands: Bands, similar: Likeness, blended: set[Key]) -> Fix:
    """A track of two sources lies between them, so it widens the ellipse.

    For radio, a spectrum unlike the other tracks' shows that too.
    """
    blend = float(not blended.isdisjoint(group.keys))
    if group.sights[0].station.radio:
        cosine = min(similar[frozenset(pair)] for pair in combinations(group.keys, 2))
        blend = max(blend, 1 - cosine**2)
    widening = math.hypot(1, _BLEND * blend / max(sight.error for sight in group.sights))
    scales = np.array([widening, widening, 1])
    covariance = group.covariance * np.outer(scales, scales)
    active = any(sight.bearing.power for sight in group.sights)
    band_hz = band_of(group, bands)
    return Fix(group.place, covariance, group.keys, band_hz, active, group.mirror)

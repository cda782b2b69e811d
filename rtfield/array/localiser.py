"""One localiser with two time scales.

The slow path finds steady, tonal and coherent sources in a long window, by likelihood, and gives
the noise model. The fast path, whitened by that model, finds talkers and transients by votes. A
look that has enough snapshots by itself, as radio's and a correlator's have, is its own long window.
"""

import dataclasses
from collections import deque
from functools import partial
from typing import Literal

import numpy as np

from .._types import Array
from .channels import ChannelSearch
from .covariance import Covariance, Pool, mean_power
from .detections import Detections, joined
from .diagnosis import Diagnosis, Wavefronts, diagnose, resized
from .domain import ROOM_SCATTER, ONE_PLACE, Domain, squared_distances
from .errands import Errand
from .fpca import Eigenlevels
from .geometry import Steering
from .likelihood import LikelihoodSearch
from .pickup import Pickup, is_pickup
from .steady import NOTHING_STEADY, SteadyScene, SteadySearch
from .unexplained import MUCH_UNEXPLAINED, Balance
from .votes import VoteSearch

Method = Literal["both", "votes", "likelihood", "channels"]

_PIECE_SNAPSHOTS = 5.5
"""The long window is made of pieces of at least this many: 0.1 s of speech."""
_WINDOW_PIECES = 16
_FEW_SENSORS = 16
"""Up to this many, talkers can pass for steady in a part of the window, so it must fill first."""
_CALM_WINDOWS = 3
_NEWS = 0.5
"""Votes in one report which show that there is more than the steady sources."""
_BY_CHANCE = 0.03
"""Of all the power. Short looks take up to this much noise for coherent, so it counts as explained."""
_LOUDER = 4.0
"""Times a steady source's power: 6 dB."""
_RECENT_LOOKS = 60
"""Over which the wavefronts, and what is unexplained, are remembered."""
_FIRST_CHECK = 60
"""Wavefronts for the first check of the array's size. Each later check waits twice as long."""


class Localiser:
    """Takes looks that come `stride_s` apart, and reports on them when asked.

    `shared` is the number of looks that one sample is in. With `aside`, slow work is done in
    threads, and a report uses what has been finished. `tempo` is as in `Tracker`.
    """

    def __init__(
        self,
        steering: Steering,
        domain: Domain,
        method: Method,
        *,
        stride_s: float,
        shared: float,
        tempo: float,
        leakage: float,
        pickup: bool,
        aside: bool = False,
    ) -> None:
        self._domain, self._method, self._leakage = domain, method, leakage
        self._stride_s, self._shared, self._aside = stride_s / tempo, shared, aside
        self._pickup = Pickup() if pickup else None
        self._pieces: deque[Covariance] = deque(maxlen=_WINDOW_PIECES)
        self._piece, self._period, self._piece_snapshots = Pool(), Pool(), 0.0
        self._few = len(steering.layout.offsets) <= _FEW_SENSORS
        self._count = self._searched_at = self._searches = 0
        self._check_after = _FIRST_CHECK
        self._reported: deque[Array] = deque(maxlen=3)
        self._checks: Errand[Diagnosis] = Errand(aside)
        self._stated, self.scale = steering, 1.0
        self.distance_m: float | None = None
        self.signs: Array | None = None
        self.recent = Balance()
        self.pickup_heard = False
        self._start(steering)

    def _start(self, steering: Steering) -> None:
        self._steering, domain, leakage = steering, self._domain, self._leakage
        self._wavefronts: deque[Wavefronts] = deque(maxlen=_RECENT_LOOKS)
        self._unchecked, self._calm, self._scene = 0, 0, NOTHING_STEADY
        self._errand: Errand[SteadyScene] = Errand(self._aside)
        self._votes = self._steady = None
        self._opening: list[float] | None = [] if self._method == "both" else None
        self._direct: LikelihoodSearch | ChannelSearch | None = None
        if self._method in ("likelihood", "channels"):
            kind = LikelihoodSearch if self._method == "likelihood" else ChannelSearch
            self._direct = kind(steering, domain, leakage)
            return
        self._votes = VoteSearch(steering, domain, self._stride_s, leakage, self._pickup)
        if self._method == "both":
            self._steady = SteadySearch(steering, domain, leakage, self._pickup is not None)

    def add(self, covariance: Covariance, levels: Eigenlevels) -> None:
        """Take the next look."""
        if self.signs is not None:
            signs = self.signs if covariance.factored else np.outer(self.signs, self.signs)
            covariance = dataclasses.replace(covariance, data=covariance.data * signs)
            levels = dataclasses.replace(levels, vectors=levels.vectors * self.signs)
        self._levels = levels
        if self._votes is None:
            self._period.add(covariance)
            return
        self._votes.add(covariance, levels)
        if self._steady is not None:
            self._piece.add(covariance)
            self._piece_snapshots += covariance.snapshots / max(self._shared, 1)
            if self._piece_snapshots >= _PIECE_SNAPSHOTS:
                self._pieces.append(self._piece.take(self._piece_snapshots))
                self._piece_snapshots, self._count = 0.0, self._count + 1

    def report(self, snapshots: float, births: bool = True) -> tuple[Detections, Balance]:
        """The sources in the looks since the last report, which had `snapshots` between them."""
        if self._votes is None:
            found, balance = self._by_likelihood(self._period.take(snapshots), births)
        else:
            self._adopt(self._errand.collect())
            found, balance = self._by_both(self._votes, snapshots)
        self._reported.append(found.points)
        self.recent = self.recent * (1 - 3 / _RECENT_LOOKS) + balance
        self._check_the_model()
        if self._steady and self._errand.idle and self._count >= self._next_search():
            self._searched_at, self._searches = self._count, self._searches + 1
            self._errand.send(partial(self._steady.update, list(self._pieces), births))
        return found, balance

    def conclude(self) -> tuple[Detections, Balance] | None:
        """At the stream's end: steady sources that no report has had yet, if there are any."""
        before = int(self._scene.listed.sum())
        self._adopt(self._errand.collect(wait=True))
        pieces = [*self._pieces]
        if self._piece_snapshots >= _PIECE_SNAPSHOTS / 2:
            pieces.append(self._piece.take(self._piece_snapshots))
            self._piece_snapshots = 0.0
        if self._steady and pieces and self._count < _WINDOW_PIECES and not before:
            self._adopt(self._steady.update(pieces))
        found, known = self._scene.sources[self._scene.listed], np.concatenate(self._reported)
        if len(found.points) <= before or self._close(found.points, known).any(axis=1).all():
            return None
        return found, self._scene.balance

    def _next_search(self) -> int:
        """Soon at first, then once a window, and seldom while the steady sources are all there is."""
        first = _WINDOW_PIECES // 2 if self._few else 3
        wait = min(max(self._searched_at, first), _WINDOW_PIECES)
        return self._searched_at + wait * (_CALM_WINDOWS if self._calm >= 2 else 1)

    def _adopt(self, scene: SteadyScene | None) -> None:
        if scene is not None and self._votes is not None:
            same = len(scene.listed) == len(self._scene.listed) and scene.listed.any()
            self._calm = self._calm + 1 if same else 0
            self._scene, self._votes.scene = scene, scene
            self.pickup_heard |= scene.pickup
            self._remember(list(scene.wavefronts))

    def _remember(self, heard: list[Wavefronts]) -> None:
        self._wavefronts.extend(each for each in heard if len(each[0]))
        self._unchecked += sum(len(bands) for bands, _, _ in heard)

    def _by_likelihood(self, covariance: Covariance, births: bool) -> tuple[Detections, Balance]:
        search = self._direct
        assert search is not None
        found = search.update(covariance, self._levels, births)
        if self._pickup and isinstance(search, LikelihoodSearch) and search.selection:
            pickup = is_pickup(search.selection)
            found, self.pickup_heard = found[~pickup], self.pickup_heard or bool(pickup.any())
        if search.balance.unexplained > MUCH_UNEXPLAINED:
            self._remember(search.wavefronts)
            self._unchecked += _FIRST_CHECK
        return found, search.balance

    def _by_both(self, votes: VoteSearch, snapshots: float) -> tuple[Detections, Balance]:
        found, scene = votes.collect(snapshots), self._scene
        self._remember(votes.wavefronts)
        if self._steady is None and self._pickup:
            self.pickup_heard |= self._pickup.lasting
        power = mean_power(votes.heard)
        votes.balance += Balance(_BY_CHANCE * power, 0.0)
        if self._opening is not None:
            self._opening.append(power)
            # Votes misjudge a steady scene, so until the slow path has seen one they say little.
            if len(found.points) and max(self._opening) < 2 * min(self._opening):
                seen = self._searches and self._errand.idle
                kept = 0 if scene.listed.any() else None if seen else int(self._few)
                found, votes.balance = found[np.argsort(-found.evidence)[:kept]], Balance()
            if self._searches and self._errand.idle:
                self._opening = None
        if not scene.listed.any():
            return found, votes.balance
        steady, usual = scene.heard_in(votes.heard, self._leakage)
        if len(steady.points) < scene.listed.sum() or found.evidence.sum() > _NEWS:
            self._calm = min(self._calm, 1)
        if len(steady.points) and len(found.points):
            # One place has one source: the steady one, unless something far louder has come.
            close = self._close(found.points, steady.points)
            louder = found.powers.values[:, None] > _LOUDER * usual
            steady = steady[~(close & louder).any(axis=0)]
            found = found[~(close & ~louder).any(axis=1)]
        return joined([steady, found]), votes.balance + scene.balance

    def _close(self, points: Array, others: Array) -> Array:
        domain = self._domain
        offsets = domain.flatten(points[:, None] - others)
        metrics = (domain.metric(point, ROOM_SCATTER) for point in points)
        apart = [squared_distances(*each) for each in zip(offsets, metrics, strict=True)]
        return np.asarray(np.array(apart) < (1.5 * ONE_PLACE) ** 2)

    def _check_the_model(self) -> None:
        """Ever less often, see whether another size or distance would fit the wavefronts better."""
        if (found := self._checks.collect()) is not None:
            self.distance_m = found.distance_m or self.distance_m
            # Only speech and noise span enough bands to tell a size from a direction.
            if (found.scale != 1 or found.signs is not None) and self._votes is not None:
                if found.signs is not None:
                    self.signs = found.signs if self.signs is None else found.signs * self.signs
                    self._pieces.clear()
                    self._piece, self._piece_snapshots, self._count = Pool(), 0.0, 0
                self.scale *= found.scale
                self._searched_at, self._searches, self._check_after = 0, 0, 2 * _FIRST_CHECK
                self.recent = Balance()
                self._start(resized(self._stated, self.scale))
        if self._unchecked >= self._check_after and self._checks.idle and self._wavefronts:
            self._unchecked, self._check_after = 0, min(2 * self._check_after, 1 << 18)
            heard, amiss = list(self._wavefronts), self.recent.unexplained > MUCH_UNEXPLAINED / 2
            self._checks.send(partial(diagnose, self._steering, self._domain, heard, amiss))

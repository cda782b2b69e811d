"""Localisation on two time scales.

The slow path finds steady, tonal and coherent sources in a long window, by likelihood, and gives
the noise model. The fast path, whitened by that model, finds talkers and transients by votes.
"""

from collections import deque
from functools import partial

import numpy as np

from rtfield._types import Array

from ..model.domain import ONE_PLACE, ROOM_SCATTER, Domain, scatters
from ..spectral.covariance import Covariance, Pool, mean_power
from ..spectral.fpca import Eigenlevels
from .detections import PROOF, Detections, joined
from .diagnosis import Wavefronts
from .likelihood.steady import NOTHING_STEADY, SteadyScene, SteadySearch
from .slow_job import Errand
from .unexplained import Balance
from .votes.search import VoteSearch

_PIECE_SNAPSHOTS = 5.5
"""The long window is made of pieces of at least this many: 0.1 s of speech."""
_WINDOW_PIECES = 16
_FEW_SENSORS = 16
"""Up to this many, talkers can pass for steady in a part of the window, so half must fill first."""
_CALM_WINDOWS = 3
"""Between searches, while the steady sources are all there and nothing else is."""
_LOUDER = 4.0
"""Times a steady source's power, from which votes in its place are another source's."""
_BY_CHANCE = 0.03
"""Of all the power. Short looks take this much noise for coherent, so it counts as explained."""


class TwoScales:
    """Runs `steady`, if there is one, beside the `votes`. One sample is in `shared` looks.

    With `aside` the slow path has a thread, and a report uses what it has finished.
    """

    def __init__(
        self,
        votes: VoteSearch,
        steady: SteadySearch | None,
        domain: Domain,
        shared: float,
        leakage: float,
        aside: bool,
    ) -> None:
        self._votes, self._steady, self._domain = votes, steady, domain
        self._shared, self._leakage = max(shared, 1.0), leakage
        self._few = len(domain.layout.offsets) <= _FEW_SENSORS
        self._errand: Errand[SteadyScene] = Errand(aside)
        self._pieces: deque[Covariance] = deque(maxlen=_WINDOW_PIECES)
        self._piece, self._piece_snapshots = Pool(), 0.0
        self._count = self._searched_at = self._calm = 0
        self._opening: list[float] | None = [] if steady else None
        self._reported: deque[Array] = deque([np.empty((0, 3))], maxlen=3)
        self._scene = NOTHING_STEADY
        self.wavefronts: list[Wavefronts] = []
        self.pickup_heard = False

    def add(self, covariance: Covariance, levels: Eigenlevels) -> None:
        """Take the next look."""
        self._votes.add(covariance, levels)
        if self._steady is not None:
            self._piece.add(covariance)
            self._piece_snapshots += covariance.snapshots / self._shared
            if self._piece_snapshots >= _PIECE_SNAPSHOTS:
                self._close_piece()

    def _close_piece(self) -> None:
        self._pieces.append(self._piece.take(self._piece_snapshots))
        self._piece_snapshots, self._count = 0.0, self._count + 1

    def report(self, snapshots: float, births: bool) -> tuple[Detections, Balance]:
        """The sources in the looks since the last report, which had `snapshots` between them."""
        votes = self._votes
        found, self.wavefronts = votes.collect(snapshots), votes.wavefronts
        self._adopt(self._errand.collect())
        power, scene = mean_power(votes.heard), self._scene
        balance = votes.balance + Balance(_BY_CHANCE * power, 0.0)
        if (kept := self._opening_winners(power)) is not None:
            found, balance = found[np.argsort(-found.evidence)[:kept]], Balance()
        if scene.listed.any():
            found, balance = self._with_steady(found), balance + scene.balance
        self._reported.append(found.points)
        if self._steady and self._errand.idle and self._count >= self._next_search():
            self._searched_at = self._count
            self._errand.send(partial(self._steady.update, list(self._pieces), births))
        return found, balance

    def conclude(self) -> tuple[Detections, Balance] | None:
        """At the stream's end: the steady sources, if no report has had some of them."""
        before = int(self._scene.listed.sum())
        self._adopt(self._errand.collect(wait=True))
        if self._piece_snapshots >= _PIECE_SNAPSHOTS / 2:
            self._close_piece()
        if self._steady and self._searched_at < self._count < _WINDOW_PIECES:
            self._adopt(self._steady.update(list(self._pieces)))
        found = self._scene.sources[self._scene.listed]
        known = np.asarray(self._close(found.points, np.concatenate(self._reported)).any(axis=1))
        return None if len(known) <= before or known.all() else (found, self._scene.balance)

    def _opening_winners(self, power: float) -> int | None:
        """How many count, if not all. Votes misjudge a steady scene that is not yet whitened."""
        if (powers := self._opening) is None:
            return None
        powers.append(power)
        kept: int | None = int(self._few)
        if self._searched_at and self._errand.idle:
            self._opening, kept = None, 0 if self._scene.listed.any() else None
        return kept if max(powers) < 2 * min(powers) else None

    def _with_steady(self, found: Detections) -> Detections:
        steady, usual = self._scene.heard_in(self._votes.heard, self._leakage)
        if len(steady.points) < self._scene.listed.sum() or found.evidence.sum() > PROOF / 2:
            self._calm = min(self._calm, 1)
        if len(steady.points) and len(found.points):
            # One place has one source: the steady one, unless something far louder has come.
            close = self._close(found.points, steady.points)
            louder = found.powers.values[:, None] > _LOUDER * usual
            steady = steady[np.asarray(~(close & louder).any(axis=0))]
            found = found[np.asarray(~(close & ~louder).any(axis=1))]
        return joined([steady, found])

    def _close(self, points: Array, others: Array) -> Array:
        return scatters(self._domain, points, others, ROOM_SCATTER) < 1.5 * ONE_PLACE

    def _next_search(self) -> int:
        """Soon at first, then once a window, and seldom while the scene is calm."""
        first = _WINDOW_PIECES // 2 if self._few else 3
        wait = min(max(self._searched_at, first), _WINDOW_PIECES)
        return self._searched_at + wait * (_CALM_WINDOWS if self._calm >= 2 else 1)

    def _adopt(self, scene: SteadyScene | None) -> None:
        if scene is not None:
            same = len(scene.listed) == len(self._scene.listed) and scene.listed.any()
            self._calm = self._calm + 1 if same else 0
            self._scene = self._votes.scene = scene
            self.pickup_heard |= scene.pickup
            self.wavefronts = [*self.wavefronts, *scene.wavefronts]

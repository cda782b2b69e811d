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
from .slow_job import SlowJob
from .unexplained import Balance
from .votes.search import VoteSearch

_PIECE_SNAPSHOTS = 5.5
"""The long window is made of pieces of at least this many snapshots: 0.1 s of speech."""
_WINDOW_PIECES = 16
_FEW_SENSORS = 16
"""With up to this many sensors, a talker can seem steady for a short while, so the first search
waits for half a window."""
_CALM_WINDOWS = 3
"""The windows between searches while the steady sources persist and nothing else is heard."""
_LOUDER_RATIO = 4.0
"""Votes at a steady source's place are another source's if they have this many times its power."""
_CLEAR_VOTES = 5 * PROOF
"""In a box, a steady source whose distance is vague yields to so many votes. A level voice is
steady in only a few low bands, and its votes tell the distance far better."""
_CHANCE_COHERENT_SHARE = 0.03
"""The share of the total power that short looks mistake for coherent. It counts as explained."""


class TwoScales:
    """Runs the `steady` search, if there is one, beside the `votes`.

    Each sample falls in `shared` looks. With `aside` the slow path has a thread, and a report uses
    its latest finished result.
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
        self._job: SlowJob[SteadyScene] = SlowJob(aside)
        self._pieces: deque[Covariance] = deque(maxlen=_WINDOW_PIECES)
        self._piece, self._piece_snapshots = Pool(), 0.0
        self._count = self._searched_at = self._calm = 0
        self._startup_powers: list[float] | None = [] if steady else None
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
        """The sources in the looks since the last report, which total `snapshots`."""
        votes = self._votes
        found, self.wavefronts = votes.collect(snapshots), votes.wavefronts
        self._adopt(self._job.collect())
        power, scene = mean_power(votes.heard), self._scene
        balance = votes.balance + Balance(_CHANCE_COHERENT_SHARE * power, 0.0)
        if (kept := self._startup_limit(power)) is not None:
            found, balance = found[np.argsort(-found.evidence)[:kept]], Balance()
        if scene.listed.any():
            found, balance = self._with_steady(found), balance + scene.balance
        self._reported.append(found.points)
        if self._steady and self._job.idle and self._count >= self._next_search():
            self._searched_at = self._count
            self._job.submit(partial(self._steady.update, list(self._pieces), births))
        return found, balance

    def conclude(self) -> tuple[Detections, Balance] | None:
        """At the stream's end, return the steady sources if any has not been reported yet."""
        before = int(self._scene.listed.sum())
        self._adopt(self._job.collect(wait=True))
        if self._piece_snapshots >= _PIECE_SNAPSHOTS / 2:
            self._close_piece()
        if self._steady and self._searched_at < self._count < _WINDOW_PIECES:
            self._adopt(self._steady.update(list(self._pieces)))
        found = self._scene.sources[self._scene.listed]
        known = np.asarray(self._close(found.points, np.concatenate(self._reported)).any(axis=1))
        return None if len(known) <= before or known.all() else (found, self._scene.balance)

    def _startup_limit(self, power: float) -> int | None:
        """How many detections to keep until the first slow search ends, or None for all.

        Votes misjudge a steady scene that is not yet whitened, so they are limited while the power
        stays steady.
        """
        if (powers := self._startup_powers) is None:
            return None
        powers.append(power)
        kept: int | None = int(self._few)
        if self._searched_at and self._job.idle:
            self._startup_powers, kept = None, 0 if self._scene.listed.any() else None
        return kept if max(powers) < 2 * min(powers) else None

    def _with_steady(self, found: Detections) -> Detections:
        steady, usual = self._scene.heard_in(self._votes.heard, self._leakage)
        if len(steady.points) < self._scene.listed.sum() or found.evidence.sum() > PROOF / 2:
            self._calm = min(self._calm, 1)
        if len(steady.points) and len(found.points):
            # One place has one source: the steady one, unless something far louder has come.
            close = self._close(found.points, steady.points)
            louder = found.powers.values[:, None] > _LOUDER_RATIO * usual
            if self._domain._box and steady.errors is not None:
                vague = self._domain._box.vague(steady.points, steady.errors)
                louder |= (found.evidence > _CLEAR_VOTES)[:, None] & vague
            steady = steady[np.asarray(~(close & louder).any(axis=0))]
            found = found[np.asarray(~(close & ~louder).any(axis=1))]
        return joined([steady, found])

    def _close(self, points: Array, others: Array) -> Array:
        return scatters(self._domain, points, others, ROOM_SCATTER) < 1.5 * ONE_PLACE

    def _next_search(self) -> int:
        """The count of pieces at which to search: early, then each window, and seldom if calm."""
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

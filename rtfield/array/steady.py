"""The slow path: steady sources from a long window, and the noise model for the fast one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._types import Array
from .background import Background, level_fronts
from .covariance import Covariance
from .detections import Detections
from .domain import ONE_PLACE, Domain, squared_distances
from .fpca import FunctionalPca
from .geometry import Steering
from .likelihood import LikelihoodSearch, search
from .pickup import is_pickup
from .powers import Powers
from .source_spectra import SourceSpectra
from .stationarity import steady_window
from .unexplained import Balance

_MOST_LEVELS = 14
"""With the recursion's two spare vectors, as many as its small solver takes."""
_ALWAYS_THERE = 0.6
"""Of its usual power, which a steady source has in all pieces of the window but one."""
_STILL_THERE = 0.25
"""Of that power, under which it has stopped."""
_LOOSELY = 0.2
"""The tolerance of the recursion. Its levels only propose births and whiten; they measure nothing."""
_RESTS = 4
"""Windows in which the sources are only refined, after one that brought no new source."""
_SURE = 4.0
"""Evidence for which a source is listed at once. With less, the next window must find it too."""


@dataclass(frozen=True, eq=False)
class SteadyScene:
    """What a window held. `sources` are all that were fitted, and `listed` the steady ones."""

    sources: Detections
    listed: Array
    spectra: SourceSpectra | None = None
    bands: Array | None = None
    background: Background | None = None
    balance: Balance = Balance()  # noqa: RUF009
    pickup: bool = False
    wavefronts: Sequence[tuple[Array, Array, Array]] = ()

    def heard_in(self, covariance: Covariance, leakage: float) -> tuple[Detections, Array]:
        """The listed sources that a short stretch still holds, and their powers in the window."""
        if self.spectra is None or self.bands is None or not self.listed.any():
            return Detections.none(), np.empty(0)
        heard, snapshots = self.spectra.listen(covariance), covariance.snapshots / leakage
        spectra, old = self.spectra.powers(heard, self.bands), self.sources
        powers = Powers(spectra.sum(axis=1), self.spectra.variances(snapshots))
        now = Detections(old.points, powers, old.evidence, old.errors, spectra, old.tested)
        there = self.listed & (self.spectra.presence(heard, snapshots) > _STILL_THERE)
        return now[there], old.powers.values[there]


NOTHING_STEADY = SteadyScene(Detections.none(), np.zeros(0, bool))


class SteadySearch:
    """Long covariance, recursive fPCA and likelihood, in the bands whose energy holds steady."""

    def __init__(self, steering: Steering, domain: Domain, leakage: float, pickup: bool) -> None:
        self._steering, self._domain, self._leakage, self._pickup = steering, domain, leakage, pickup
        self._fpca: FunctionalPca | None = None
        self._doubtful = np.empty((0, 3))

    def _set_up(self) -> FunctionalPca:
        """On first use, since most scenes of talkers never come this far."""
        coherence = self._steering.coherence()
        sensors = coherence.shape[1]
        levels = sensors if sensors <= 16 else min(_MOST_LEVELS, (sensors - 1) // 2)
        self._search = LikelihoodSearch(self._steering, self._domain, self._leakage)
        self._search.rest = _RESTS
        self._fpca = FunctionalPca(coherence, levels, energy=1.0, tolerance=_LOOSELY)
        return self._fpca

    def update(self, pieces: Sequence[Covariance], births: bool = True) -> SteadyScene:
        """The steady sources in a window of consecutive `pieces`."""
        window = steady_window(pieces)
        if window is None:
            return NOTHING_STEADY
        covariance, snapshots = window
        steady = snapshots > 0
        fpca = self._fpca or self._set_up()
        levels, finder = fpca.update(covariance), self._search
        found = search(finder, covariance.matrices, snapshots, levels, births)
        if finder.selection is None or finder.spectra is None:
            self._doubtful = np.empty((0, 3))
            return SteadyScene(found, np.zeros(0, bool), wavefronts=finder.wavefronts)

        spectra, model = finder.spectra, finder.selection.model
        shares = [spectra.presence(spectra.listen(p), p.snapshots / self._leakage) for p in pieces]
        ranked = np.sort(shares, axis=0)
        lasting = ranked[len(pieces) // 12] > _ALWAYS_THERE * np.maximum(ranked[len(pieces) // 2], 1)
        pickup = is_pickup(finder.selection) & self._pickup
        # Where the model fails, as in a room, it fails alike in the next window.
        fits = np.median(finder.selection.misfit[steady]) < 0.01
        again = self._seen_before(found.points) & (fits | (found.evidence > _SURE / 2))
        listed = lasting & ~pickup & ((found.evidence > _SURE) | again)
        self._doubtful = found.points
        # Whitening would hide from the fast path a source that only it can follow.
        signs = np.where(lasting, 1, -1) * (listed | pickup | ~lasting)
        owned = steady & (model.powers @ signs > 0) & (finder.coherent > 0)
        background = None
        if owned.any():
            fronts = level_fronts(covariance, levels)
            background = Background(covariance, fronts, np.flatnonzero(owned))
        unlisted = (owned * model.seen.scale) @ model.powers @ (lasting & ~listed & ~pickup)
        balance = Balance(float(finder.coherent @ owned), float(finder.left @ owned + unlisted))
        pickup_heard = bool((pickup & lasting & (again | (found.evidence > _SURE))).any())
        return SteadyScene(
            found, listed, spectra, steady, background, balance, pickup_heard, finder.wavefronts
        )

    def _seen_before(self, points: Array) -> Array:
        domain = self._domain
        offsets = domain.flatten(points[:, None] - self._doubtful)
        apart = [squared_distances(o, domain.metric(p, 0.0)) for o, p in zip(offsets, points, strict=True)]
        return np.asarray((np.array(apart) < ONE_PLACE**2).any(axis=1))

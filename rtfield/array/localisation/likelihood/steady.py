"""The slow path: steady sources from a long window, and the noise model for the fast one."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rtfield._types import Array
from rtfield.array.model.domain import ONE_PLACE, Domain, scatters
from rtfield.array.model.geometry import Steering
from rtfield.array.spectral.covariance import Covariance
from rtfield.array.spectral.fpca import FunctionalPca

from ..detections import Detections
from ..diagnosis import Wavefronts
from ..powers import Powers
from ..unexplained import Balance
from .background import Background, level_fronts
from .common_signal import is_pickup
from .model_search import ModelSearch
from .source_spectra import SourceSpectra
from .stationarity import steady_window

_MOST_LEVELS = 14
"""With the recursion's two spare vectors, as many as its small solver takes."""
_ALWAYS_THERE = 0.6
"""Of its usual power, which a steady source has in all pieces of the window but one."""
_STILL_THERE = 0.25
"""Of that power, under which it has stopped."""
_LOOSELY = 0.2
"""The tolerance of the recursion. Its levels propose births and whiten, and measure nothing."""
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
    balance: Balance = field(default_factory=Balance)
    pickup: bool = False
    wavefronts: Sequence[Wavefronts] = ()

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
    """Long covariance, recursive fPCA and likelihood, in the bands that hold steady."""

    def __init__(self, steering: Steering, domain: Domain, leakage: float, pickup: bool) -> None:
        self._steering, self._domain, self._leakage = steering, domain, leakage
        self._rejects_pickup = pickup
        self._before = np.empty((0, 3))

    @cached_property
    def _fpca(self) -> FunctionalPca:
        """Made on first use, since most scenes of talkers never come this far."""
        sensors = len(self._steering.layout.offsets)
        levels = sensors if sensors <= _MOST_LEVELS + 2 else min(_MOST_LEVELS, (sensors - 1) // 2)
        return FunctionalPca(self._steering.coherence(), levels, energy=1.0, tolerance=_LOOSELY)

    @cached_property
    def _search(self) -> ModelSearch:
        return ModelSearch(self._steering, self._domain, self._leakage, _RESTS)

    def update(self, pieces: Sequence[Covariance], births: bool = True) -> SteadyScene:
        """The steady sources in a window of consecutive `pieces`."""
        if (window := steady_window(pieces)) is None:
            return NOTHING_STEADY
        covariance, snapshots = window
        levels = self._fpca.update(covariance)
        fit = self._search.update(covariance.matrices, snapshots, levels, births)
        before, self._before = self._before, self._search.points
        if fit is None or not len(fit.model.points):
            return replace(NOTHING_STEADY, wavefronts=fit.wavefronts if fit else ())

        found, model, steady = fit.found, fit.model, snapshots > 0
        lasting = self._lasting(fit.spectra, pieces)
        pickup = is_pickup(fit.verdict) & self._rejects_pickup
        # Where the model fails, as in a room, it fails alike in the next window.
        again = (scatters(self._domain, found.points, before) < ONE_PLACE).any(axis=1)
        again &= fit.verdict.fits | (found.evidence > _SURE / 2)
        sure = lasting & ((found.evidence > _SURE) | again)
        # Whitening would hide from the fast path a source that only it can follow.
        leaning = model.powers @ np.where(lasting, sure | pickup, -1)
        whitened = steady & (leaning > 0) & (fit.coherent > 0)
        background = None
        if whitened.any():
            fronts = level_fronts(covariance, levels)
            background = Background(covariance, fronts, np.flatnonzero(whitened))
        unlisted = (whitened * model.seen.scale) @ model.powers @ (lasting & ~sure & ~pickup)
        balance = Balance(float(fit.coherent @ whitened), float(fit.left @ whitened + unlisted))
        listed = sure & ~pickup & ~fit.verdict.overhead()
        # The last of a room's reverberation is faint too, and much alike at close sensors.
        heard = bool((sure & pickup & (fit.verdict.fits | (found.evidence > _SURE))).any())
        return SteadyScene(
            found, listed, fit.spectra, steady, background, balance, heard, fit.wavefronts
        )

    def _lasting(self, spectra: SourceSpectra, pieces: Sequence[Covariance]) -> Array:
        """The sources (Q,) that are there throughout, as no talker is, nor one that moves."""
        shares = [spectra.presence(spectra.listen(p), p.snapshots / self._leakage) for p in pieces]
        ranked = np.sort(shares, axis=0)
        usual = np.maximum(ranked[len(pieces) // 2], 1)
        return np.asarray(ranked[len(pieces) // 12] > _ALWAYS_THERE * usual)

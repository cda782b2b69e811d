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
"""With the recursion's two spare vectors this makes 16, the most that the Jacobi solver takes."""
_STEADY_SHARE = 0.6
"""A steady source has this share of its usual power in all pieces of the window but one."""
_STOPPED_SHARE = 0.25
"""A steady source has stopped once it falls under this share of its fitted power."""
_FPCA_TOLERANCE = 0.2
"""The recursion's tolerance. It can be loose, as the levels only propose births and whiten."""
_WINDOWS_WITHOUT_BIRTHS = 4
"""After a window that brings no new source, the sources are only refined for this many windows."""
_SURE_EVIDENCE = 4.0
"""A source with this much evidence is listed at once. With less, the next window must find it
too."""


@dataclass(frozen=True, eq=False)
class SteadyScene:
    """The result for one long window: all fitted `sources`, and a mask of those `listed`."""

    sources: Detections
    listed: Array
    spectra: SourceSpectra | None = None
    bands: Array | None = None
    background: Background | None = None
    balance: Balance = field(default_factory=Balance)
    pickup: bool = False
    wavefronts: Sequence[Wavefronts] = ()

    def heard_in(self, covariance: Covariance, leakage: float) -> tuple[Detections, Array]:
        """The listed sources still present in a short `covariance`, and their long-term powers."""
        if self.spectra is None or self.bands is None or not self.listed.any():
            return Detections.none(), np.empty(0)
        heard, snapshots = self.spectra.listen(covariance), covariance.snapshots / leakage
        spectra, old = self.spectra.powers(heard, self.bands), self.sources
        powers = Powers(spectra.sum(axis=1), self.spectra.variances(snapshots))
        now = Detections(old.points, powers, old.evidence, old.errors, spectra, old.tested)
        there = self.listed & (self.spectra.presence(heard, snapshots) > _STOPPED_SHARE)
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
        return FunctionalPca(
            self._steering.coherence(), levels, energy=1.0, tolerance=_FPCA_TOLERANCE
        )

    @cached_property
    def _search(self) -> ModelSearch:
        return ModelSearch(self._steering, self._domain, self._leakage, _WINDOWS_WITHOUT_BIRTHS)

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
        pickup = is_pickup(fit.selection) & self._rejects_pickup
        # Model errors, as in a room, recur in each window, so a poor fit needs more evidence.
        again = (scatters(self._domain, found.points, before) < ONE_PLACE).any(axis=1)
        again &= fit.selection.fits | (found.evidence > _SURE_EVIDENCE / 2)
        sure = lasting & ((found.evidence > _SURE_EVIDENCE) | again)
        # Do not whiten bands led by an unlisted source: that would hide it from the fast path.
        leaning = model.powers @ np.where(lasting, sure | pickup, -1)
        whitened = steady & (leaning > 0) & (fit.coherent > 0)
        background = None
        if whitened.any():
            fronts = level_fronts(covariance, levels)
            background = Background(covariance, fronts, np.flatnonzero(whitened))
        unlisted = (whitened * model.seen.scale) @ model.powers @ (lasting & ~sure & ~pickup)
        balance = Balance(float(fit.coherent @ whitened), float(fit.left @ whitened + unlisted))
        listed = sure & ~pickup & ~fit.selection.overhead()
        # A room's late reverberation is also faint and alike at close sensors, so be strict.
        heard = bool(
            (sure & pickup & (fit.selection.fits | (found.evidence > _SURE_EVIDENCE))).any()
        )
        return SteadyScene(
            found, listed, fit.spectra, steady, background, balance, heard, fit.wavefronts
        )

    def _lasting(self, spectra: SourceSpectra, pieces: Sequence[Covariance]) -> Array:
        """A mask (Q,) of the sources present throughout, unlike talkers and moving sources."""
        shares = [spectra.presence(spectra.listen(p), p.snapshots / self._leakage) for p in pieces]
        ranked = np.sort(shares, axis=0)
        usual = np.maximum(ranked[len(pieces) // 2], 1)
        return np.asarray(ranked[len(pieces) // 12] > _STEADY_SHARE * usual)

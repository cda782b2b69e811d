"""The results of a fit: the sources with their errors and spectra, and the unexplained power."""

from functools import cached_property

import numpy as np

from rtfield._types import Array
from rtfield.array.model.box import Box
from rtfield.array.model.domain import Domain, error_at, scatters
from rtfield.array.spectral.fpca import Eigenlevels

from ..detections import Detections
from ..diagnosis import Wavefronts
from ..path_errors import path_error, path_sums
from ..powers import Powers
from ..unexplained import Balance
from .background import noise_edge
from .source_selection import Selection
from .source_spectra import SourceSpectra

_PHASE_STEPS = 6  # enough to cross a beam
_FAINT_EDGE = 3.0  # times as far over 1 as noise's largest eigenvalue (Marchenko and Pastur)


class ModelFit:
    """A finished fit.

    `coherent` (B,) is the power of the `levels` that stand out from the noise, and `left` (B,) is
    the part of it that the sources do not explain.
    """

    def __init__(
        self, selection: Selection, domain: Domain, leakage: float, levels: Eigenlevels | None
    ) -> None:
        self.selection, self.model = selection, selection.model
        self._domain, self._leakage = domain, leakage
        self.coherent = self.left = np.zeros(len(selection.snapshots))
        self.wavefronts: list[Wavefronts] = []
        if levels is not None:
            self.coherent, self.left, fronts = fit_balance(selection, levels.vectors, leakage == 1)
            bands = np.flatnonzero(self.coherent)
            self.wavefronts = [(bands, np.ones(len(bands)), fronts[bands])]

    @property
    def balance(self) -> Balance:
        """The coherent and the unexplained power, summed over the bands."""
        return Balance(float(self.coherent.sum()), float(self.left.sum()))

    @cached_property
    def spectra(self) -> SourceSpectra:
        """The estimator of the sources' powers. There must be a source."""
        return SourceSpectra(self.selection)

    @cached_property
    def found(self) -> Detections:
        """The sources."""
        selection, points = self.selection, self.model.points
        if not len(points):
            return Detections.none()
        spectra = self.spectra.powers()
        weights = np.where(selection.weights > 0, selection.weights, selection.snapshots.max())
        powers = Powers(spectra.sum(axis=1), self.spectra.variances(weights / self._leakage))
        errors, tested = self._errors(spectra), np.ones(len(points), bool)
        layout = self._domain.layout
        if layout.model is not None and layout._by_phase and not selection.fits:
            points = self._placed_by_phase()
        return Detections(points, powers, selection.evidence, errors, spectra, tested)

    def _placed_by_phase(self) -> Array:
        """The places (Q, 3) that best fit the phases of each source's wavefront, Σ R⁻¹ a.

        A model reads the sensors' levels as direction, so errors of gain pull its sources aside.
        Where the two places nearly agree the levels are of use, so a source moves only in part.
        """
        model = self.model
        # A dead sensor has been given far more noise than any other.
        own = model.noise.own[:, None]
        alive = own < 100 * np.median(own, axis=2, keepdims=True)
        fronts = model.filters @ model.seen.matrices.mT * np.abs(model.vectors) * alive
        fronts /= np.abs(fronts).sum(axis=2, keepdims=True) + 1e-300
        # Errors of the model grow with frequency, so a narrow beam counts no more than a wide one.
        weights = np.sqrt(self.selection.statistics) * model.seen.steering.wavelengths[:, None] ** 2

        def matches(points: Array) -> Array:
            vectors = model.seen.steer(points.reshape(-1, 3)).reshape(
                len(fronts), *points.shape[:2], -1
            )
            beams = np.abs(np.vecdot(_phases(vectors), fronts[:, :, None])) ** 2
            return np.asarray((weights[..., None] * beams).sum(axis=0))

        placed = self._domain.climb(matches, model.points, _PHASE_STEPS)
        apart = np.diag(scatters(self._domain, model.points, placed))[:, None]
        return self._domain.project(model.points + np.minimum(apart, 1) * (placed - model.points))

    def _errors(self, spectra: Array) -> Array:
        """Rms errors (Q,) of position, from the Fisher information of the effective snapshots."""
        selection, model, domain = self.selection, self.model, self._domain
        _, covariances = model.scoring(domain, selection.weights / self._leakage)
        errors = np.sqrt(np.abs(np.einsum("qii->q", covariances)))
        # That takes the noise as known, and coherent paths as independent. These factors make up
        # for both in free-field simulations.
        errors *= (1 + 2 / model.sensors) * (1 + selection.copied.any())
        # A tone lies anywhere in its band, and its place is as uncertain as its frequency.
        tonal = np.maximum(spectra, 0) * selection.tones.T @ selection.relative_width
        doubt = tonal / (np.abs(spectra).sum(axis=1) + 1e-300) / 3
        flat = domain.flatten(model.points)
        aside = (flat - domain.layout.centre)[:, :2] if domain.near else flat
        aside = flat - domain.layout.centre if domain._box else aside
        errors = np.hypot(errors, doubt * np.linalg.norm(aside, axis=1))
        if domain._box:
            errors = np.maximum(errors, self._lasting_errors(domain._box))
        return np.array([error_at(domain, *each) for each in zip(flat, errors, strict=True)])

    def _lasting_errors(self, box: Box) -> list[float]:
        """The errors (Q,) that follow from the misfit of each source's wavefront, Σ R⁻¹ a."""
        model, steering = self.model, self.model.seen.steering
        if steering.weights is not None:  # beams have no paths of their own
            return [0.0] * len(model.points)
        fronts, vectors = model.filters @ model.seen.matrices.mT, model.vectors
        # By chance each front holds a little of the other sources, which does not move its own.
        overlaps = vectors @ vectors.conj().mT + 1e-3 * model.sensors * np.eye(len(model.points))
        mixed = fronts @ vectors.conj().mT @ np.linalg.inv(overlaps)
        fronts = fronts - (mixed * (1 - np.eye(len(model.points)))) @ vectors
        residuals = fronts * vectors.conj()
        shares = model.powers * np.einsum("bii->bi", model.gains).real
        weights, errors = self.selection.snapshots[:, None] * shares**2, []
        for q, point in enumerate(model.points):
            sums = path_sums(residuals[:, q], steering.wavenumbers, weights[:, q])
            errors.append(box.error_from(point, path_error(sums, point, box.layout.positions)))
        return errors


def _phases(vectors: Array) -> Array:
    return np.asarray(vectors / (np.abs(vectors) + 1e-30))


def fit_balance(
    selection: Selection, vectors: Array, ready_made: bool = False
) -> tuple[Array, Array, Array]:
    """Each band's coherent power (B,), its part outside the sources' span, and a front (B, L).

    Coherent are the levels, given by their `vectors` α (B, K, L), that stand out from the fitted
    noise. If none does by the usual margin, `ready_made` matrices are judged by their snapshots
    alone: a telescope's whole sky may be a fraction of its noise.
    """
    model, snapshots = selection.model, np.maximum(selection.snapshots, 1)[:, None]
    rough, sensors = model.seen.rough, model.sensors
    vectors = (vectors / (np.abs(vectors).max(axis=2, keepdims=True) + 1e-30)).astype(rough.dtype)
    fronts = vectors @ rough.mT
    values = np.vecdot(vectors, fronts).real + 1e-30
    noise = model.noise.apply(vectors)
    ratios = values / (np.vecdot(vectors, noise).real + 1e-30)
    ratios *= (selection.snapshots > 0)[:, None]
    standing = ratios > noise_edge(sensors, snapshots)
    if ready_made and not standing.any():
        standing = ratios > (1 + _FAINT_EDGE * np.sqrt(sensors / snapshots)) ** 2
        ratios = np.where(standing, ratios, 2)
    else:
        ratios = np.maximum(ratios, 2)
    # Subtract the noise's share of Σ α. At a dead sensor that is all of it.
    fronts = fronts - noise
    sizes = np.vecdot(fronts, fronts).real + 1e-30
    energies = standing * sizes / (values * (1 - 1 / ratios)) * model.seen.scale[:, None] / sensors
    present = model.vectors * (model.powers > 0)[..., None]
    overlaps = present.conj() @ present.mT + 1e-6 * sensors * np.eye(len(model.points))
    heard = present.conj() @ fronts.mT
    matches = (heard.conj() * np.linalg.solve(overlaps, heard)).sum(axis=1).real / sizes
    blur = sensors / snapshots * ratios / (ratios - 1) ** 2  # the mismatch that noise alone causes
    left = energies * np.maximum(1 - matches - blur, 0)
    return energies.sum(axis=1), left.sum(axis=1), fronts[:, 0]

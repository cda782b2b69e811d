"""Localisation by likelihood, for covariances with enough snapshots to fit a model to."""

import numpy as np

from .._types import Array
from .births import Births
from .covariance import Covariance
from .detections import Detections
from .domain import Domain, error_at
from .fpca import Eigenlevels
from .geometry import Steering
from .powers import Powers
from .source_model import LEAST_NOISE, Noise, Observed, SourceModel
from .source_selection import MANY_SENSORS, Selection, Test
from .source_spectra import SourceSpectra
from .unexplained import Balance, fit_balance

MAX_SOURCES = 64

_SINGLE_FROM = 1 << 15
"""Entries of a covariance from which single precision is worth its while."""
_DISTINCT = 0.02
"""The coherence of diffuse noise from which it is modelled; less would not show."""
_SETTLED = 0.3
"""Standard errors that a position may still be from its peak."""
_GROWN = 1.2
"""The growth of the misfit at which births are sought, though the search was to `rest`."""
_MOST_STEPS = 12


class LikelihoodSearch:
    """Finds the sources in each covariance, and their number, starting from the last frame's.

    With R the model so far, ρ(x) = aᴴ R⁻¹ Σ̂ R⁻¹ a / aᴴ R⁻¹ a. A source is added where
    N (ρ - 1 - ln ρ) passes a threshold, in one band or summed over all. Then all positions are
    refined together, off the grid, with each source's power in each band and the noise. Sources
    that the misfit could have made are dropped. A detection's evidence is its statistic over the
    threshold. `leakage` is `Stft.leakage`.
    """

    def __init__(self, steering: Steering, domain: Domain, leakage: float = 1.0) -> None:
        self._steering, self._domain = steering, domain
        self._coherence = steering.coherence()
        bands, sensors, _ = self._coherence.shape
        self._leakage = min(leakage, bands)
        self._kind = np.complex64 if self._coherence.size >= _SINGLE_FROM else np.complex128
        # Two sensors cannot tell diffuse noise from a source, nor distant ones from their own.
        overlaps = np.abs(np.triu(self._coherence, 1)).max(axis=(1, 2))
        distinct = overlaps > _DISTINCT * np.abs(self._coherence).max(axis=(1, 2))
        self._diffuse_in = np.flatnonzero(distinct & (sensors > 2))
        # A band holds at most L - 1 sources, but other bands may hold others.
        self._most = min((sensors - 1) * max(bands // 8, 1), MAX_SOURCES)
        self._test = Test(len(domain.points), bands, leakage)
        self._births = Births(steering, domain, self._test)
        self._snapshots = np.zeros(bands)
        self._rested, self._misfit = 0, 0.0
        self.rest = 0
        self.points = np.empty((0, 3))
        self.selection: Selection | None = None
        self.spectra: SourceSpectra | None = None
        self.coherent, self.left = np.zeros(bands), np.zeros(bands)
        self.balance = Balance()
        self.wavefronts: list[tuple[Array, Array, Array]] = []

    def update(
        self, covariance: Covariance, levels: Eigenlevels | None = None, births: bool = True
    ) -> Detections:
        """The sources in the next covariance. `levels` lets the graph filter propose births.

        Without `births`, the last frame's sources are only refined and tested, which is quicker.
        """
        snapshots = np.full(len(covariance.data), float(covariance.snapshots))
        return search(self, covariance.matrices, snapshots, levels, births)

    def _fit(self, data: Array, scale: Array, levels: Eigenlevels | None, births: bool) -> Selection:
        rough = data.astype(self._kind, copy=False)
        seen = Observed(data, rough, scale, self._steering, self._coherence, self._diffuse_in)
        last = self.selection
        if last is not None and len(last.model.points) == len(self.points):
            model = SourceModel(seen, last.model.noise, self.points, last.model.powers)
        else:
            model = SourceModel(seen, Noise.all_of(seen), self.points)
        verdict = self._prune(self._settle(model))
        misfit = float(self._snapshots @ verdict.model.residual()) / np.count_nonzero(self._snapshots)
        self._rested += 1
        if not births or (self._rested <= self.rest and misfit < _GROWN * self._misfit):
            return verdict
        before = len(verdict.model.points)
        verdict = self._thin(self._prune(self._grow(verdict, levels)))
        self._rested, self._misfit = 0, misfit * (len(verdict.model.points) == before)
        return verdict

    def _judge(self, model: SourceModel) -> Selection:
        return Selection(model, self._snapshots, self._test, self._domain)

    def _grow(self, verdict: Selection, levels: Eigenlevels | None) -> Selection:
        """Add sources while that helps. One may pass only once the next has lessened the misfit."""
        tries = 1 if verdict.model.sensors >= MANY_SENSORS else 2
        best, patience = verdict, tries
        while patience and (room := self._most - len(verdict.model.points)) > 0:
            if tries > 1:  # with few sensors, each one's own noise can hide a missing source
                verdict = self._judge(verdict.model.with_even_noise())
            model = verdict.model
            if levels is None:
                image = self._births.surveyed(model, self._snapshots)
            else:
                image = self._births.filtered(levels, self._snapshots)
            born = self._births.choose(verdict, image, min(room, model.sensors // 6), tries == 1)
            if len(born):
                verdict = self._settle(self._with(verdict, born, together=tries == 1))
                if _better(verdict, best):
                    best, patience = verdict, tries
                else:
                    patience -= levels is None
            elif levels is None:
                break
            levels = None
        return best

    def _with(self, verdict: Selection, born: Array, together: bool) -> SourceModel:
        """With all the new sources; or with the best, where side lobes are as high as the beam."""
        model, weights = verdict.model, self._snapshots
        if together or len(born) == 1:
            return model.at(np.r_[model.points, born])
        trials = (self._refine(model.at(np.r_[model.points, [new]]), weights) for new in born)
        return max(trials, key=lambda trial: float(weights @ trial.likelihood))

    def _prune(self, verdict: Selection) -> Selection:
        while len(verdict.model.points) and (weak := verdict.weakest()):
            verdict = self._settle(verdict.model.without(weak))
        return verdict

    def _thin(self, verdict: Selection) -> Selection:
        """Greedy births put three sources on a close pair, so try doing without each such one."""
        for source in verdict.companions()[:_MOST_STEPS]:
            model, weights = verdict.model, verdict.weights
            trial = self._refine(model.without([source]), weights)
            if weights @ (model.likelihood - trial.likelihood) < self._test.threshold:
                return self._thin(self._prune(self._settle(trial)))
        return verdict

    def _settle(self, model: SourceModel) -> Selection:
        """Refine positions and noise in turn until they rest, dropping what fades away."""
        weights = self._snapshots
        for _ in range(_MOST_STEPS):
            model = self._refine(model, weights)
            before, model = model.noise.own, model.with_better_noise()
            verdict = self._judge(model)
            weights = verdict.weights
            if len(model.points) and (faded := verdict.weakest(verdict.bare_evidence())):
                model = model.without(faded)
                continue
            # A step of r in a sensor's noise gains r² / 2 for each snapshot.
            change = (np.log(model.noise.own / before) ** 2).mean(axis=1)
            if weights @ change < 2 * np.count_nonzero(weights) and change[weights > 0].max() < 0.1:
                return verdict
        return self._judge(model)

    def _refine(self, model: SourceModel, weights: Array) -> SourceModel:
        """Fisher's scoring on all positions at once, so that close sources part."""
        domain = self._domain
        for _ in range(_MOST_STEPS if len(model.points) else 0):
            moves, covariances = model.scoring(domain, weights)
            lengths = np.linalg.norm(moves, axis=1, keepdims=True)
            moves *= domain.step / np.maximum(lengths, domain.step)
            made = domain.flatten(domain.project(model.points + moves) - model.points)
            variances = np.einsum("qii->q", covariances) + (1e-3 * domain.step) ** 2
            if ((made**2).sum(axis=1) < _SETTLED**2 * variances).all():
                break
            for share in (1, 0.4, 0.1):
                trial = model.at(domain.project(model.points + share * moves))
                if (gain := weights @ (trial.likelihood - model.likelihood)) > 0:
                    break
            else:
                break
            model = trial
            if gain < _SETTLED**2:
                break
        return model

    def _detections(self, verdict: Selection, measured: SourceSpectra) -> Detections:
        model, spectra = verdict.model, measured.powers().T
        weights = np.where(verdict.weights > 0, verdict.weights, self._snapshots.max())
        variances = measured.variances(weights / self._leakage)
        _, covariances = model.scoring(self._domain, verdict.weights / self._leakage)
        # A tone may lie anywhere in its band, and its place is as uncertain as its frequency.
        shares = np.maximum(spectra, 0) * verdict.tones
        doubt = verdict.relative_width @ shares / (np.abs(spectra).sum(axis=0) + 1e-300) / 3
        flat, near = self._domain.flatten(model.points), self._domain.near
        aside = (flat - self._domain.layout.centre)[:, :2] if near else flat
        # The model takes coherent paths as independent, which costs them some accuracy.
        errors = np.sqrt(np.abs(np.einsum("qii->q", covariances))) * (1 + verdict.copied.any())
        errors *= 1 + 2 / model.sensors  # for the noise's terms, which are uncertain too
        errors = np.hypot(errors, doubt * np.linalg.norm(aside, axis=1))
        return Detections(
            model.points,
            Powers(spectra.sum(axis=0), variances),
            verdict.evidence,
            np.array([error_at(self._domain, *each) for each in zip(flat, errors, strict=True)]),
            spectra.T,
            np.ones(len(model.points), bool),
        )


def _better(verdict: Selection, other: Selection) -> bool:
    """Whether more sources pass; or far surer ones, as when one has replaced its own side lobe."""
    new, old = (
        each.evidence[each.evidence > 1] if len(each.model.points) else np.empty(0)
        for each in (verdict, other)
    )
    return bool(len(new) > len(old) or new.sum() > 2 * old.sum())


def search(
    finder: LikelihoodSearch,
    matrices: Array,
    snapshots: Array,
    levels: Eigenlevels | None,
    births: bool,
) -> Detections:
    """`LikelihoodSearch.update` with each band's own snapshots (B,). None leaves a band out."""
    data, scale = _conditioned(matrices, ready_made=finder._leakage == 1)
    finder._snapshots = snapshots * (scale > 0)
    if finder._leakage > 1:
        finder._snapshots *= ~_leaked_into(scale)
    finder.spectra, finder.balance, finder.wavefronts = None, Balance(), []
    if not finder._snapshots.any():
        finder.selection, finder.points = None, np.empty((0, 3))
        return Detections.none()
    finder.selection = verdict = finder._fit(data, scale, levels, births)
    finder.points = verdict.model.points
    if levels is not None:
        finder.coherent, finder.left, fronts = fit_balance(verdict, levels.vectors)
        finder.balance = Balance(float(finder.coherent.sum()), float(finder.left.sum()))
        bands = np.flatnonzero(finder.coherent)
        finder.wavefronts = [(bands, np.ones(len(bands)), fronts[bands])]
    if not len(finder.points):
        return Detections.none()
    finder.spectra = SourceSpectra(verdict)
    return finder._detections(verdict, finder.spectra)


def _conditioned(matrices: Array, ready_made: bool) -> tuple[Array, Array]:
    """Positive definite matrices of unit scale, and each one's scale. Only the noise changes."""
    sizes = np.abs(np.einsum("bii->bi", matrices)).mean(axis=1, dtype=float)
    if ready_made or not sizes.all():
        sizes = np.maximum(sizes, np.abs(matrices).mean(axis=(1, 2), dtype=float))
    usable = np.isfinite(matrices.sum(axis=(1, 2))) & (sizes > 1e-35)
    sizes = np.where(usable, sizes, 0)
    data: Array = np.zeros(matrices.shape, complex)
    scales = (1 / np.where(usable, sizes, 1)).astype(matrices.real.dtype)[:, None, None]
    np.multiply(matrices, scales, out=data, where=usable[:, None, None], casting="same_kind")
    diagonal = np.einsum("bii->bi", data)
    diagonal[~usable] = 1
    if ready_made:  # correlators often store no diagonal
        diagonal -= 2 * np.minimum(np.linalg.eigvalsh(data)[:, :1], 0)
    usual = np.median(diagonal.real, axis=1, keepdims=True)
    # A dead sensor is given so much noise that nothing is asked of it.
    diagonal += np.where(diagonal.real < 1e-4 * usual, 1e3 * usual, LEAST_NOISE)
    return data, sizes


def _leaked_into(powers: Array) -> Array:
    """The bands that hold only a tone's leakage, whose phases are those of another frequency."""
    apart = np.arange(2, 9) - 0.5
    # Four times the envelope of a Hann window's response, for a tone half a bin off.
    shares = 4 * 1.4 / (np.pi * apart * (apart**2 - 1)) ** 2
    kernel = np.r_[shares[::-1], 0, 0, 0, shares]
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(powers, len(kernel) // 2), len(kernel))
    return np.asarray(powers < (windows * kernel).max(axis=1))

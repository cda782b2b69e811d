"""The search for the sources that explain a covariance best: births, refinement and deaths."""

import numpy as np

from rtfield._types import Array
from rtfield.array.model.domain import Domain
from rtfield.array.model.geometry import Steering
from rtfield.array.spectral.fpca import Eigenlevels

from .births import TRIAL_LIMIT, Births
from .model_fit import ModelFit
from .observed import Observed, Observer
from .path_pairs import Wavefront
from .source_model import Noise, SourceModel
from .source_selection import MANY_SENSORS, Selection, Significance

MAX_SOURCES = 64

_CONVERGED_SIGMAS = 0.3
"""Positions have converged once their steps are under this many standard errors."""
_MISFIT_GROWTH = 1.2
"""Births resume early if the misfit grows by this factor; chance moves it by a few per cent."""
_MOST_STEPS = 12


class ModelSearch:
    """Fits one covariance after another, starting each fit from the last one's `points`.

    After a search that finds no new source, none is sought for `rest` updates, unless the misfit
    grows. It finds at `most` so many. `trials` is that of `Births`.
    """

    def __init__(
        self,
        steering: Steering,
        domain: Domain,
        leakage: float,
        rest: int = 0,
        most: int = MAX_SOURCES,
        trials: int = TRIAL_LIMIT,
    ) -> None:
        bands, sensors = len(steering.wavelengths), len(steering.layout.offsets)
        sensors = sensors if steering.weights is None else steering.weights.shape[1]
        self._domain, self._rest = domain, rest
        self._test = Significance(len(domain.points), bands, leakage)
        self._observe = Observer(steering, transform=self._test.leakage > 1)
        self._births = Births(steering, domain, self._test, trials)
        # A band holds at most L - 1 sources, but other bands may hold others.
        self._most = min((sensors - 1) * max(bands // 8, 1), most)
        self._rested, self._misfit = 0, 0.0
        self._last: tuple[Noise, Array] | None = None
        self.points = np.empty((0, 3))

    def update(
        self, matrices: Array, snapshots: Array | float, levels: Eigenlevels | None, births: bool
    ) -> ModelFit | None:
        """Return the fit to `matrices` (B, L, L), or None if no band can be used.

        `snapshots` is one number or (B,), and a zero leaves its band out.
        """
        nulls = levels.nulls if levels else None
        seen = self._observe(matrices, np.broadcast_to(snapshots, len(matrices)), nulls)
        if not seen.snapshots.any():
            self._last, self.points = None, np.empty((0, 3))
            return None
        selection = self._search(seen, levels, births)
        model = selection.model
        self._last, self.points = (model.noise, model.powers), model.points
        return ModelFit(selection, self._domain, self._test.leakage, levels)

    def _search(self, seen: Observed, levels: Eigenlevels | None, births: bool) -> Selection:
        noise, powers = self._last or (Noise.all_of(seen), None)
        selection = self._prune(self._settle(SourceModel(seen, noise, self.points, powers)))
        misfit = float(
            seen.snapshots @ selection.model.residual() / np.count_nonzero(seen.snapshots)
        )
        self._rested += 1
        if not births or (self._rested <= self._rest and misfit < _MISFIT_GROWTH * self._misfit):
            return selection
        before = len(selection.model.points)
        selection = self._as_two_paths(self._thin(self._prune(self._grow(selection, levels))))
        self._rested, self._misfit = 0, misfit * (len(selection.model.points) == before)
        return selection

    def _assess(self, model: SourceModel) -> Selection:
        return Selection(model, self._test, self._domain)

    def _grow(self, selection: Selection, levels: Eigenlevels | None) -> Selection:
        """Add sources while that helps. One may become significant only after the next is added."""
        tries = 1 if selection.model.sensors >= MANY_SENSORS else 2
        best, patience = selection, tries
        levels = None if self._births.pairwise else levels
        while patience and (room := self._most - len(selection.model.points)) > 0:
            if tries > 1:  # with few sensors, each one's own noise can hide a missing source
                selection = self._assess(selection.model.with_even_noise())
            model = selection.model
            if levels is None:
                image = self._births.surveyed(model)
            else:
                image = self._births.filtered(levels, model.seen.snapshots)
            born = self._births.choose(selection, image, min(room, model.sensors // 6), tries == 1)
            if len(born):
                selection = self._settle(self._with(selection, born, together=tries == 1))
                if _better(selection, best):
                    best, patience = selection, tries
                else:
                    patience -= levels is None
            elif levels is None:
                break
            levels = None
        return best

    def _with(self, selection: Selection, born: Array, together: bool) -> SourceModel:
        """The model with all the `born` sources if `together`, else with the one that fits best."""
        model, weights = selection.model, selection.snapshots
        if together or len(born) == 1:
            return model.at(np.r_[model.points, born])
        trials = (self._refine(model.at(np.r_[model.points, [new]]), weights) for new in born)
        return max(trials, key=lambda trial: float(weights @ trial.likelihood))

    def _prune(self, selection: Selection) -> Selection:
        while len(selection.model.points) and (weak := selection.weakest()):
            selection = self._settle(selection.model.without(weak))
        return selection

    def _thin(self, selection: Selection) -> Selection:
        """Try removing each source that is near a stronger one: greedy births overfit a pair."""
        for source in selection.companions()[:_MOST_STEPS]:
            model, weights = selection.model, selection.weights
            trial = self._refine(model.without([source]), weights)
            if weights @ (model.likelihood - trial.likelihood) < self._test.threshold:
                return self._thin(self._prune(self._settle(trial)))
        return selection

    def _as_two_paths(self, selection: Selection) -> Selection:
        """If a small array hears one signal that no one place fits, try all pairs of places."""
        model = selection.model
        wavefront = Wavefront.alone_in(model.seen) if model.sensors < MANY_SENSORS else None
        if wavefront is None or (found := wavefront.pair(self._domain, model.points)) is None:
            return selection
        pair, clear = found
        if not clear:  # a wrong pair is worse than none, which at least draws a warning
            return self._settle(model.without([0, 1])) if len(model.points) == 2 else selection
        trial = self._prune(self._settle(SourceModel(model.seen, Noise.under(model.seen), pair)))
        return trial if len(trial.model.points) == 2 else selection

    def _settle(self, model: SourceModel) -> Selection:
        """Refine positions and noise in turn until they converge, dropping sources that fade."""
        weights = model.seen.snapshots
        for _ in range(_MOST_STEPS):
            model = self._refine(model, weights)
            before, model = model.noise.own, model.with_better_noise()
            selection = self._assess(model)
            weights = selection.weights
            if len(model.points) and (faded := selection.weakest(selection.bare_evidence())):
                model = model.without(faded)
                continue
            # A change of r in the log of a sensor's noise is one standard error if r² N = 1.
            change = (np.log(model.noise.own / before) ** 2).mean(axis=1)
            # A crowded band converges slowly, and stopping early would bias the powers.
            enough = 2 * np.count_nonzero(weights) if len(weights) > 1 else 0.1
            if weights @ change < enough and change[weights > 0].max() < 0.1:
                return selection
        return self._assess(model)

    def _refine(self, model: SourceModel, weights: Array) -> SourceModel:
        """Fisher's scoring on all positions at once, so that close sources separate."""
        domain = self._domain
        for _ in range(_MOST_STEPS if len(model.points) else 0):
            moves, covariances = model.scoring(domain, weights)
            moves = domain._limited(model.points, moves)
            made = domain.flatten(domain.project(model.points + moves) - model.points)
            variances = np.einsum("qii->q", covariances) + (1e-3 * domain.step) ** 2
            if domain._box:  # the error in depth would hide a step across the beam
                variances = np.linalg.eigvalsh(covariances)[:, -domain.dimensions]
            if ((made**2).sum(axis=1) < _CONVERGED_SIGMAS**2 * variances).all():
                break
            for share in (1, 0.4, 0.1):
                trial = model.at(domain.project(model.points + share * moves))
                if (gain := weights @ (trial.likelihood - model.likelihood)) > 0:
                    break
            else:
                break
            model = trial
            if gain < _CONVERGED_SIGMAS**2:
                break
        return model


def _better(selection: Selection, other: Selection) -> bool:
    """Whether more sources pass than in `other`, or their total evidence is over twice as much.

    The second happens when a source replaces its own side lobe.
    """
    new, old = (
        each.evidence[each.evidence > 1] if len(each.model.points) else np.empty(0)
        for each in (selection, other)
    )
    return bool(len(new) > len(old) or new.sum() > 2 * old.sum())

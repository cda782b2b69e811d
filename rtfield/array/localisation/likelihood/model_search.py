"""The search for the sources that explain a covariance best: births, refinement and deaths."""

import numpy as np

from rtfield._types import Array
from rtfield.array.model.domain import Domain
from rtfield.array.model.geometry import Steering
from rtfield.array.spectral.fpca import Eigenlevels

from .births import Births
from .model_fit import ModelFit
from .observed import Observed, Observer
from .path_pairs import Wavefront
from .source_model import Noise, SourceModel
from .source_selection import MANY_SENSORS, Selection, Significance

MAX_SOURCES = 64

_SETTLED = 0.3
"""Standard errors that a position may still be from its peak."""
_GROWN = 1.2
"""The growth of the misfit that ends a rest; chance moves it by a few per cent."""
_MOST_STEPS = 12


class ModelSearch:
    """Fits one covariance after another, each time from the last one's sources, at `points`.

    After births have brought nothing, none are sought for `rest` updates, unless the misfit grows.
    """

    def __init__(self, steering: Steering, domain: Domain, leakage: float, rest: int = 0) -> None:
        bands, sensors = len(steering.wavelengths), len(steering.layout.offsets)
        sensors = sensors if steering.weights is None else steering.weights.shape[1]
        self._domain, self._rest = domain, rest
        self._test = Significance(len(domain.points), bands, leakage)
        self._observe = Observer(steering, transform=self._test.leakage > 1)
        self._births = Births(steering, domain, self._test)
        # A band holds at most L - 1 sources, but other bands may hold others.
        self._most = min((sensors - 1) * max(bands // 8, 1), MAX_SOURCES)
        self._rested, self._misfit = 0, 0.0
        self._last: tuple[Noise, Array] | None = None
        self.points = np.empty((0, 3))

    def update(
        self, matrices: Array, snapshots: Array | float, levels: Eigenlevels | None, births: bool
    ) -> ModelFit | None:
        """The fit to `matrices` (B, L, L), unless no band can be used.

        `snapshots` may be each band's own, and zero leaves one out.
        """
        seen = self._observe(matrices, np.broadcast_to(snapshots, len(matrices)))
        if not seen.snapshots.any():
            self._last, self.points = None, np.empty((0, 3))
            return None
        verdict = self._search(seen, levels, births)
        model = verdict.model
        self._last, self.points = (model.noise, model.powers), model.points
        return ModelFit(verdict, self._domain, self._test.leakage, levels)

    def _search(self, seen: Observed, levels: Eigenlevels | None, births: bool) -> Selection:
        noise, powers = self._last or (Noise.all_of(seen), None)
        verdict = self._prune(self._settle(SourceModel(seen, noise, self.points, powers)))
        misfit = float(seen.snapshots @ verdict.model.residual() / np.count_nonzero(seen.snapshots))
        self._rested += 1
        if not births or (self._rested <= self._rest and misfit < _GROWN * self._misfit):
            return verdict
        before = len(verdict.model.points)
        verdict = self._as_two_paths(self._thin(self._prune(self._grow(verdict, levels))))
        self._rested, self._misfit = 0, misfit * (len(verdict.model.points) == before)
        return verdict

    def _judge(self, model: SourceModel) -> Selection:
        return Selection(model, self._test, self._domain)

    def _grow(self, verdict: Selection, levels: Eigenlevels | None) -> Selection:
        """Add sources while that helps. One may pass only once the next has lessened the misfit."""
        tries = 1 if verdict.model.sensors >= MANY_SENSORS else 2
        best, patience = verdict, tries
        while patience and (room := self._most - len(verdict.model.points)) > 0:
            if tries > 1:  # with few sensors, each one's own noise can hide a missing source
                verdict = self._judge(verdict.model.with_even_noise())
            model = verdict.model
            if levels is None:
                image = self._births.surveyed(model)
            else:
                image = self._births.filtered(levels, model.seen.snapshots)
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
        model, weights = verdict.model, verdict.snapshots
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

    def _as_two_paths(self, verdict: Selection) -> Selection:
        """If a small array hears one signal that no one place fits, try all pairs of places."""
        model = verdict.model
        wavefront = Wavefront.alone_in(model.seen) if model.sensors < MANY_SENSORS else None
        if wavefront is None or (found := wavefront.pair(self._domain, model.points)) is None:
            return verdict
        pair, clear = found
        if not clear:  # a guess at the pair is worse than none, which draws a warning
            return self._settle(model.without([0, 1])) if len(model.points) == 2 else verdict
        trial = self._prune(self._settle(SourceModel(model.seen, Noise.under(model.seen), pair)))
        return trial if len(trial.model.points) == 2 else verdict

    def _settle(self, model: SourceModel) -> Selection:
        """Refine positions and noise in turn until they rest, dropping what fades away."""
        weights = model.seen.snapshots
        for _ in range(_MOST_STEPS):
            model = self._refine(model, weights)
            before, model = model.noise.own, model.with_better_noise()
            verdict = self._judge(model)
            weights = verdict.weights
            if len(model.points) and (faded := verdict.weakest(verdict.bare_evidence())):
                model = model.without(faded)
                continue
            # A step of r in a sensor's noise is one standard error if r² N = 1.
            change = (np.log(model.noise.own / before) ** 2).mean(axis=1)
            # The steps shrink slowly in a crowded band, and what is left of them biases the powers.
            enough = 2 * np.count_nonzero(weights) if len(weights) > 1 else 0.1
            if weights @ change < enough and change[weights > 0].max() < 0.1:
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


def _better(verdict: Selection, other: Selection) -> bool:
    """Whether more sources pass; or far surer ones, as when one has replaced its own side lobe."""
    new, old = (
        each.evidence[each.evidence > 1] if len(each.model.points) else np.empty(0)
        for each in (verdict, other)
    )
    return bool(len(new) > len(old) or new.sum() > 2 * old.sum())

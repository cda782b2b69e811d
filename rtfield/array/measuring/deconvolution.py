"""One band's sound as points and patches: patches are added while the data call for them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtfield._types import Array
from rtfield.array.model.domain import Domain, nudge

from .band_fit import Band, BandFit, Solution

_SIGNIFICANT = 4.5
"""Standard errors that a new patch needs. Noise gives one in about a hundred scans."""
_FAINTEST = 2e-3
"""A new patch's least share of the band's sound. Errors in the sensors fake fainter ones."""
_SMEARED, _MAIN_LOBE = 0.02, 0.1
"""In a point's main lobe, where steering vectors have the second as their squared overlap, a patch
needs the first as a share of its power. A line's smear fakes patches of up to 1.5 %."""
_SHARED_BEAM = 0.5
"""The squared overlap of two steering vectors from which the floors blur their powers."""
_SHARPER, _GOOD_MISFIT = 8.0, 1.2
"""The floors are divided by the first, if the misfit then stays under the second."""
_SAME_TOTAL = 0.02
"""The share by which the band's total may then change."""
_ROUNDS = 5
_PATCHES_A_ROUND = 24
_SURVEYED_LINES, _CELLS_KEPT = 3, 500
"""The whole lattice is scanned in only this many lines, and then its best cells in all."""
_CELLS_FIRST = 100
"""If none of so many best cells calls for a patch, the rest are not tried."""
_REFINEMENTS = (0.4, 0.3, 0.15)
"""The moves, in lattice steps, by which a new patch leaves the lattice for its peak."""


@dataclass(frozen=True, eq=False)
class Deconvolved:
    """A band's estimator, the `matrices` that it was made for, and its `solution` for them."""

    fit: BandFit
    matrices: Array
    solution: Solution

    @classmethod
    def of_points(cls, band: Band, matrices: Array) -> "Deconvolved":
        """Fit the points alone: first with each sensor weighted by its power, then by the model."""
        own = np.einsum("nii->ni", matrices).real
        own = np.maximum(own, np.median(own, axis=1, keepdims=True)) + band.floors[:, None]
        fit = BandFit(band, np.empty((0, 3)), own)
        return cls(fit, matrices, fit.solve(matrices, np.ones(len(band.points)))).refitted()

    def refitted(self, new: Array | None = None, band: Band | None = None) -> "Deconvolved":
        """Fit again, weighted by this fit's model, with any `new` patches or another `band`."""
        old, new = self.fit, np.empty((0, 3)) if new is None else new
        points, patches = np.split(self.solution.powers, [len(old.band.points)])
        places = np.r_[old.patches[patches > 0], new]
        band = band or old.band
        fit = BandFit(band, places, old.model(self.solution, band.floors))
        start = np.r_[points, patches[patches > 0], np.zeros(len(new))]
        return Deconvolved(fit, self.matrices, fit.solve(self.matrices, start))

    @cached_property
    def residual(self) -> Array:
        """What the fit leaves of the matrices, (N, L, L)."""
        return np.asarray(self.matrices - self.fit.fitted(self.solution))

    @cached_property
    def misfits(self) -> Array:
        """Each line's weighted squared residual over what chance leaves, (N,)."""
        whitened = self.fit.inverse @ self.residual
        sensors = whitened.shape[1]
        squares = np.einsum("nij,nji->n", whitened, whitened).real
        return np.asarray(squares * self.fit.band.snapshots / (sensors**2 - sensors))

    @property
    def misfit(self) -> float:
        """The factor, at least 1, by which the model's errors widen the variances."""
        return max(float(self.misfits.mean()), 1.0)

    def sharpened(self) -> "Deconvolved":
        """Fit again with lower floors, if points share a beam and the model is good enough."""
        band = self.fit.band
        vectors = band.steer(band.points, slice(1))[0]
        units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        shared = np.abs(np.triu(units.conj() @ units.T, 1)).max(initial=0) ** 2
        if shared < _SHARED_BEAM or self.misfit > _GOOD_MISFIT:
            return self
        floors = band.leaked + (band.floors - band.leaked) / _SHARPER
        other = self.refitted(band=replace(band, floors=floors))
        # Points that only stand for an extended source gain power as the floors fall.
        before, after = self.solution.powers.sum(), other.solution.powers.sum()
        kept = abs(after - before) <= _SAME_TOTAL * before
        return other if kept and other.misfit < _GOOD_MISFIT else self

    def with_patches(self, domain: Domain) -> "Deconvolved":
        """Add patches on the `domain` until none is significant."""
        state, cells = self, domain.points
        if len(cells) > _CELLS_KEPT:
            stride = -(-len(self.matrices) // _SURVEYED_LINES)
            powers, errors = self.fit.scan(self.residual, cells, stride)
            cells = cells[np.argsort(-powers / errors)[:_CELLS_KEPT]]
            if not len(self._wanted(domain, cells[:_CELLS_FIRST], refined=False)):
                return self
        for _ in range(_ROUNDS):
            if not len(new := state._wanted(domain, cells)):
                break
            state = state.refitted(new)
        return state if state is self else state.refitted()

    def _wanted(self, domain: Domain, cells: Array, refined: bool = True) -> Array:
        """The significant peaks (K, 3) of the residual, near `cells` or the patches."""
        beside = _around(domain, self.fit.patches, 0.5)
        tried = np.r_[cells, beside.reshape(-1, 3)]
        powers, errors = self.fit.scan(self.residual, tried)
        faintest = max(_FAINTEST * self.solution.powers.sum(), self.fit.band.leaked.sum())
        scores = powers / errors * (powers > np.maximum(faintest, self._smear(tried)))
        least = max(_SIGNIFICANT * self.misfit**0.5, scores.max() / 4)
        flat, chosen = domain._chart(tried), list[int]()
        while len(chosen) < _PATCHES_A_ROUND and scores[best := int(scores.argmax())] > least:
            chosen.append(best)
            scores[np.linalg.norm(flat - flat[best], axis=1) < 1.2 * domain.step] = 0
        peaks = tried[chosen]
        for steps in _REFINEMENTS if chosen and refined else ():
            trials = np.concatenate([peaks[:, None], _around(domain, peaks, steps)], axis=1)
            powers, errors = self.fit.scan(self.residual, trials.reshape(-1, 3))
            better = (powers / errors).reshape(len(peaks), -1).argmax(axis=1)
            peaks = trials[np.arange(len(peaks)), better]
        return np.asarray(peaks)

    def _smear(self, places: Array) -> Array:
        """The power (P,) that the lines' width can carry from the points to `places`."""
        band = self.fit.band
        vectors = band.steer(np.r_[band.points, places], slice(1), single=True)[0]
        units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        count = len(band.points)
        beside = np.abs(units[count:] @ units[:count].conj().T) ** 2 > _MAIN_LOBE
        return np.asarray(_SMEARED * (beside * self.solution.powers[:count]).max(axis=1, initial=0))

    @property
    def unexplained_share(self) -> float:
        """The first figure of `unexplained` over the second."""
        return min(self.unexplained[0] / (self.unexplained[1] + 1e-300), 1.0)

    @cached_property
    def unexplained(self) -> tuple[float, float]:
        """The squared cross-spectra that the fit leaves, and all of them, both less chance."""
        own = np.einsum("nii->ni", self.matrices).real
        squares = own.sum(axis=1) ** 2 - (own**2).sum(axis=1)
        chance = float(squares @ (1 / self.fit.band.snapshots))
        chance += float(((own.shape[1] * self.fit.band.leaked) ** 2).sum())
        left, whole = (
            float(np.vdot(each, each).real - (np.einsum("nii->ni", each).real ** 2).sum())
            for each in (self.residual, self.matrices)
        )
        # Without the margin, noise alone would leave a large share of next to nothing.
        return max(left - 1.5 * chance, 0.0), max(whole - chance, 0.0)


def _around(domain: Domain, places: Array, steps: float) -> Array:
    """The places (K, 2 D, 3) so many lattice `steps` each way along the domain's axes."""
    if not len(places):
        return np.empty((0, 2 * domain.dimensions, 3))
    moved = [nudge(domain, places, way * steps * domain.step)[1] for way in (1, -1)]
    return domain.project(np.concatenate(moved, axis=1))

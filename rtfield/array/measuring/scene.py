"""The sound as points, which all bands share, and each band's patches."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtfield._types import Array
from rtfield.array.model.domain import Domain
from rtfield.array.model.geometry import Steering
from rtfield.array.model.grids import Grid

from .band_fit import Band, tuned
from .deconvolution import Deconvolved
from .lines import Lines, LineSpectra
from .places import surroundings
from .points import find_points, odd_lines, spread_lines
from .strays import Space

_FIT_LOAD, _SEARCH_LOAD = 1e-3, 2e-2
"""The share of a line's coherent power, summed over the sensors, that is added to each one's noise
in the weights and in the search. In simulations with errors of 1 dB and 2 mm in the sensors, less
hid faint sources behind loud ones. The search also split loud ones in two, unless its load was well
over the 0.5 % that a line smears."""
_COHERENT = 0.35
"""The squared coherence from which two points are fitted as one signal on two paths."""
_DOUBTED_SNAPSHOTS = 10
"""So many incoherent snapshots are added to those seen, since a few are coherent by chance."""
_MOST_PAIRS = 28
_LEAST_WAVELENGTHS = 3.0
"""Patches are sought as finely as if the array were at least this many wavelengths across."""
_SUSPECT = 0.015
"""Points that leave this share of the squared cross-spectra have stray sources sought beside them.
A missing coherent path 20 dB down leaves as much."""
_MOST_STRAYS = 4
_SAME_WAVE, _OTHER_WAVE = 0.92, 0.4
"""Two places are taken as one if their steering vectors' squared overlap is over the first, and as
two if it is under the second."""

Fits = list[Deconvolved | None]


@dataclass(frozen=True, eq=False)
class Scene:
    """Points at `places` (Q, 3), with rms `errors` (Q,) in metres or radians.

    `fits` has one for each part of the bands, or None where that cannot be measured.
    """

    places: Array
    errors: Array
    fits: Fits

    @property
    def unexplained(self) -> float:
        """The share of the squared cross-spectra that is left, in the mean over the bands."""
        return float(np.mean([fit.unexplained_share for fit in self.fits if fit] or [0]))


class SceneSearch:
    """Fits scenes in and around a `grid`, in those parts of the `lines` that are `wanted`."""

    def __init__(
        self, steering: Steering, speed: float, grid: Grid, lines: Lines, wanted: Array
    ) -> None:
        self._steering, self._speed, self._lines, self._wanted = steering, speed, lines, wanted
        layout, longest = steering.layout, max(steering.layout.aperture, 1e-3) / _LEAST_WAVELENGTHS
        self._around = surroundings(grid, layout, speed / lines.edges_hz[-1])
        self.domains = [
            Domain.of(layout, self._around, min(speed / lines.edges_hz[part.stop], longest))
            for part in lines.parts
        ]
        """Where each part's patches are sought."""
        facing = grid.kind == "plane" and np.linalg.matrix_rank(layout.offsets[:, :2], 1e-3) == 2
        self._depth = (grid.z - layout.centre[2]) * facing

    def nothing(self) -> Scene:
        """The scene in which no band can be measured."""
        return Scene(np.empty((0, 3)), np.empty(0), [None] * len(self._wanted))

    def fit(self, spectra: LineSpectra, start: Array) -> Scene:
        """Find the points, starting from the places `start`, and then the patches."""
        lines, powers = self._lines, spectra.powers
        if spectra.present.sum() < 2 or not np.isfinite(powers).all():
            return self.nothing()
        own = np.flatnonzero(powers > lines.leaked(spectra))
        if not len(own):
            return self.nothing()
        searched = own[spread_lines((powers / lines.white)[own], lines.centres_hz[own])]
        start = start[(self.domains[-1].project(start) == start).all(axis=1) | (not self._depth)]
        scene = self._of_points(spectra, *self._search(spectra, searched, spectra[searched], start))
        scene = _with_pairs(scene)
        misfits = [
            fit.misfits if fit else np.zeros(part.stop - part.start)
            for fit, part in zip(scene.fits, lines.parts, strict=True)
        ]
        if len(
            odd := np.setdiff1d(np.intersect1d(odd_lines(np.concatenate(misfits)), own), searched)
        ):
            searched = np.union1d(searched, odd)
            found = self._search(spectra, searched, spectra[searched], scene.places)
            scene = _with_pairs(self._of_points(spectra, *found))
        if self._depth and scene.unexplained > _SUSPECT:
            scene = self._with_strays(spectra, searched, scene)
        pairs = zip(scene.fits, self.domains, strict=True)
        return replace(
            scene, fits=[fit and fit.sharpened().with_patches(domain) for fit, domain in pairs]
        )

    def _with_strays(self, spectra: LineSpectra, searched: Array, scene: Scene) -> Scene:
        """The scene with the sources that a search of all space adds, if they halve the misfit."""
        steering = tuned(self._steering, self._speed, spectra[searched])
        space = Space(steering, spectra[searched], np.sign(self._depth))
        if not len(peaks := space.sources(min(len(scene.places), 10) + _MOST_STRAYS)):
            return scene
        rays = peaks - steering.layout.centre
        stretch = self._depth / np.where(rays[:, 2:], rays[:, 2:], 1e-9 * self._depth)
        on_plane = self.domains[-1].project(steering.layout.centre + rays * stretch)
        off = space.match(peaks, on_plane) < _SAME_WAVE
        places, errors = scene.places, scene.errors
        if off.any():
            rest = space.less(np.r_[peaks[off], on_plane[~off]], int(off.sum()))
            places, errors = self._search(spectra, searched, rest, np.empty((0, 3)))
        new = list(peaks[off])
        for place in on_plane[~off]:
            if not len(places) or space.match(place[None], places).max() < _OTHER_WAVE:
                new.append(place)
        if not new:
            return scene
        errors = np.r_[errors, np.full(len(new), self.domains[-1].step / 4)]
        other = _with_pairs(self._of_points(spectra, np.r_[places, new], errors))
        return other if other.unexplained < scene.unexplained / 2 else scene

    def _search(
        self, spectra: LineSpectra, searched: Array, taken: LineSpectra, start: Array
    ) -> tuple[Array, Array]:
        """The places and errors of the points in `taken`, which stands for the lines `searched`."""
        steering = tuned(self._steering, self._speed, taken)
        floors = self._lines.leaked(spectra) + _SEARCH_LOAD * _coherent(spectra)
        return find_points(steering, self._around, taken, floors[searched], start)

    def _of_points(self, spectra: LineSpectra, places: Array, errors: Array) -> Scene:
        fits: Fits = []
        leaked, pairs = self._lines.leaked(spectra), np.empty((0, 2), int)
        floors = leaked + _FIT_LOAD * _coherent(spectra)
        for part, wanted in zip(self._lines.parts, self._wanted, strict=True):
            own, white = spectra[part], self._lines.white[part]
            steering, shares = tuned(self._steering, self._speed, own), white / white.sum()
            band = Band(
                steering,
                own.present,
                own.snapshots,
                shares,
                floors[part],
                leaked[part],
                places,
                pairs,
            )
            usable = wanted and own.powers.all()
            fits.append(Deconvolved.of_points(band, band.used(own.matrices)) if usable else None)
        return Scene(places, errors, fits)


def _coherent(spectra: LineSpectra) -> Array:
    return np.asarray(spectra.coherent_powers * spectra.present.sum())


def _with_pairs(scene: Scene) -> Scene:
    pairs = _coherent_pairs([fit for fit in scene.fits if fit], len(scene.places))
    if not len(pairs):
        return scene
    fits = [fit and fit.refitted(band=replace(fit.fit.band, pairs=pairs)) for fit in scene.fits]
    return replace(scene, fits=fits)


def _coherent_pairs(fits: Sequence[Deconvolved], count: int) -> Array:
    """The pairs (C, 2) of points that are coherent in the lines which tell them apart."""
    sums, snapshots = np.zeros((2, count, count))
    for each in fits:
        coherences, clear = each.fit.coherences(each.matrices, each.solution)
        weights = clear * each.fit.band.snapshots[:, None, None]
        sums += (weights * coherences).sum(axis=0)
        snapshots += weights.sum(axis=0)
    means = sums / (snapshots + _DOUBTED_SNAPSHOTS)
    pairs = np.argwhere(np.triu(means, 1) > _COHERENT)
    return np.asarray(pairs[np.argsort(-means[tuple(pairs.T)])[:_MOST_PAIRS]])

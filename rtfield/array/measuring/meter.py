"""From cross-spectra to the powers of sources, regions and pixels in every band."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtfield._types import Array
from rtfield.array.model.geometry import Steering
from rtfield.array.model.grids import Grid

from .band_fit import BandFit, batches, forms, tuned
from .bands import Bands
from .lines import FEWEST_BINS, Lines, LineSpectra
from .places import Region, draped, in_focus, pixels_of
from .scene import Scene, SceneSearch

_POINT_DOUBT, _PATCH_DOUBT = 1 / 32, 1 / 16
"""How far a point or a patch may lie from a band's sound that it stands for, in that band's
beamwidths. A poor fit adds to it."""
_OWN_BEAMS = 0.4
"""A patch within this many beamwidths of a point, at the sharpest, is part of that source."""
_SHARPEST_WAVELENGTHS = 6.0
_ONE_PLACE_BEAMS = 0.1
"""So is one within this many of its own band's beamwidths."""
_GAIN_DOUBT = 0.01
"""The relative error of any power, from the width of the lines."""
_RANGE = 3e-4
"""The error of any power, as a share of the band's sound: errors in the sensors leak this much."""


@dataclass(frozen=True, eq=False)
class Reading:
    """Powers in squared sample units, by band. A band that cannot be measured is NaN.

    Attributes:
        powers: (B, Q + R) of each point, and then of each region.
        errors: (B, Q + R) their standard errors.
        maps: (B, P) of each pixel.
        outside: (B,) of what lies outside the grid.
        diffuse: (B,) of what comes from all around.
        sensors: (B,) the mean at the sensors, with their noise.
    """

    powers: Array
    errors: Array
    maps: Array
    outside: Array
    diffuse: Array
    sensors: Array


class Meter:
    """Reads powers from `lines`, with the scenes that its `search` fits to them.

    Powers are those at the array's centre or, on a near grid, at `distance_m` from each source.
    """

    def __init__(
        self,
        steering: Steering,
        speed: float,
        grid: Grid,
        bands: Bands,
        lines: Lines,
        regions: Sequence[Region] = (),
        distance_m: float | None = None,
    ) -> None:
        self.grid, self.bands, self.lines, self.regions = grid, bands, lines, regions
        self._steering, self._speed, self._distance_m = steering, speed, distance_m
        layout = steering.layout
        self.centre = layout.centre
        widths = bands.sum(np.diff(bands.edges_hz))
        self.resolved: Array = widths >= FEWEST_BINS * lines.bin_hz * (1 - 1e-9)
        """A mask (B,) of the bands for which the transform is long enough."""
        self.beamwidths: Array = self._beams(speed / bands.centres_hz)
        """(B,) in radians."""
        self.search = SceneSearch(steering, speed, grid, lines, self.resolved.repeat(bands.parts))

    def pixels(self, places: Array) -> Array:
        """Each place's index (P,) in a flattened map, or -1 if it lies outside the grid."""
        return np.where(in_focus(self.grid, self.centre, places), pixels_of(self.grid, places), -1)

    def reach(self, places: Array) -> Array:
        """The width (P,) of a sharp beam at each place, in metres or radians."""
        return self._ranges(places) / _SHARPEST_WAVELENGTHS

    def read(self, scene: Scene, spectra: LineSpectra) -> Reading:
        """The powers in `spectra`, which may be later than those that the `scene` was fitted to."""
        count, parts = len(scene.places) + len(self.regions), self.lines.parts
        powers, variances = np.full((2, len(parts), count), np.nan)
        maps = np.full((len(parts), math.prod(self.grid.shape) + 1), np.nan, np.float32)
        diffuse, leaking = np.zeros(len(parts)), _leaking(scene)
        for n, (known, part) in enumerate(zip(scene.fits, parts, strict=True)):
            matrices = spectra.matrices[part]
            if known is None or not np.isfinite(matrices.sum()):
                continue
            fit, solution = known.fit, known.solution
            if not np.array_equal(used := fit.band.used(matrices), known.matrices):
                solution = fit.solve(used, solution.powers)
            places, found = np.r_[fit.band.points, fit.patches], solution.powers
            gains, diffuse[n] = self._gains(places), solution.diffuse
            members, doubts = self._members(scene, fit, known.unexplained_share)
            members, doubts = members * gains, doubts * gains**2
            # A point may have lost all its power to a neighbour. A patch has no more than its own.
            sound = max(found.sum(), 1e-3 * float(spectra.powers[part].sum()))
            widest = np.where(np.arange(len(found)) < len(fit.band.points), sound, found)
            # The errors were worked out for the scene's own data, and grow with the sound.
            growth = float(
                np.einsum("nii->", matrices).real / np.einsum("nii->", known.matrices).real
            )
            widest = widest / (growth or 1)
            covariance = fit.covariance(solution, widest) * known.misfit * growth**2
            powers[n] = members @ found
            variances[n] = ((members @ covariance) * members).sum(axis=1) + doubts @ found**2
            leaked = (
                fit.band.leaked.sum()
                * growth
                * np.r_[leaking[n], found[len(leaking[n]) :] / (sound or 1)]
            )
            variances[n] += (members @ leaked) ** 2
            doubt = _GAIN_DOUBT + known.unexplained_share / 4
            variances[n] += (doubt * powers[n]) ** 2
            variances[n] += self._faintest(fit, growth, float(found @ gains)) ** 2
            maps[n] = np.bincount(self.pixels(places) + 1, found * gains, maps.shape[1])
        sensors = np.array([spectra.powers[part].sum() for part in parts])
        powers, variances, maps, sensors = map(self.bands.sum, (powers, variances, maps, sensors))
        sensors[~self.resolved] = np.nan
        errors, diffuse = np.sqrt(np.abs(variances)), self.bands.sum(diffuse)
        return Reading(powers, errors, maps[:, 1:], maps[:, 0], diffuse, sensors)

    def _faintest(self, fit: BandFit, growth: float, sound: float) -> float:
        """The standard error of a source that the search may have missed."""
        band = fit.band
        noise = 1 / np.einsum("nii->n", fit.inverse).real
        usual = float(self._gains(self.grid.points[[len(self.grid.points) // 2]])[0])
        chance = (noise**2 @ (1 / band.snapshots)) ** 0.5
        return math.hypot(usual * chance * growth, _RANGE * sound)

    def _gains(self, places: Array) -> Array:
        """The factors (P,) from power at the array's centre to power at the stated distance."""
        if self._distance_m is None:
            return np.ones(len(places))
        return np.asarray((self._ranges(places) / self._distance_m) ** 2)

    def _beams(self, wavelengths: Array) -> Array:
        return np.asarray(wavelengths / self._steering.layout._apertures(wavelengths))

    def _ranges(self, places: Array) -> Array:
        if not self.grid.near:
            return np.ones(len(places))
        return np.asarray(np.linalg.norm(places - self.centre, axis=1))

    def _members(self, scene: Scene, fit: BandFit, unexplained: float) -> tuple[Array, Array]:
        """Which points and patches count for each source and region, and the variance of that."""
        count, places = len(scene.places), np.r_[scene.places, fit.patches]
        angle = float(self._beams(fit.band.steering.wavelengths.mean(keepdims=True))[0])
        ranges = self._ranges(places)
        box, errors = self.search.domains[-1]._box, scene.errors
        members, doubts = np.zeros((2, count + len(self.regions), len(places)))
        if count:
            apart = np.linalg.norm(places[:, None] - scene.places, axis=2)
            if box:  # a patch may lie far along its point's beam
                chart = box.chart(places)
                apart = np.linalg.norm(chart[:, None] - chart[:count], axis=2) * ranges[:, None]
                pairs = zip(scene.places, errors, strict=True)
                errors = np.array([math.hypot(*box.deviations(*each)[:2]) for each in pairs])
            reach = max(
                _OWN_BEAMS * min(angle, 1 / _SHARPEST_WAVELENGTHS), _ONE_PLACE_BEAMS * angle
            )
            own = apart.min(axis=1) <= reach * ranges
            members[apart.argmin(axis=1), np.arange(len(places))] = own
        beams = np.where(np.arange(len(places)) < count, _POINT_DOUBT, _PATCH_DOUBT)
        blur = np.hypot(beams, unexplained**0.5 / 6) * angle * ranges + 1e-9
        blur[:count] = np.hypot(blur[:count], errors)
        for row, region in enumerate(self.regions, count):
            depths = np.where(
                in_focus(self.grid, self.centre, places), region.depths(places), -np.inf
            )
            members[row] = depths >= 0
            # The chance that the sound is on the other side of the edge.
            wrong = [math.erfc(z) / 2 for z in (np.abs(depths) / blur / 2**0.5).tolist()]
            doubts[row] = np.square(wrong)
        return members, doubts

    def delay_and_sum(self, spectra: LineSpectra, sources: Sequence[Sequence[float]] = ()) -> Array:
        """The maps (B, P) aᴴ Σ a / (aᴴ a)², without the diagonal and so the sensors' own noise.

        A box is focused on a smooth surface through the places of the `sources`.
        """
        points = self.grid.points
        if self.grid.layers and len(sources):
            points = draped(points, np.array(sources))
        maps, present = [], spectra.present.astype(np.float32)
        for part in self.lines.parts:
            own = spectra[part]
            steering, scale = tuned(self._steering, self._speed, own), own.powers.sum() or 1.0
            hollow, pieces = own.matrices * (1 - np.eye(len(present))) / scale, []
            for places in batches(points, hollow[:, 0].size):
                vectors = steering(places, single=True)
                sizes = vectors.real**2 + vectors.imag**2
                norms = (sizes @ present) ** 2 - sizes**2 @ present + 1e-30
                pieces.append((forms(vectors, hollow) / norms).sum(axis=0))
            maps.append(np.concatenate(pieces) * scale)
        whole = np.maximum(self.bands.sum(np.array(maps)), 0) * self._gains(points)
        return np.where(self.resolved[:, None], whole, np.nan).astype(np.float32)

    def unexplained(self, scene: Scene) -> Array:
        """The share (B,) of each band's squared cross-spectra that the scene leaves."""
        squares = self.bands.sum(np.array([f.unexplained if f else (0, 0) for f in scene.fits]))
        return np.asarray(np.minimum(squares[:, 0] / (squares[:, 1] + 1e-300), 1))


def _leaking(scene: Scene) -> Array:
    """How much (parts, Q) of what leaks into each part may be each point's, from 0 to 1.

    That is its power over the loudest point's: in the parts beside it, or in any.
    """
    none = np.zeros(len(scene.places))
    powers = np.array(
        [none, *(f.solution.powers[: len(none)] if f else none for f in scene.fits), none]
    )
    beside, anywhere = np.maximum(powers[:-2], powers[2:]), powers.max(axis=0, keepdims=True)
    near, far = (p / (p.max(axis=1, keepdims=True, initial=0) + 1e-300) for p in (beside, anywhere))
    return np.asarray(np.maximum(near, far))

"""From eigenlevels or covariances to images."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from rtfield import array
from rtfield._types import Array
from rtfield.array.imaging.imager import radial_weights, thinned
from rtfield.array.imaging.plane_imager import BoxImager, PlaneImager
from rtfield.array.spectral.covariance import Pool
from rtfield.errors import InputError
from rtfield.flow import Covariances, Image, Levels, setting

from ._frames import covariance_of, levels_of, view_of, whole_band
from ._periodic import Periodic
from .fpca import GRID_HELP

_BAND_STRIDES = (1, 3, 7, 16)
"""At each step of degradation, one band in so many is imaged, and stands for the rest."""


class Intensity(Periodic[Levels, Image]):
    """The fPCA image: intensity summed over the bands, whole and by energy level."""

    levels: int = setting(
        0, "energy levels to give apart; the last holds the rest", least=0, most=64
    )
    filter: Literal["none", "single-scale", "multi-scale"] = setting(
        "none", "a graph Fourier filter that keeps sharp features; slow, so for few bands"
    )
    weighting: Literal["natural", "radial"] = setting(
        "natural", "radial weights each pair of sensors by its distance, which sharpens; not beams"
    )

    by_band = True
    degradations = len(_BAND_STRIDES) - 1

    def prepare(self, levels: Levels) -> None:
        """Lay out the grid."""
        if self.levels and self.filter != "none":
            raise InputError("a filtered image has no separate levels; set only one of the two")
        steering, grid = view_of(levels, levels.grid)
        near = BoxImager if grid.kind == "box" else PlaneImager
        self._imager = (
            near(steering, grid, levels.load, levels.speed / whole_band(levels))
            if grid.near
            else array.Imager(steering, grid)
        )
        self._grid = str(grid.layer()) if grid.kind == "box" else levels.grid
        self._weighted = None
        if self.weighting == "radial" and levels.weights is None and steering.layout.aperture:
            gram, count = array.gram(steering, grid), levels.data.shape[2]
            fpca = array.FunctionalPca(gram, count, load=levels.load, diagonal=False)
            self._weighted = fpca, radial_weights(steering.layout)
        self._latest = None
        self._total: Array | float = 0.0
        self._bands = len(levels.frequencies_hz)

    def process(self, levels: Levels) -> Iterator[Image]:
        """The mean image of each period. Degraded, fewer bands stand for their neighbours."""
        return self._take(levels)

    def _add(self, look: Levels) -> None:
        found = levels_of(look)
        if self._weighted:
            fpca, weights = self._weighted
            weighted = array.Covariance(covariance_of(look).matrices * weights, look.snapshots)
            found = replace(fpca.update(weighted), nulls=found.nulls)
        if look.degraded:  # then `fpca` may have solved only the lower bands
            solved = np.flatnonzero(found.counts).max(initial=0) + 1
            self._bands = min(self._bands, int(solved)) if found.counts.any() else self._bands
        if self.degradation:
            found = thinned(found, _BAND_STRIDES[self.degradation])
        if look.absent:  # a beam's power falls with the square of the sensors in it
            share = 1 - len(look.absent) / look.data.shape[2]
            found = replace(found, values=found.values / max(share, 0.1) ** 2)
        if self.filter == "none":
            self._total += self._imager.energy_levels(found, max(self.levels, 1))
        else:
            self._total += self._imager.filtered(found, multi_scale=self.filter == "multi-scale")[
                None
            ]

    def _report(self, latest: Levels, time: float, looks: int, span_s: float) -> Image:
        mean, self._total = np.asarray(self._total / looks), 0.0
        apart = mean if self.levels else None
        whole = latest.frequencies_hz
        shown, self._bands = (
            whole if self._bands == len(whole) else whole[: self._bands],
            len(whole),
        )
        return Image.following(
            latest,
            time=time,
            data=mean.sum(axis=0),
            levels=apart,
            grid=self._grid,
            method="fpca",
            frequencies_hz=shown,
        )


class Beamform(Periodic[Covariances, Image]):
    """A delay-and-sum, MVDR or MUSIC image, to compare with fPCA's."""

    method: Literal["das", "mvdr", "music"] = setting("das", "das is delay-and-sum")
    grid: str | None = setting(None, GRID_HELP)
    sources: int = setting(1, "the size of MUSIC's signal subspace", least=1)
    load: float = setting(
        0.01, "of MVDR's covariance, in units of its mean diagonal", least=0, most=1e12
    )
    diagonal: bool = setting(True, "whether delay-and-sum keeps each sensor's own power")

    by_band = True

    def prepare(self, covariances: Covariances) -> None:
        """Lay out the grid."""
        steering, grid = view_of(covariances, self.grid)
        self._layers = [array.Beamformer(steering, grid.layer(z)) for z in grid.layers or [grid.z]]
        self._grid = str(grid.layer())
        self._latest, self._pool = None, Pool()

    def process(self, covariances: Covariances) -> Iterator[Image]:
        """The image of each period's mean covariance."""
        return self._take(covariances)

    def _add(self, look: Covariances) -> None:
        self._pool.add(covariance_of(look))

    def _report(self, latest: Covariances, time: float, looks: int, span_s: float) -> Image:
        mean = self._pool.take(latest.snapshots * span_s / latest.window_s)
        data = np.max([self._image(layer, mean) for layer in self._layers], axis=0)
        return Image.following(latest, time=time, data=data, grid=self._grid, method=self.method)

    def _image(self, beamformer: array.Beamformer, mean: array.Covariance) -> Array:
        if self.method == "das":
            return beamformer.delay_and_sum(mean if self.diagonal else mean.hollow())
        if self.method == "mvdr":
            return beamformer.mvdr(mean, self.load)
        return beamformer.music(mean, self.sources)

"""Where new sources may be: the graph filter's proposals, and the peaks of the likelihood."""

import dataclasses

import numpy as np

from rtfield._types import Array
from rtfield.array.imaging.graph_filter import multi_scale_filter
from rtfield.array.model.domain import Domain
from rtfield.array.model.geometry import Steering
from rtfield.array.spectral.fpca import Eigenlevels

from .source_model import SourceModel
from .source_selection import MANY_SENSORS, Selection, Significance, statistic

_ALTERNATIVES = 3
"""The peaks that a small array tries for each new source, as a side lobe may be the highest."""
_SURVEYED_BANDS = 6
"""The whole lattice is searched in only this many bands. Its best cells are then tried in all."""
_TABLE_LIMIT = 1 << 22
"""The most steering entries (points × sensors) that are computed at once."""
TRIAL_LIMIT = 1 << 19
"""The most steering entries (bands × cells × sensors) for the cells that are tried in all bands."""


class Births:
    """Proposes sources that a model lacks. `trials` is as `TRIAL_LIMIT`."""

    def __init__(
        self, steering: Steering, domain: Domain, test: Significance, trials: int = TRIAL_LIMIT
    ) -> None:
        self._trials = trials
        self._steering, self._domain, self._test = steering, domain, test
        self._kept: dict[int, Array] = {}
        self.pairwise = steering.layout.model is not None and len(steering.layout.offsets) == 2
        """Whether these are two ears. One band then fits many places, and only all tell which."""
        self._surveyed = len(steering.wavelengths) if self.pairwise else _SURVEYED_BANDS

    def _table(self, band: int) -> Array:
        """The lattice's steering in one band, (P, L); kept, if there are few bands."""
        if band in self._kept:
            return self._kept[band]
        wavelengths, points = self._steering.wavelengths, self._domain.points
        steering = dataclasses.replace(self._steering, wavelengths=wavelengths[band : band + 1])
        parts = np.array_split(
            points, 1 + len(points) * len(steering.layout.offsets) // _TABLE_LIMIT
        )
        table = np.concatenate([steering(part, single=True)[0] for part in parts], dtype="c8")
        if table.size * len(wavelengths) < 4 * _TABLE_LIMIT:
            self._kept[band] = table
        return table

    def filtered(self, levels: Eigenlevels, snapshots: Array) -> Array:
        """The multi-scale graph filter's image (P,), in the bands whose levels stand out most."""
        values, tiny = levels.values, np.finfo(levels.values.dtype).tiny
        lead = values[:, 0] / (values[:, -1] + 1e-3 * values[:, 0] + tiny) * (snapshots > 0)
        image = np.zeros(len(self._domain.points))
        for band in self._spread_over(lead):
            count = levels.counts[band]
            functions = levels.vectors[band, :count].astype("c8").conj() @ self._table(band).T
            part = multi_scale_filter(values[band, :count], functions, exact=False)
            image += part / (part.max() + 1e-300)
        return image

    def surveyed(self, model: SourceModel) -> Array:
        """The statistic on the lattice, (P,), in the bands that the model fits worst."""
        image = np.zeros(len(self._domain.points))
        for band in self._spread_over(model.residual() * model.seen.snapshots):
            # Whitening first keeps single precision safe.
            values, vectors = np.linalg.eigh(model.inverse[band])
            root = vectors.conj() * np.sqrt(np.maximum(values, 0))
            white = self._table(band) @ root.astype("c8")
            heard = white @ (root.T @ model.seen.matrices[band] @ root.conj()).T.astype("c8")
            image += statistic(_dots(white, heard) / _dots(white, white))
        return image

    def _spread_over(self, scores: Array) -> list[int]:
        """The best band in each of a few parts of the spectrum: neighbours would share aliases."""
        parts = np.array_split(np.arange(len(scores)), min(self._surveyed, len(scores)))
        return [int(part[scores[part].argmax()]) for part in parts if scores[part].max() > 0]

    def choose(self, selection: Selection, image: Array, most: int, together: bool) -> Array:
        """Choose new sources (n, 3) among the highest cells of `image` (P,).

        If they are to be added `together`, up to `most` are returned, each significant given the
        earlier ones. Otherwise they are alternatives for a single new source.
        """
        model, snapshots = selection.model, selection.snapshots
        bands, sensors, _ = model.inverse.shape
        # With few sensors, the misfit may all be the work of the missing source.
        allowance = 1 + np.sqrt(selection.misfit)[:, None] * (sensors >= MANY_SENSORS)
        points = self._candidates(
            image,
            min(self._trials // (bands * sensors), (16 if sensors >= MANY_SENSORS else 8) * sensors)
            + 1,
        )
        vectors = model.seen.steer(points).astype(model.inverse.dtype, copy=False)
        weighted = vectors @ model.inverse.mT
        heard = weighted @ model.seen.rough.mT
        # While one source stands in for a close pair, the other shows only part of its power.
        masking = selection.masking(points) / 4
        born: list[int] = []
        chart = self._domain._chart(points)
        least = 1e-5 * np.abs(_dots(vectors, weighted)) + 1e-20  # rounding leaves about this
        free, bar = np.ones(len(points)), 0.6  # a cell can lie half a step from its peak
        while len(born) < (most if together else _ALTERNATIVES):
            gains = np.maximum(_dots(vectors, weighted), least)
            ratio = _dots(weighted, heard) / gains
            clear = snapshots[:, None] * (ratio - 1 > masking * gains)
            evidence = self._test(clear * statistic(ratio / allowance)) * free
            best = int(evidence.argmax())
            if not evidence[best] > bar:
                break
            bar = max(bar, 0.1 * evidence[best])  # a weaker peak may be this one's residual
            born.append(best)
            apart = np.linalg.norm(chart - chart[best], axis=1)
            if not together:
                free *= apart > self._domain.wavelength / self._domain._aperture / 2
                bar = max(bar, 0.5 * evidence[best])
                continue
            free *= apart > 2 * self._domain.step
            share = (1 - 1 / np.maximum(ratio[:, best], 1)) / gains[:, best]
            overlap = share[:, None, None] * (vectors @ weighted[:, best, :, None].conj())
            heard = heard - overlap * heard[:, best, None]
            weighted = weighted - overlap * weighted[:, best, None]
        return np.asarray(points[born])

    def _candidates(self, image: Array, count: int) -> Array:
        """The highest cells; if only a few can be tried, none beside a higher one."""
        points = self._domain.points[np.argsort(-image)[: 8 * count]]
        if count < min(len(points), 128):
            flat = self._domain._chart(points)
            squares = (flat**2).sum(axis=1)
            near = squares[:, None] + squares - 2 * flat @ flat.T < (1.2 * self._domain.step) ** 2
            points = points[np.argsort(np.tril(near, -1).sum(axis=1), kind="stable")]
        return np.asarray(points[:count])


def _dots(left: Array, right: Array) -> Array:
    """The real part of uᴴ v for each pair of rows."""
    kind = left.real.dtype
    return np.asarray(np.einsum("...i,...i->...", left.view(kind), right.view(kind)))

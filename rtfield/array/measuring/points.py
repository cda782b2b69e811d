"""Where the point sources are: the likelihood search, on a few of the lines."""

import numpy as np

from rtfield._types import Array
from rtfield.array.localisation.likelihood.model_search import ModelSearch
from rtfield.array.model.domain import Domain, radian_at
from rtfield.array.model.geometry import Steering
from rtfield.array.model.grids import Grid

from .lines import LineSpectra

_SEARCHED_LINES = 16
_MOST_POINTS = 24
"""More are slow to fit. What is left over becomes patches."""
_TRIALS = 3 << 16
"""Steering entries for the cells that are tried in all lines: about 200 cells on 64 sensors."""
_MOST_SNAPSHOTS = 100
"""The floors stand for errors that do not average out. So a line whose noise is all floor counts
for at most this many snapshots, or a long recording would make ghosts of those errors."""
_STANDS_OUT = 1.5
"""A line is searched too if its misfit is this many times its neighbours', as under a tone."""
_NEIGHBOURS = 4
_VAGUE, _POLISH = 0.02, 100.0
"""If a point's error is over this many radians, all are refined with floors so many times
lower."""


class Ids:
    """Numbers points from 1, so that one which stays in its place keeps its id."""

    def __init__(self) -> None:
        self._places, self._ids, self._issued = np.empty((0, 3)), np.empty(0, int), 0

    def __call__(self, places: Array, reach: Array) -> Array:
        """The ids (Q,) of `places`. Each in turn takes an old one's within its `reach` (Q,)."""
        ids = np.zeros(len(places), int)
        apart = np.linalg.norm(places[:, None] - self._places, axis=2)
        for n in range(len(places)):
            if apart[n].min(initial=np.inf) < reach[n]:
                ids[n] = self._ids[old := apart[n].argmin()]
                apart[:, old] = np.inf
            else:
                ids[n] = self._issued = self._issued + 1
        # Those that are silent just now are remembered, up to a point.
        silent = ~np.isin(self._ids, ids)
        self._places = np.r_[places, self._places[silent]][: 4 * _MOST_POINTS]
        self._ids = np.r_[ids, self._ids[silent]][: 4 * _MOST_POINTS]
        return ids


def spread_lines(densities: Array, frequencies_hz: Array) -> Array:
    """The indices of lines all over the spectrum: in each stretch, the one that stands out most.

    The stretches are even in the root of frequency, since low lines are few but place badly.
    """
    roots = np.sqrt(frequencies_hz)
    stretches = ((roots - roots[0]) / (np.ptp(roots) + 1e-9) * _SEARCHED_LINES).astype(int)
    scores = densities / (_usual(densities) + 1e-300)
    members = (np.flatnonzero(stretches == each) for each in np.unique(stretches))
    return np.array([lines[scores[lines].argmax()] for lines in members])


def odd_lines(misfits: Array) -> Array:
    """The indices of the lines that fit much worse than their neighbours, worst first."""
    scores = misfits / np.maximum(_usual(misfits), 1)
    order = np.argsort(-scores)[:_SEARCHED_LINES]
    return np.asarray(order[scores[order] > _STANDS_OUT])


def _usual(values: Array) -> Array:
    padded = np.pad(values, _NEIGHBOURS, mode="symmetric")
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1)
    return np.asarray(np.median(windows, axis=1))


def find_points(
    steering: Steering, grid: Grid, spectra: LineSpectra, floors: Array, start: Array
) -> tuple[Array, Array]:
    """Search these lines, with `floors` (N,) added to their noise, from the places `start`.

    Returns the points (Q, 3), and their rms errors (Q,) in metres or radians.
    """
    domain = Domain.of(steering.layout, grid, float(steering.wavelengths.min()))
    search = ModelSearch(steering, domain, 1.0, most=_MOST_POINTS, trials=_TRIALS)
    search.points = start
    loaded = spectra.matrices + floors[:, None, None] * np.diag(spectra.present)
    lightly = spectra.matrices + (floors / _POLISH)[:, None, None] * np.diag(spectra.present)
    noise = np.median(np.linalg.eigvalsh(loaded), axis=1)
    snapshots = np.minimum(spectra.snapshots, _MOST_SNAPSHOTS * (noise / floors) ** 2)
    fit = search.update(loaded, snapshots, None, True)
    if not len(search.points):  # under the floors, a very low tone looks like diffuse noise
        fit = search.update(lightly, spectra.snapshots, None, True)
    if fit is None or (errors := fit.found.errors) is None or not len(errors):
        return np.empty((0, 3)), np.empty(0)
    if domain._box:  # the floors would overstate every distance's error tenfold
        finer = search.update(lightly, spectra.snapshots, None, False)
        best = finer if finer is not None and len(finer.model.points) == len(errors) else fit
        return best.model.points, np.asarray(best.found.errors)
    if (errors < [_VAGUE * radian_at(domain, point) for point in fit.model.points]).all():
        return fit.model.points, errors
    # The floors blur a source that sounds only in low lines, so it has stopped short of its peak.
    finer = search.update(lightly, spectra.snapshots * _POLISH, None, False)
    kept = finer is not None and len(finer.model.points) == len(errors)
    return search.points if kept else fit.model.points, errors

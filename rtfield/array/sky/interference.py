"""Finding strong interference by its eigenlevels, and projecting it out.

Leading levels that stand apart from the rest are matched with points, one after another (Mosher
and Leahy's RAP-MUSIC). What far sources explain is kept. The remainder is nulled (Leshem, van der
Veen and Boonstra), but only if a far source does fit the weaker levels: that shows that the array
is calibrated, and that there is a sky to uncover.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rtfield._types import Array

from ..localisation.likelihood.source_selection import FALSE_ALARMS
from ..model.domain import Domain
from ..model.geometry import Steering
from .wavefronts import Fit, PointSearch

FEWEST_ANTENNAS = 16
"""With fewer, some direction fits much of any wavefront."""

_MOST_LEVELS = 8
_ANTENNAS_PER_LEVEL = 5
_GAP = 3.0
"""Levels stand apart if the weakest of them is this many times the next. Those of a LOFAR
station's own sky fall off by under 1.5."""
_FURTHER_GAP = 2.0
"""Enough once there is interference: its second polarisation or path is often a level too."""
_SLIGHT_GAP, _FEW_LEVELS = 1.5, 3
"""So few levels are examined at this gap too, but only for a source that fits a near point."""
_HORIZON_GAP = 4.0
"""The gap for a source on the horizon. A weaker one hides nothing, and is listed."""
_HORIZON_SINE = math.sin(math.radians(5))
_HIGH_SINE = math.sin(math.radians(15))
"""A source above this shows that the array looks at the sky, and not for transmitters."""
_MOSTLY = 0.6
"""The match at which a wavefront that fitted no point at first is said to come from one."""
_DEAD_SHARE = 0.02
"""An antenna with under this share of the usual power has lost its amplifier."""
_COMPLETIONS = 12


@dataclass(frozen=True, eq=False)
class Interferer:
    """One nulled wavefront.

    Attributes:
        kind: Why it is no celestial source.
        over_sky_db: Its power over that of the strongest level which is kept.
        place: The point that it comes from, unless it is scattered.
    """

    kind: Literal["near", "horizon", "scattered"]
    over_sky_db: float
    place: Fit | None


@dataclass(frozen=True, eq=False)
class _Split:
    """A matrix as each sensor's `own` power, and levels: `values` and `vectors` as rows."""

    own: Array
    values: Array
    vectors: Array

    def gap(self, count: int) -> float:
        """The weakest of the first `count` levels over the next, by their cross-correlations.

        Their parts on the diagonal do not count, or crosstalk between two antennas would stand out.
        """
        shared = 1 - (np.abs(self.vectors[:count]) ** 4).sum(axis=1)
        least = max(self.values[count], 1e-12 * self.values[0], 1e-300)
        return float((self.values[:count] * shared).min() / least)


class Nuller:
    """Removes strong interference from the covariances of a free-field array that looks far.

    With `horizon`, +z is known to be up, and a strong far source within 5° of the horizon counts
    as interference too.
    """

    def __init__(self, steering: Steering, domain: Domain, horizon: bool) -> None:
        bands = range(len(steering.wavelengths))
        self._searches = [PointSearch(steering, domain, band) for band in bands]
        self._horizon = horizon

    def __call__(self, matrices: Array) -> tuple[Array, Array, list[list[Interferer]]]:
        """Return the cleaned `matrices` (B, L, L), the nulls (B, n, L) and each band's interferers.

        The nulls are orthonormal rows u, padded with zeros. With P = I - Σ u uᴴ, a source's
        steering becomes P a. Each sensor's own noise stays on the diagonal.
        """
        results = [self._clean(*each) for each in zip(matrices, self._searches, strict=True)]
        cleaned, rows, found = zip(*results, strict=True)
        nulls = np.zeros((len(rows), max(map(len, rows)), matrices.shape[2]), complex)
        for band, each in zip(nulls, rows, strict=True):
            band[: len(each)] = each
        return np.array(cleaned, matrices.dtype) if nulls.size else matrices, nulls, list(found)

    def locate(self, null: Array, band: int) -> Fit | None:
        """The near point that a scattered wavefront (L,) mostly comes from, by a slower search."""
        fit = self._searches[band].nearby(null)
        return fit if fit.match > _MOSTLY else None

    def _clean(self, matrix: Array, search: PointSearch) -> tuple[Array, Array, list[Interferer]]:
        best: tuple[Array, Array, list[Interferer]] = matrix, matrix[:0], []
        alive = (matrix - np.diag(matrix.diagonal())).any(axis=0)
        if alive.sum() < FEWEST_ANTENNAS or not np.isfinite(matrix).all():
            return best
        search.scales = alive.astype(float)
        for count, split in _leading(matrix.astype(complex), int(alive.sum())):
            nulls, found = self._examine(split, count, search, _FURTHER_GAP if best[2] else _GAP)
            if len(found) > len(best[2]):
                cleaned = _projected(matrix, split.own, nulls)
                if not (hears := _hears_sky(cleaned))[alive].all():
                    nulls = _orthonormal(nulls * hears)
                    cleaned = _projected(matrix * np.outer(hears, hears), split.own * hears, nulls)
                best = cleaned, nulls, found
        return best

    def _examine(
        self, split: _Split, count: int, search: PointSearch, scattered_gap: float
    ) -> tuple[Array, list[Interferer]]:
        """The nulls (n, L) within the first `count` levels, and what they are."""
        basis, values = split.vectors[:count], split.values[:count]
        witness, quality = _far_source_in(split.vectors[count:], basis, search)
        if witness is None:
            return basis[:0], []
        gap = split.gap(count)
        upward = self._horizon and gap > _HORIZON_GAP and witness.direction[2] > _HIGH_SINE
        # Some direction matches this much of any wavefront. A real source should do as well as the
        # weaker one, so the line is drawn half way.
        chance = math.log(search.cells) / search.scales.sum()
        least = (chance + quality) / 2
        fits = _points_in(basis, search, least)
        places: list[Fit | None] = [
            fit
            for fit in fits
            if math.isfinite(fit.range_m) or (upward and fit.direction[2] < _HORIZON_SINE)
        ]
        # From here on, wavefronts are coordinates in the basis.
        fitted = np.reshape([fit.wavefront for fit in fits], (-1, basis.shape[1]))
        points = fitted @ basis.conj().T
        nulled = list(points[[fit in places for fit in fits]]) if places else []
        if len(fits) < count and gap > scattered_gap:
            # What is left of the levels once each point has been given all the power that it can.
            for rest in _complement(points) * values:
                if _far_share(rest @ basis, fitted, search) < least + chance * (1 - least):
                    nulled, places = [*nulled, rest], [*places, None]
        if not nulled:
            return basis[:0], []
        found = []
        for vector, place in zip(nulled, places, strict=True):
            power = np.vdot(vector, vector).real / np.vdot(vector, vector / values).real
            over_db = 10 * math.log10(power / split.values[count])
            found.append(Interferer(_kind_of(place), over_db, place))
        return _orthonormal(np.array(nulled) @ basis), found


def _kind_of(place: Fit | None) -> Literal["near", "horizon", "scattered"]:
    return "scattered" if place is None else "near" if math.isfinite(place.range_m) else "horizon"


def _leading(matrix: Array, antennas: int) -> Iterator[tuple[int, _Split]]:
    """Each number of leading levels that is followed by a gap, with the matrix split to suit."""
    most, count = min(antennas // _ANTENNAS_PER_LEVEL, _MOST_LEVELS), 0
    split = _split(matrix, matrix.diagonal().real)
    while True:
        count = next((n for n in range(count + 1, most + 1) if _stands_apart(split, n)), 0)
        if not count:
            return
        split = _split(matrix, _own_powers(matrix, split, count))
        if _stands_apart(split, count) and split.values[count] > 1e-12 * split.values[0]:
            yield count, split


def _stands_apart(split: _Split, count: int) -> bool:
    return split.gap(count) > (_SLIGHT_GAP if count <= _FEW_LEVELS else _GAP)


def _split(matrix: Array, own: Array) -> _Split:
    """The levels of what `own` leaves, counted from their median, which is taken for noise."""
    values, vectors = np.linalg.eigh(matrix - np.diag(own))
    floor = np.median(values)
    return _Split(own + floor, values[::-1] - floor, vectors.T[::-1].copy())


def _own_powers(matrix: Array, split: _Split, count: int) -> Array:
    """The diagonal (L,) that `count` levels do not explain, as in factor analysis.

    Dropping the whole diagonal would bend a strong wavefront whose size differs between antennas.
    Each step minimises ‖P (Σ - D) P‖ over the diagonal D, and then takes a power step.
    """
    own, basis = split.own, split.vectors[:count]
    for _ in range(_COMPLETIONS):
        away = np.eye(len(own)) - basis.T @ basis.conj()
        left = np.vecdot(away, away @ (matrix - np.diag(own))).real
        # The small load holds a sensor in place that has a level nearly to itself.
        step = np.linalg.solve(np.abs(away) ** 2 + 1e-4 * np.eye(len(own)), left)
        own = own + step
        basis = _orthonormal(basis @ (matrix - np.diag(own)).T)
        if np.abs(step).max() < 1e-3 * np.std(own):
            break
    return np.asarray(own)


def _far_source_in(weaker: Array, leading: Array, search: PointSearch) -> tuple[Fit | None, float]:
    """A far source that fits the first `weaker` levels beyond chance, and how well, from 0 to 1."""
    from scipy.special import betaincinv  # slow to import

    room = int(search.scales.sum()) - len(leading)
    best: tuple[Fit | None, float] = None, 0.0
    for count in 2 ** np.arange(int(math.log2(room / 2)) + 1):
        fit = search.far(weaker[:count], leading)
        # A wavefront's share in a random subspace has a beta distribution.
        chance = betaincinv(count, room - count, 1 - FALSE_ALARMS / search.cells)
        quality = (fit.match - count / room) / (1 - count / room)
        if fit.match > chance and quality > best[1]:
            best = fit, quality
    return best


def _points_in(basis: Array, search: PointSearch, least: float) -> list[Fit]:
    """The points, far or near, that lie in the span of `basis` with a match of at `least` this."""
    fits: list[Fit] = []
    known = basis[:0]
    while len(basis):
        if (fit := search.best(basis, known)).match < least:
            break
        fits.append(fit)
        inside = fit.wavefront @ basis.conj().T
        known = np.r_[known, inside[None] @ basis / np.linalg.norm(inside)]
        basis = _complement(inside[None]) @ basis
    return fits


def _far_share(wavefront: Array, fitted: Array, search: PointSearch) -> float:
    """The share of a wavefront (L,) that the `fitted` ones and two more far sources explain.

    That keeps an extended source, and one that arrives by two paths.
    """
    whole, rest = np.vdot(wavefront, wavefront).real, wavefront
    for more in (True, True, False):
        known = _orthonormal(fitted)
        rest = wavefront - wavefront @ known.conj().T @ known
        if more:
            fit = search.far(rest[None] / (np.linalg.norm(rest) + 1e-300), known)
            fitted = np.r_[fitted, [fit.wavefront]]
    return float(1 - np.vdot(rest, rest).real / whole)


def _projected(matrix: Array, own: Array, nulls: Array) -> Array:
    """P (Σ - D) P + D. A matrix that came without a diagonal is left without one."""
    away = np.eye(len(own)) - nulls.T @ nulls.conj()
    cleaned = away @ (matrix - np.diag(own)) @ away + np.diag(own)
    if not matrix.diagonal().any():
        np.fill_diagonal(cleaned, 0)
    dead = ~matrix.any(axis=0)
    cleaned[dead] = cleaned[:, dead] = 0
    return np.asarray((cleaned + cleaned.conj().T) / 2)


def _hears_sky(cleaned: Array) -> Array:
    """A mask (L,) without the antennas that had only the interference, and so are dead."""
    powers = cleaned.diagonal().real
    has_diagonal = np.median(powers) > np.quantile(np.abs(cleaned), 0.9)
    return np.asarray((powers > _DEAD_SHARE * np.median(powers)) | ~has_diagonal)


def _orthonormal(rows: Array) -> Array:
    return np.asarray(np.linalg.qr(rows.T).Q.T)


def _complement(rows: Array) -> Array:
    """Orthonormal rows that are orthogonal to all `rows` (n, K): (K - n, K)."""
    return np.asarray(np.linalg.qr(rows.T, "complete").Q.T[len(rows) :])

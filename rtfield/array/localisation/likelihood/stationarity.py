"""Which bands of a long window hold steady, in their energy and in where it comes from."""

from collections.abc import Sequence

import numpy as np

from rtfield._types import Array
from rtfield.array.spectral.covariance import Covariance, band_energies

_LOUD_SIGMAS = 3.0
"""A piece this many standard deviations above a band's median energy is left out, as speech."""
_UNSTEADY_RATIO = 1.5
"""A band is unsteady if its quieter pieces vary this many times as much as steady noise would."""
_MIN_STEADY_SHARE = 0.6
"""Unless this share of the coherent bands is steady, only tones count. Speech gives under 0.3."""
_MOVED_RATIO = 4.0
"""A band is unsteady if the squared difference between the window's halves is this many times what
chance gives."""
_COHERENT_RATIO = 3.0
"""A band is coherent if its squared cross-spectra are this many times what chance gives."""
_NEIGHBOURS = 5
"""The number of neighbouring bands over which the tests are averaged."""


def steady_window(pieces: Sequence[Covariance]) -> tuple[Covariance, Array] | None:
    """The mean of the pieces and each band's snapshots (B,), which are zero if it is not steady.

    A band may rise above its usual energy, as when somebody speaks beside a fan, and those pieces
    are left out of it. There is no window if there is nothing steady to search.
    """
    each = sum(piece.snapshots for piece in pieces) / len(pieces)
    energies = np.array([band_energies(piece) for piece in pieces], float)
    logs = np.log(np.where(np.isfinite(energies), energies, 0) + 1e-300)
    ranked = np.sort(logs, axis=0)
    deviations = (logs - ranked[len(pieces) // 2]) * each**0.5
    usual = (deviations < _LOUD_SIGMAS) & (logs > -690)
    scatter = np.sqrt(2 * (np.minimum(deviations, 0) ** 2).mean(axis=0))
    tones = _peaks(ranked[len(pieces) // 8]) & (scatter < _UNSTEADY_RATIO / 2)
    steady = tones | (_smooth(np.minimum(scatter, 3 * _UNSTEADY_RATIO)) < _UNSTEADY_RATIO)
    steady &= 2 * usual.sum(axis=0) >= len(pieces)
    if steady.mean() < 0.1 and not tones.any():
        return None

    half = len(pieces) // 2
    counts = np.array([usual[:half].sum(axis=0), usual[half:].sum(axis=0)])
    sums = _sum(pieces[:half], usual[:half]), _sum(pieces[half:], usual[half:])
    shares = (1 / np.maximum([*counts, counts.sum(axis=0)], 1)).astype(np.float32)[..., None, None]
    mean, snapshots = (sums[0] + sums[1]) * shares[2], each * np.maximum(counts, 1)
    diagonal = np.einsum("bii->bi", mean).real.astype(float)
    total, own = diagonal.sum(axis=1) ** 2 + 1e-300, (diagonal**2).sum(axis=1)
    change = _squares(sums[0] * shares[0] - sums[1] * shares[1]) / (1 / snapshots).sum(axis=0)
    if half:
        steady &= _smooth(np.minimum(change / total, 3 * _MOVED_RATIO)) < _MOVED_RATIO
    coherent = (_squares(mean) - own) * snapshots.sum(axis=0) > _COHERENT_RATIO * (total - own)
    # Among many that fail, as in speech or for a source that moves, a few bands pass by chance.
    if (steady & coherent).sum() < _MIN_STEADY_SHARE * coherent.sum():
        steady &= tones
    # Likewise, where nearly all pass, the few that fail do so by chance.
    elif (steady & coherent).sum() > (1 + _MIN_STEADY_SHARE) / 2 * coherent.sum():
        steady = counts.sum(axis=0) > 0
    if not steady.any():
        return None
    return Covariance(mean, each * len(pieces)), each * counts.sum(axis=0) * steady


def _peaks(logs: Array) -> Array:
    """A mask of the bands around tones: peaks 10 dB above the bands three away on both sides."""
    padded = np.pad(logs, 3, "edge")
    return _smooth(logs > np.maximum(padded[:-6], padded[6:]) + np.log(10)) > 0


def _smooth(values: Array) -> Array:
    kernel = np.ones(min(_NEIGHBOURS, len(values)))
    return np.convolve(values, kernel, "same") / np.convolve(np.ones(len(values)), kernel, "same")


def _squares(matrices: Array) -> Array:
    flat = matrices.reshape(len(matrices), -1)
    sizes = np.abs(flat[:, 0]) + np.abs(flat[:, -1]) + 1e-30  # their squares may be out of range
    flat = flat * (1 / sizes[:, None])
    return np.asarray(np.vecdot(flat, flat).real * sizes.astype(float) ** 2)


def _sum(pieces: Sequence[Covariance], usual: Array) -> Array:
    """In each band, the sum of the pieces that the mask `usual` (pieces, B) keeps."""
    if pieces and all(piece.factored for piece in pieces):
        rows = np.concatenate([piece.data for piece in pieces], axis=1)
        rows[~np.repeat(usual, [piece.data.shape[1] for piece in pieces], axis=0).T] = 0
        return Covariance(rows, 0, factored=True).matrices
    pairs = zip(pieces, usual[..., None, None], strict=True)
    return np.asarray(sum(np.where(kept, piece.matrices, 0) for piece, kept in pairs))

"""Which bands of a long window hold steady, in their energy and in where it comes from."""

from collections.abc import Sequence

import numpy as np

from rtfield._types import Array
from rtfield.array.spectral.covariance import Covariance, band_energies

_LOUD = 3.0
"""Standard deviations over the median from which a piece is left out, as somebody's speech."""
_UNSTEADY = 1.5
"""The scatter of a band's quieter pieces, over that of one steady source of noise."""
_MOSTLY = 0.6
"""The share of the coherent bands that must be steady. It is under 0.3 in speech."""
_MOVED = 4.0
"""The squared difference between the window's halves, over that which chance gives."""
_COHERENT = 3.0
"""The squared cross-spectra over those which chance gives, from which a band holds something."""
_NEIGHBOURS = 5
"""Bands over which the tests are averaged."""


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
    usual = (deviations < _LOUD) & (logs > -690)
    scatter = np.sqrt(2 * (np.minimum(deviations, 0) ** 2).mean(axis=0))
    tones = _peaks(ranked[len(pieces) // 8]) & (scatter < _UNSTEADY / 2)
    steady = tones | (_smooth(np.minimum(scatter, 3 * _UNSTEADY)) < _UNSTEADY)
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
        steady &= _smooth(np.minimum(change / total, 3 * _MOVED)) < _MOVED
    coherent = (_squares(mean) - own) * snapshots.sum(axis=0) > _COHERENT * (total - own)
    # Among many that fail, as in speech or for a source that moves, a few bands pass by chance.
    if (steady & coherent).sum() < _MOSTLY * coherent.sum():
        steady &= tones
    elif (steady & coherent).sum() > (1 + _MOSTLY) / 2 * coherent.sum():  # and a few fail so
        steady = counts.sum(axis=0) > 0
    if not steady.any():
        return None
    return Covariance(mean, each * len(pieces)), each * counts.sum(axis=0) * steady


def _peaks(logs: Array) -> Array:
    """The bands about each that is 10 dB above those three bands away: a tone's."""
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
    """In each band, the sum of its usual pieces."""
    if pieces and all(piece.factored for piece in pieces):
        rows = np.concatenate([piece.data for piece in pieces], axis=1)
        rows[~np.repeat(usual, [piece.data.shape[1] for piece in pieces], axis=0).T] = 0
        return Covariance(rows, 0, factored=True).matrices
    pairs = zip(pieces, usual[..., None, None], strict=True)
    return np.asarray(sum(np.where(kept, piece.matrices, 0) for piece, kept in pairs))

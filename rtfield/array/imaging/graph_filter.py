"""Simeoni's graph Fourier filter, which keeps the sharp features of an image.

Pixels are the nodes of a graph whose edge weights are the covariance kernel. An image is
projected on the Laplacian's eigenvectors above the elbow of its spectrum.
"""

import numpy as np

from rtfield._numba.jit import kernel
from rtfield._types import Array
from rtfield.errors import InputError

MAX_EXACT_PIXELS = 20_000
MAX_DENSE_PIXELS = 5_000


def elbow(spectrum: Array) -> int:
    """The index at which a rising spectrum lies farthest below the chord between its ends."""
    return int(np.argmax(np.linspace(spectrum[0], spectrum[-1], len(spectrum)) - spectrum))


def single_scale_filter(values: Array, functions: Array) -> Array:
    """highpass(Σ_k λ_k |ε_k|²) on the graph of κ, for values (K,) and eigenfunctions (K, P).

    The Laplacian is diag(Σ_j |κ_ij|) - κ. It is dense, so this is for small grids.
    """
    _refuse_above(functions.shape[1], MAX_DENSE_PIXELS)
    weights = functions.T * values @ functions.conj()
    spectrum, vectors = np.linalg.eigh(np.diag(np.abs(weights).sum(axis=1)) - weights)
    high = vectors[:, elbow(spectrum) + 1 :]
    return np.asarray((high @ (high.conj().T @ np.diag(weights).real)).real)


def multi_scale_filter(values: Array, functions: Array, exact: bool = True) -> Array:
    """Σ_k λ_k highpass_k(|ε_k|²), for values (K,) and eigenfunctions (K, P).

    Each level is filtered on its own graph, which keeps faint sources. The high eigenvectors are
    nearly single pixels, so unless `exact`, the pixels above the elbow are simply kept.
    """
    if exact:
        _refuse_above(functions.shape[1], MAX_EXACT_PIXELS)
    result = np.zeros(functions.shape[1])
    for value, function in zip(values, functions, strict=True):
        image = np.abs(function) ** 2
        degrees = np.abs(function).sum() * np.abs(function)
        ranked = np.sort(degrees)
        # The eigenvalues are zero and one between each two degrees, so no solve is needed here.
        cut = ranked[elbow(np.r_[0, (ranked[1:] + ranked[:-1]) / 2])]
        high = atomic_highpass(function, image, cut) if exact else image * (degrees > cut)
        result += value * high
    return result


def atomic_highpass(function: Array, signal: Array, cut: float) -> Array:
    """Project `signal` on the eigenvectors of diag(d) - ε εᴴ, d = ‖ε‖₁ |ε|, above `cut`.

    `cut` is one of the degrees d, and the result is the real part. An eigenvalue t solves
    Σ |ε|² / (d - t) = 1 and has the eigenvector ε / (d - t), so this takes O(P²) and no matrix.
    """
    function = function.astype(complex)
    size = np.abs(function)
    degrees = size.sum() * size
    if not degrees.any():
        return np.zeros(len(signal))
    order = np.argsort(degrees)
    # Pixels of equal degree share one pole. Any signal on them that is orthogonal to ε is an
    # eigenvector by itself, at that degree.
    new = np.diff(degrees[order], prepend=-np.inf) > 1e-9 * degrees.max()
    group = np.empty(len(order), int)
    group[order] = np.cumsum(new) - 1
    poles, weights = degrees[order][new], np.bincount(group, size**2)
    along = function.conj() * signal
    sums = np.bincount(group, along.real) + 1j * np.bincount(group, along.imag)
    first = max(int(np.searchsorted(poles, cut * (1 + 1e-12), side="right")) - 1, 0)
    across = signal - function * (sums / np.maximum(weights, 1e-300))[group]
    result = function * _secular_sum(poles, weights, sums, first)[group] + across * (group > first)
    return np.asarray(result.real)


@kernel
def _secular_sum(poles: Array, weights: Array, sums: Array, first: int) -> Array:
    """The signal's projection on the eigenvectors above `poles[first]`, divided by ε."""
    total = np.zeros(len(poles), np.complex128)
    gaps = np.empty(len(poles))
    for root in range(first, len(poles) - 1):
        half = (poles[root + 1] - poles[root]) / 2
        lower = (weights / (poles - poles[root] - half)).sum() > 1
        # Bisect on the distance from the nearer pole, so that a root close to it stays precise.
        origin, sign = (root, 1.0) if lower else (root + 1, -1.0)
        shifted = poles - poles[origin]
        low, high = half * 1e-40, half
        for _ in range(52):
            middle = np.sqrt(low * high)
            value = 0.0
            for n in range(len(poles)):
                value += weights[n] / (shifted[n] - sign * middle)
            low, high = (low, middle) if (value > 1) == lower else (middle, high)
        share, norm = 0j, 0.0
        for n in range(len(poles)):
            gaps[n] = 1 / (shifted[n] - sign * high)
            share += sums[n] * gaps[n]
            norm += weights[n] * gaps[n] ** 2
        for n in range(len(poles)):
            total[n] += share / norm * gaps[n]
    return total


def _refuse_above(pixels: int, limit: int) -> None:
    if pixels > limit:
        raise InputError(
            f"this graph filter takes at most {limit:,} pixels, not {pixels:,}; use a coarser grid"
        )

"""Simeoni's graph Fourier filter, which keeps the sharp features of an image.

Pixels are the nodes of a graph whose edge weights are the covariance kernel. An image is
projected on the Laplacian's eigenvectors above the elbow of its spectrum.
"""

import numpy as np

from rtfield._types import Array

_MOST_NEIGHBOURS = 2048
"""On a larger grid, a pixel's degree is summed over a sample of this many others."""
_STEP = 0.5
"""Between the quadrature's nodes, in their logarithm. Its error is about exp(-π² / step)."""
_HEIGHTS = np.exp(np.arange(-38, 19, _STEP))
"""Those nodes, in units of the largest degree. They span far more than `_ABOVE_CUT` to 1."""
_ABOVE_CUT = 1e-9
"""The cut is raised by this share of the largest degree, as tied pixels put eigenvalues on it."""
_BATCH_ENTRIES = 1 << 20


def elbow(spectrum: Array) -> int:
    """The index at which a rising spectrum lies farthest below the chord between its ends."""
    return int(np.argmax(np.linspace(spectrum[0], spectrum[-1], len(spectrum)) - spectrum))


def single_scale_filter(values: Array, functions: Array) -> Array:
    """highpass(Σ_k λ_k |ε_k|²) on the graph of κ, for values (K,) and eigenfunctions (K, P).

    The Laplacian is diag(Σ_j |κ_ij|) - κ.
    """
    factors = functions * np.sqrt(values)[:, None]
    image = (np.abs(factors) ** 2).sum(axis=0)
    return _highpass(factors, _degrees(factors, image), image)


def multi_scale_filter(values: Array, functions: Array, exact: bool = True) -> Array:
    """Σ_k λ_k highpass_k(|ε_k|²), for values (K,) and eigenfunctions (K, P).

    Each level is filtered on its own graph, which keeps faint sources. The high eigenvectors are
    nearly single pixels, so unless `exact`, the pixels above the elbow are simply kept.
    """
    result = np.zeros(functions.shape[1])
    for value, function in zip(values, functions, strict=True):
        image = np.abs(function) ** 2
        degrees = np.abs(function).sum() * np.abs(function)
        if exact:
            result += value * _highpass(function[None], degrees, image)
        else:
            result += value * image * (degrees > _cut(degrees))
    return result


def _degrees(factors: Array, image: Array) -> Array:
    """Σ_j |κ_ij| for κ = Σ_k f_k f_kᴴ, whose diagonal is `image`; if need be, from a sample."""
    neighbours, sizes = factors, np.sqrt(image)
    if len(image) > _MOST_NEIGHBOURS and sizes.any():
        # Each pixel is drawn in proportion to its size, and then counts as one of the mean size.
        # Golden steps, unlike even ones, do not fall in with the grid's rows.
        marks = (np.arange(_MOST_NEIGHBOURS) + 0.5) * (np.sqrt(5) - 1) / 2 % 1
        drawn = np.searchsorted(running := np.cumsum(sizes), marks * running[-1])
        neighbours = (factors[:, drawn] / sizes[drawn]).astype(np.complex64)
        factors = (factors / running[-1]).astype(np.complex64)
        scale = running[-1] ** 2 / _MOST_NEIGHBOURS
    else:
        scale = 1.0
    parts = np.array_split(factors.T.conj(), 1 + len(image) * len(neighbours.T) // _BATCH_ENTRIES)
    sums = np.concatenate([np.abs(part @ neighbours).sum(axis=1) for part in parts], dtype=float)
    return np.asarray(scale * sums)


def _cut(degrees: Array) -> float:
    """The degree at the elbow of the spectrum. Eigenvalues interlace degrees, so none is needed."""
    ranked = np.sort(degrees)
    return float(ranked[elbow(np.r_[0, (ranked[1:] + ranked[:-1]) / 2])])


def _highpass(factors: Array, degrees: Array, signal: Array) -> Array:
    """Project a real `signal` on the eigenvectors of diag(d) - Σ_k f_k f_kᴴ above the elbow.

    With A that matrix less the cut, the projector is (I + sign A) / 2, and sign A is the integral
    of (A - j y)⁻¹ / π over all real y (Roberts). Woodbury's identity gives each inverse from a
    K × K solve, so this takes O(P K²) and no matrix. The result is the real part.
    """
    if not (largest := float(degrees.max())) > 0:
        return np.zeros(len(signal))
    factors = factors.astype(complex) / np.sqrt(largest)
    offsets, count = (degrees - _cut(degrees)) / largest - _ABOVE_CUT, len(factors)
    size = _BATCH_ENTRIES // max(len(_HEIGHTS), count * (count + 1))
    parts = [slice(start, start + size) for start in range(0, len(signal), max(size, 1))]
    heights = _HEIGHTS[:, None]

    # With G = diag(1 / (offsets - j y)) = (offsets + j y) / (offsets² + y²), form Fᴴ G [F, signal].
    even = odd = np.zeros((len(heights), count * (count + 1)), complex)
    for part in parts:
        columns = np.r_[factors[:, part], [signal[part]]].T
        products = (columns[:, :count, None].conj() * columns[:, None]).reshape(len(columns), -1)
        products, inverse = np.ascontiguousarray(products).view(float), _inverse(offsets[part])
        even = even + ((inverse * offsets[part]) @ products).view(complex)
        odd = odd + 1j * heights * (inverse @ products).view(complex)
    sums = np.stack([even + odd, even - odd]).reshape(2, -1, count, count + 1)
    above, below = np.linalg.solve(np.eye(count) - sums[..., :-1], sums[..., -1:])[..., 0]

    weights = _STEP * heights / (2 * np.pi)
    mixes = np.c_[weights * (above + below), weights * 1j * heights * (above - below)]
    result: Array = signal / 2
    for part in parts:
        inverse = _inverse(offsets[part]).T
        result[part] += signal[part] * offsets[part] * (inverse @ (2 * weights[:, 0]))
        mixed = (inverse @ np.ascontiguousarray(mixes).view(float)).view(complex)
        shares = mixed[:, :count] * offsets[part, None] + mixed[:, count:]
        result[part] += (shares * factors[:, part].T).sum(axis=1).real
    return result


def _inverse(offsets: Array) -> Array:
    return np.asarray(1 / (offsets**2 + _HEIGHTS[:, None] ** 2))

"""Gram matrices: how much the sensors' responses overlap over a domain."""

import numpy as np

from rtfield._types import Array

from .geometry import Steering
from .grids import Grid


def gram(steering: Steering, grid: Grid | str = "sphere") -> Array:
    """Return the Gram matrices G_ij = ∫ a_i(x) conj(a_j(x)) dx, (B, L, L).

    a is the `steering`, and the integral is over the region that `grid` covers: a `Grid`, or its
    text for `Grid.parse`. With d the distance between two sensors, G is 2π J0(2π d / λ) on the
    circle and 4π sinc(2 d / λ) on the sphere, of which a level array's hemisphere has half. Over a
    disc of slownesses it is 2π J1(u) / u, with u = 2π d / λ. Every other case, and any array model,
    is integrated numerically.
    """
    grid = Grid.parse(grid) if isinstance(grid, str) else grid
    layout, wavenumbers = steering.layout, steering.wavenumbers[:, None, None]
    if layout.model is not None:
        if grid.near:
            return _gauss(steering, grid)
        if grid.kind == "sphere":
            return 4 * np.pi * steering.coherence()
        return 2 * np.pi * steering._mean_over(grid.kind)
    if grid.kind == "circle":
        from scipy.special import j0  # slow to import, and only needed here

        flat = layout.offsets[:, :2]
        matrices = 2 * np.pi * j0(wavenumbers * np.linalg.norm(flat[:, None] - flat, axis=-1))
    elif grid.slowness:
        from scipy.special import j1

        spans = np.maximum(wavenumbers * layout.distances, 1e-9)
        matrices = 2 * np.pi * j1(spans) / spans
    elif grid.kind == "sphere" or (not grid.near and not np.ptp(layout.positions[:, 2])):
        share = 1 if grid.kind == "sphere" else 0.5
        matrices = 4 * np.pi * share * np.sinc(wavenumbers * layout.distances / np.pi)
    else:
        return _gauss(steering, grid)
    weights = steering.weights
    return np.asarray(matrices if weights is None else weights.conj().T @ matrices @ weights)


def quadrature_gram(steering: Steering, points: Array, areas: Array) -> Array:
    """Return the Gram matrices (B, L, L) of `steering` as a sum over any `points` (P, 3).

    `areas` (P,) are the points' quadrature weights, such as `Grid.areas`.
    """
    bands = range(len(steering.wavelengths))
    return np.array([_integrate(steering, band, points, areas) for band in bands])


def _gauss(steering: Steering, grid: Grid) -> Array:
    """Gauss-Legendre quadrature, with only as many nodes as each band's phases need."""
    ends = [grid.rows[[0, -1]], grid.columns[[0, -1]] if grid.near else np.array([0, 360])]
    swings = grid.swings(steering.layout)
    rules: dict[tuple[int, ...], tuple[Array, Array]] = {}
    matrices = []
    for band, wavenumber in enumerate(steering.wavenumbers):
        counts = tuple(min(4 * int(wavenumber * swing / 7) + 12, 512) for swing in swings)
        if counts not in rules:
            nodes, weights = [], []
            for count, (low, high) in zip(counts, ends, strict=True):
                roots, shares = np.polynomial.legendre.leggauss(count)
                nodes.append(low + (high - low) * (roots + 1) / 2)
                weights.append(shares * (high - low) / 2)
            if not grid.near:
                weights[0] = weights[0] * np.cos(np.radians(nodes[0])) * np.radians(1) ** 2
            rules[counts] = grid.at(*nodes), np.outer(*weights).ravel()
        matrices.append(_integrate(steering, band, *rules[counts]))
    return np.array(matrices)


def _integrate(steering: Steering, band: int, points: Array, areas: Array) -> Array:
    total = np.zeros(())
    for start in range(0, len(points), 4096):
        part = slice(start, start + 4096)
        vectors = steering(points[part], slice(band, band + 1), single=True)[0]
        # As one real product, BLAS sees that it is symmetric, and does half the work.
        rows = (vectors * np.sqrt(areas[part, None], dtype=float)).view(float)
        total = total + rows.T @ rows
    return total[::2, ::2] + total[1::2, 1::2] + 1j * (total[1::2, ::2] - total[::2, 1::2])

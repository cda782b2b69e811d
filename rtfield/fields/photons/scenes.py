"""Simulated skies."""

from dataclasses import dataclass

import numpy as np

from rtfield._types import Array

from .space import Space


@dataclass(frozen=True)
class SimulatedSky:
    """Simulated counts and the truth behind them. Images have the shape of the `Space`.

    Attributes:
        counts: The photons in each pixel.
        exposure: Each pixel's relative exposure.
        diffuse: The diffuse flux before the PSF, in counts per unit of exposure.
        positions: Of the n sources, in the coordinates of the `Space`: (n, d), or (n, 3) on a
            sphere.
        fluxes: (n,) in counts per unit of exposure.
        smooth_counts: The part of `counts` that came from the diffuse flux.
    """

    counts: Array
    exposure: Array
    diffuse: Array
    positions: Array
    fluxes: Array
    smooth_counts: Array


def simulate(space: Space, sources: int = 200, level: float = 3.0, seed: int = 0) -> SimulatedSky:
    """Draw Selig and Enßlin's test scene: log-normal diffuse flux, and point sources.

    The log flux s has a standard deviation of 0.6, and the spectrum (k + 1)⁻⁷ for k in cycles per
    ten pixels. The exposure varies smoothly from 0.6 to 1.4. A source's flux is 20 / U², for a
    uniform U, up to 1e5.

    Args:
        space: The pixels and the PSF.
        sources: The number of point sources, which are placed uniformly.
        level: The diffuse flux's geometric mean, in counts a pixel at an exposure of 1.
        seed: Seeds every draw.

    Returns:
        The counts, with the true fluxes and positions.
    """
    rng = np.random.default_rng(seed)
    s = space.synthesise(space.white(rng) * (1 + 10 * space.wavenumbers) ** -3.5).astype(float)
    diffuse = level * np.exp(0.6 * (s - space.crop(s).mean()) / space.crop(s).std())
    waves = space.smooth(rng.normal(size=space.size), 0.08 / space.fundamental)
    exposure = np.interp(space.crop(waves), np.percentile(space.crop(waves), [0, 100]), [0.6, 1.4])
    pixels = rng.choice(np.flatnonzero(space.embed(exposure)), sources)
    shifts = rng.uniform(-0.5, 0.5, (sources, space.dimensions))
    positions = space.move(space.positions(pixels), shifts)
    fluxes, stamps = np.minimum(20 / rng.random(sources) ** 2, 1e5), space.stamps(positions)
    points = np.bincount(
        stamps.pixels.ravel(), (stamps.values * fluxes[:, None]).ravel(), space.size
    )
    smooth, sharp = (rng.poisson(exposure * space.crop(f)) for f in (space.blur(diffuse), points))
    return SimulatedSky(smooth + sharp, exposure, space.crop(diffuse), positions, fluxes, smooth)

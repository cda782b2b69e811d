"""Made-up skies."""

from dataclasses import dataclass

import numpy as np

from rtfield._types import Array

from .space import Space


@dataclass(frozen=True)
class SimulatedSky:
    """`counts`, and the truth behind them; `smooth_counts` are the same without the sources."""

    counts: Array
    exposure: Array
    diffuse: Array
    positions: Array
    fluxes: Array
    smooth_counts: Array


def simulate(space: Space, sources: int = 200, level: float = 3.0, seed: int = 0) -> SimulatedSky:
    """Selig and Enßlin's scene, whose s has the spectrum (k + 1)⁻⁷ in cycles per ten pixels.

    Its standard deviation is 0.6, about `level` counts a pixel. The exposure is from 0.6 to 1.4,
    and a source's flux is 20 / U², for a uniform U, up to 1e5.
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

"""From counts to diffuse flux and point sources."""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

from rtfield._io import fits_cards
from rtfield._types import Array
from rtfield.fields import photons
from rtfield.fields.photons.decomposer import Method
from rtfield.flow import Block, Counts, Decomposition, PointSource, setting

# The fraction of the budget given to the fit. The rest is for queueing, and for a step that
# overruns.
_FIT_BUDGET_FRACTION = 0.7


class Decompose(Block):
    """Denoise, deconvolve and decompose counts, starting each time from the last result.

    Live, it stops at its budget with the best so far, which it marks as degraded.
    """

    method: Method = setting("mixed", "the variant")
    significance: float = setting(4.5, "standard deviations that a source needs", least=3, most=50)
    spectrum_curvature: float = setting(
        10.0, "how far ln power usually bends over ln k; less is smoother", least=1e-3, most=1e12
    )
    beta: float = setting(1.5, "the slope of the sources' prior", least=1, most=3)
    eta: float = setting(1e-4, "its cut-off, in mean counts a pixel", above=0, most=10)
    policy: Literal["warn", "drop", "degrade", "stop"] = "drop"

    longest_step_s = 3600.0

    def start(self) -> None:
        """No counts yet."""
        self._progress = self._share = 0.0
        self._unsettled: Counts | None = None

    def prepare(self, counts: Counts) -> None:
        """Begin afresh, for another instrument or other settings."""
        self._space: photons.Space
        if counts.healpix:
            nside = math.isqrt(counts.data.size // 12)
            self._space = photons.Sphere(nside, counts.psf, counts.healpix == "nested")
        else:
            self._space = photons.Flat(counts.data.shape, counts.psf)
        priors = photons.Priors(
            spectrum_curvature=self.spectrum_curvature, beta=self.beta, eta=self.eta
        )
        self._decomposer = photons.Decomposer(self._space, self.method, self.significance, priors)
        self._sky = fits_cards.celestial(counts.header) if counts.data.ndim > 1 else None

    def process(self, counts: Counts) -> Iterator[Decomposition | None]:
        """Yield None after each step of the fit, and then the decomposition of these counts."""
        timed = self.paced and self.budget_ms
        return self._decompose(counts, _FIT_BUDGET_FRACTION * timed / 1000 if timed else math.inf)

    def finish(self) -> Iterator[Decomposition | None]:
        """Complete the last fit, if its budget ran out."""
        return self._decompose(self._unsettled, math.inf) if self._unsettled else iter(())

    def _decompose(self, counts: Counts, budget_s: float) -> Iterator[Decomposition | None]:
        for progress in self._decomposer.steps(
            counts.data, counts.exposure * counts.share, budget_s
        ):
            self._progress = self._share + progress * (counts.share - self._share)
            yield None
        result = self._decomposer.result()
        self._progress = self._share = counts.share
        self._unsettled = None if result.settled else counts
        yield Decomposition.following(
            counts,
            counts=counts.data,
            diffuse=result.diffuse,
            diffuse_sigma=result.diffuse_sigma,
            points=result.points,
            sources=self._sources(result.catalogue, bool(counts.healpix)),
            wavenumbers=result.wavenumbers,
            power=result.power,
            degraded=not result.settled,
        )

    def _sources(self, found: photons.Catalogue, spherical: bool) -> tuple[PointSource, ...]:
        columns: dict[str, Array] = dict(zip("xyz", found.positions.T[::-1], strict=False))
        if spherical:
            lon, lat = photons.Sphere.degrees(found.positions)
            columns = {"x": lon, "y": lat, "lon_deg": lon, "lat_deg": lat}
        elif self._sky and len(found):
            world = self._sky.pixel_to_world_values(columns["x"], columns["y"])
            columns |= {
                "lon_deg": world[self._sky.wcs.lng],
                "lat_deg": world[self._sky.wcs.lat],
            }
        columns |= {
            "position_sigma": found.position_sigmas,
            "counts": found.counts,
            "counts_sigma": found.counts_sigmas,
            "flux": found.fluxes,
            "significance": found.significances,
        }
        rows = np.column_stack([*columns.values()]).tolist()
        return tuple(PointSource(**dict(zip(columns, row, strict=True))) for row in rows)

    def gauges(self) -> dict[str, float]:
        """The share of the exposure that has been worked through."""
        return {"progress": self._progress}

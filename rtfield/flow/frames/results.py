"""What an array finds: images and sources."""

import dataclasses
import math
from typing import Self

import msgspec
import numpy as np

from rtfield._types import Array

from .base import fixed
from .origin import Posed, Sensed
from .spectra import Correction


class Image(Posed):
    """A power map, `data`, in the shape of `grid`. `levels`, if asked for, splits it by level.

    `speed` is that of the waves, in m/s.
    """

    data: Array
    levels: Array | None = None
    grid: str = fixed()
    method: str = fixed()
    positions: Array = fixed()
    frequencies_hz: Array = fixed()
    seen_from: str = fixed("")
    speed: float | None = fixed(None)

    def joined(self, other: Self) -> Self | None:
        """Add another shard's image of the same period; `None` if their grids or levels differ."""
        shapes = {(each.grid, getattr(each.levels, "shape", ())) for each in (self, other)}
        if len(shapes) > 1:
            return None
        return dataclasses.replace(
            self,
            data=self.data + other.data,
            levels=None if self.levels is None else self.levels + other.levels,
            frequencies_hz=np.union1d(self.frequencies_hz, other.frequencies_hz),
            degraded=self.degraded or other.degraded,
        )


class Source(msgspec.Struct, frozen=True, kw_only=True):
    """One source. A detector that knows only directions may leave the other fields out.

    Attributes:
        id: Its track's number; 0 until it is tracked.
        direction: The unit vector from the array's centre.
        position_m: Its position in metres, on a plane or a box only.
        power: What a sensor at the array's centre would receive within the band.
        power_sigma: The standard deviation of `power`.
        evidence: Its votes, or its likelihood statistic divided by the threshold.
        error_deg: The root mean square error of the direction.
        error_m: The root mean square error of the position.
        band_hz: The range of frequencies that holds 90 % of its power.
        active: Whether it was heard at this time.
        tested: Whether it has passed a test of significance.
        onset_s: When a track's latest sound was first heard, which may be before it was listed.
        bearing_deg: Its compass bearing, clockwise from north, if the array's heading is known.
        ra_deg: Its right ascension (ICRS), for radio waves from afar, with a site and a time.
        dec_deg: Its declination.
        slowness_s_km: Its horizontal slowness, on a slowness grid only. `bearing_deg` is then the
            back-azimuth, `error_deg` that one's error, and `direction` as at the speed 1 / MAX.
        error_s_km: The standard deviation of that slowness.
        distance_m: Its distance from the array's centre, in a box only.
        distance_error_m: The standard deviation of that; None if the distance cannot be told.
    """

    id: int = 0
    direction: tuple[float, float, float]
    position_m: tuple[float, float, float] | None = None
    power: float = 0.0
    power_sigma: float = 0.0
    evidence: float = 0.0
    error_deg: float | None = None
    error_m: float | None = None
    band_hz: tuple[float, float] | None = None
    active: bool = True
    tested: bool = False
    onset_s: float | None = None
    bearing_deg: float | None = None
    ra_deg: float | None = None
    dec_deg: float | None = None
    distance_m: float | None = None
    distance_error_m: float | None = None
    slowness_s_km: float | None = None
    error_s_km: float | None = None

    @property
    def apparent_speed(self) -> float | None:
        """The speed along the ground in m/s, on a slowness grid only."""
        return None if self.slowness_s_km is None else 1000 / max(self.slowness_s_km, 1e-9)

    @property
    def azimuth_deg(self) -> float:
        """Counter-clockwise from +x, 0 to 360."""
        return math.degrees(math.atan2(self.direction[1], self.direction[0])) % 360 % 360

    @property
    def elevation_deg(self) -> float:
        """Up from the xy plane."""
        return math.degrees(math.atan2(self.direction[2], math.hypot(*self.direction[:2])))

    @property
    def power_interval(self) -> tuple[float, float]:
        """The marginal 95 % interval of `power`, clipped at 0."""
        reach = 1.959964 * self.power_sigma
        return max(self.power - reach, 0.0), self.power + reach


class Sources(Sensed):
    """The sources at one time.

    `positions` and `speed` are as in `Samples`.

    Attributes:
        sources: The current sources, strongest first.
        seen: Every distinct source of the run so far.
        outside: The current tracks that are not listed, because they lie outside `sector_deg`: the
            azimuths counter-clockwise from its first to its second.
        spectra: (source, band) each source's power at `frequencies_hz`.
        coherent_power: The coherent power at a sensor.
        unexplained: The fraction of that power that the sources do not account for.
        seen_unexplained: The same fraction over the run so far.
        tested: Whether every source has passed a test of significance. If not, those without their
            own `tested` are votes, for a tracker to pool.
        shared: The number of successive frames whose windows hold any one sample.
        tempo: The factor, at least 1, by which snapshots come more slowly than for speech.
        reported_side: If the layout cannot tell a source from its mirror image, the direction of
            the side on which sources are given.
        span_s: The seconds about its `time` that the frame stands for; 0 if that is unknown.
        correction: With `self_calibrate`, what the samples need to agree with these sources.
        band_powers: For IQ, (band,) all the power at a sensor at `frequencies_hz`, noise included.
        turned: On a slowness grid, the sensors that have been found reversed, and are allowed for.
        path_error_m: In a box, the lasting rms error of the paths to the sensors, as votes show it.
    """

    sources: tuple[Source, ...]
    seen: tuple[Source, ...] = ()
    outside: tuple[Source, ...] = ()
    spectra: Array | None = None
    coherent_power: float = 0.0
    unexplained: float = 0.0
    seen_unexplained: float = 0.0
    span_s: float = 0.0
    correction: Correction | None = None
    path_error_m: float = 0.0
    positions: Array = fixed()
    grid: str = fixed("sphere")
    sector_deg: tuple[float, float] | None = fixed(None)
    wavelength_m: float = fixed(0.0)
    tested: bool = fixed(False)
    shared: float = fixed(1.0)
    tempo: float = fixed(1.0)
    frequencies_hz: Array | None = fixed(None)
    reported_side: tuple[float, float, float] | None = fixed(None)
    speed: float | None = fixed(None)
    band_powers: Array | None = None
    turned: tuple[int, ...] = fixed(())

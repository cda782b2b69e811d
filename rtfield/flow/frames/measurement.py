"""The frame of the measuring acoustic camera."""

from rtfield._types import Array

from .base import fixed
from .results import Sources


class Measurement(Sources):
    """Sound levels in each band, over the `span_s` about `time`.

    A level that cannot be measured is NaN. Its interval then has no lower end, and may still have
    an upper one.

    Attributes:
        levels_db: (source + region, band) of each of the `sources`, and then of the `regions`.
        intervals_db: (source + region, band, 2) their 95 % intervals.
        sensors_db: (band,) the mean level at the sensors, with their noise.
        deconvolved_db: (band, *grid) each pixel's own level. The pixels' powers add up.
        delay_and_sum_db: (band, *grid) the level of a lone source at each pixel; only if `whole`.
        whole: Whether it covers the whole run. That frame is the last.
        notes: What a reader of these levels must know, in sentences.
        bands_hz: (band,) the exact centres.
        edges_hz: (band + 1,) the edges.
        beamwidths: (band,) the wavelength over the array's aperture, in radians.
        band_kind: "third-octave", "octave" or "narrow".
        regions: Each one's X0, X1, Y0 and Y1, by name.
        unit: "dB SPL", re 20 µPa; or "dBFS", re an rms sample value of 1.
        weighting: "A", "C" or "Z".
        distance_m: How far from each source its level is given; `None` for the array's centre.
        method: The settings of the analysis, in words, by name.
    """

    levels_db: Array
    intervals_db: Array
    sensors_db: Array
    deconvolved_db: Array
    delay_and_sum_db: Array | None = None
    whole: bool = False
    notes: tuple[str, ...] = ()
    bands_hz: Array = fixed()
    edges_hz: Array = fixed()
    beamwidths: Array = fixed()
    band_kind: str = fixed()
    regions: dict[str, tuple[float, float, float, float]] = fixed()
    unit: str = fixed()
    weighting: str = fixed()
    distance_m: float | None = fixed()
    method: dict[str, str] = fixed()

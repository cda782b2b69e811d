"""Settings that follow from the array and the sample rate."""

import math

from .model.geometry import Layout

MAINS_HZ = 50.0
"""The lowest mains frequency. A band that ends below it holds no electrical pickup."""

_MIN_BINS_IN_BAND = 6
"""The fewest FFT bins in a requested band. With fewer, the powers would be those of a band more
than a tenth too wide or too narrow."""
_LONGEST_TRANSFORM_S = 1.0
"""The longest transform that a narrow band is given."""
_FEWEST_TRANSFORMS = 6
"""A recording must be at least this many transforms long, without overlap."""
_SLOWEST_SPEECH_S = 0.035
"""The longest time between snapshots at which the tempo is still 1: that of a 64 ms transform."""
_LOOK_S = 0.064
_VOWELS_HZ = 4000.0
_SPEECH_HZ = (300.0, 7500.0)
_ABOVE_SWELL_HZ = (1.0, 3.0)
"""Earthquakes and explosions stand out by the first, and better by the second. The oceans' noise
peaks near 0.2 Hz, in the ground and in the air."""
_SOUND_M_S, _CRUST_M_S, _MANTLE_M_S = 340.0, 3000.0, 10_000.0
"""The slowest waves that infrasound, regional and teleseismic arrays are built for."""
_MOST_WAVELENGTHS = 60
"""The most that an array spans in a default band of slownesses: a search of 70,000 points."""
_COHERENT_PERIODS = 12
"""The most periods that a wave is expected to take across an array, and stay coherent."""
_VOTING_BINS = 16
"""The fewest FFT bins with which a brief arrival gets enough votes."""


def band_hz(layout: Layout, rate_hz: float, speed: float) -> tuple[float, float]:
    """The default band (low, high) for real signals: where the array tells directions apart.

    Past 2.5 times the spatial aliasing limit, grating lobes outvote the true direction. Even so,
    the band reaches 4 kHz if that is within 5 times the limit, since the vowels help more against
    echoes than the lobes hurt. Sensors in close groups count as if they were spread along the
    aperture. The band ends with speech, at 7.5 kHz, unless the array is under a wavelength across
    there. A model that does not alias in that way gets the band of speech.
    """
    model, high = layout.model, min(0.45 * rate_hz, _SPEECH_HZ[1])
    if model is None or (model._aliases and layout.aperture):
        aliasing = speed / (2 * max(layout.spacing, layout.aperture / len(layout.offsets)))
        limit = max(2.5 * aliasing, _VOWELS_HZ * (5 * aliasing >= _VOWELS_HZ))
        high = min(0.45 * rate_hz, limit, max(_SPEECH_HZ[1], speed / layout.aperture))
    return min(_SPEECH_HZ[0], high / 8), high


def slowness_band_hz(layout: Layout, rate_hz: float, least_speed: float) -> tuple[float, float]:
    """The default band (low, high) for a search of slownesses: three octaves.

    It ends as `band_hz` does for the slowest waves that are likely, so that a generous search does
    not lower it. It reaches above the oceans' noise even if those waves alias there.
    """
    usual = _CRUST_M_S if least_speed > 1.5 * _SOUND_M_S else _SOUND_M_S
    speed = min(max(least_speed, usual), 6 * least_speed, _MANTLE_M_S)
    spacing = max(layout.spacing, layout.aperture / len(layout.offsets))
    coherent = min(_COHERENT_PERIODS * min(speed, usual) / layout.aperture, _ABOVE_SWELL_HZ[1])
    high = max(2.5 * speed / (2 * spacing), coherent, _ABOVE_SWELL_HZ[0])
    high = min(high, 0.4 * rate_hz, _MOST_WAVELENGTHS * least_speed / layout.aperture)
    return high / 8, high


def slowness_fft_size(
    layout: Layout,
    rate_hz: float,
    least_speed: float,
    band: tuple[float, float],
    length_s: float | None = None,
) -> int:
    """The default FFT size for a search of slownesses in a `band`.

    Arrivals are brief and follow each other closely, so it spans only twice a wave's passage across
    the array, or what the band needs. It is under a quarter of a recording of `length_s`.
    """
    top_hz = max(band[1], rate_hz / (1 << 16))
    passage_s = min(layout.aperture / least_speed, _COHERENT_PERIODS / top_hz)
    seconds = max(2 * passage_s, _VOTING_BINS / max(top_hz - band[0], top_hz / 4))
    seconds = min(seconds, (length_s or math.inf) / 8)
    return int(min(2 ** math.ceil(math.log2(max(seconds * rate_hz, 32))), 1 << 16))


def signal_hz(rate_hz: float, carrier_hz: float | None) -> tuple[float, float]:
    """The band (low, high) that samples hold."""
    half = rate_hz / 2
    return (0.0, half) if carrier_hz is None else (carrier_hz - half, carrier_hz + half)


def known_band_hz(
    layout: Layout, band: tuple[float, float], signal: tuple[float, float], speed: float
) -> tuple[float, float]:
    """The part of a default `band` in which the array's response is known.

    If there is none, it is that part of the whole `signal`'s band; failing that, `band` again.
    """
    if layout.model is not None:
        low, high = (end * speed / (2 * math.pi) for end in layout.model._range)
        for wanted in (band, signal):
            if max(low, wanted[0]) < min(high, wanted[1]):
                return max(low, wanted[0]), min(high, wanted[1])
    return band


def fft_size(
    layout: Layout,
    rate_hz: float,
    speed: float,
    iq: bool,
    width_hz: float | None = None,
    length_s: float | None = None,
) -> int:
    """The default FFT size, a power of two.

    It spans up to 32 ms of real signal, or 8 times a wave's passage across the array if that is
    longer. It grows further to resolve a band `width_hz` wide. A short recording of `length_s`
    limits that growth.
    """
    wanted = 8 * layout.aperture / speed * rate_hz
    if width_hz:
        wanted = max(wanted, min(_MIN_BINS_IN_BAND / width_hz, _LONGEST_TRANSFORM_S) * rate_hz)
    if length_s:
        wanted = min(wanted, length_s * rate_hz / _FEWEST_TRANSFORMS / 2)
    usual = 32 if iq else min(max(2 ** int(math.log2(0.0321 * rate_hz)), 64), 8192)
    return int(max(usual, min(2 ** math.ceil(math.log2(max(wanted, 1))), 1 << 16)))


def channel_fft_size(rate_hz: float) -> int:
    """The FFT size for radio: bins of about 4 kHz, which separate the narrowest common channels."""
    return int(min(max(2 ** round(math.log2(max(rate_hz / 4000, 1))), 32), 1024))


def looks(sensors: int, hop_s: float, period_s: float, iq: bool) -> tuple[float, int]:
    """The covariance window in seconds, and the number of looks in each period.

    A small array separates talkers in time, so its looks are short and many. A large one
    separates them in space, and needs more snapshots for that.
    """
    if iq:
        return period_s, 1
    window_s, stride_s = (_LOOK_S, 0.034) if sensors <= 16 else (0.1, 0.1)
    count = min(math.ceil(period_s / stride_s - 1e-9), int(period_s / hop_s))
    return max(window_s, 4 * hop_s), max(count, 1)


def tempo(window_s: float, snapshots: float) -> float:
    """The factor, at least 1, by which snapshots come more slowly than they do for speech.

    The time constants of voting and tracking are stretched by it.
    """
    return max(window_s / snapshots / _SLOWEST_SPEECH_S, 1.0)


def fits_a_model(bands: int, snapshots: float, leakage: float) -> bool:
    """Whether to search by likelihood: for ready-made covariances, or long looks at few bands."""
    return leakage == 1 or (bands <= 32 and snapshots >= 16)


def likely_unit(layout: Layout, frequency_hz: float, speed: float, audio: bool) -> str | None:
    """Guess "mm" or "cm" if the array is too large for its positions to be metres, else None.

    For `audio`, `frequency_hz` is the sample rate. Otherwise it is the carrier, and the test is
    that sensors are seldom many wavelengths apart. Sensors at one point have no unit, and a
    table of responses does not rest on its positions.
    """
    if layout.model is not None and not (layout.model._aliases and layout.aperture):
        return None
    if audio:
        size = layout.aperture / 3 * (speed < 400 and frequency_hz >= 8000)
    else:
        size = layout.spacing * frequency_hz / speed / 10
    return None if size < 1 else "mm" if size > 10 else "cm"

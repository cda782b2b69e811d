"""Settings that follow from the array and the sample rate."""

import math

from .model.geometry import Layout

MAINS_HZ = 50.0
"""Electrical pickup is at this frequency or above."""

_BANDS_IN_A_BAND = 6
"""With fewer, the powers would be those of a band more than a tenth too wide or too narrow."""
_LONGEST_S = 1.0
"""The longest transform that a narrow band is given."""
_FEWEST_TRANSFORMS = 6
"""End to end, in a recording."""
_SLOWEST_SPEECH_S = 0.035
"""Between snapshots, for a transform of 64 ms."""
_LOOK_S = 0.064
_VOWELS_HZ = 4000.0
_SPEECH_HZ = (300.0, 7500.0)


def band_hz(layout: Layout, rate_hz: float, speed: float) -> tuple[float, float]:
    """The band of real signals in which the array tells directions apart.

    Past 2.5 times the aliasing limit, grating lobes outvote the true direction; but up to 5 times,
    having all of the vowels does more against echoes. Sensors in close groups count as if they were
    spread along the aperture. Speech ends sooner than that on a small array, unless it is so small
    as to need the ultrasound.
    """
    aliasing = speed / (2 * max(layout.spacing, layout.aperture / len(layout.offsets)))
    limit = max(2.5 * aliasing, _VOWELS_HZ * (5 * aliasing >= _VOWELS_HZ))
    high = min(0.45 * rate_hz, limit, max(_SPEECH_HZ[1], speed / layout.aperture))
    return min(_SPEECH_HZ[0], high / 8), high


def fft_size(
    layout: Layout,
    rate_hz: float,
    speed: float,
    iq: bool,
    width_hz: float | None = None,
    length_s: float | None = None,
) -> int:
    """A power of two: up to 32 ms of real signal, and long against a wave's passage.

    It is longer if a band `width_hz` wide needs that, and not if a recording of `length_s` is too
    short for it.
    """
    wanted = 8 * layout.aperture / speed * rate_hz
    if width_hz:
        wanted = max(wanted, min(_BANDS_IN_A_BAND / width_hz, _LONGEST_S) * rate_hz)
    if length_s:
        wanted = min(wanted, length_s * rate_hz / _FEWEST_TRANSFORMS / 2)
    usual = 32 if iq else min(max(2 ** int(math.log2(0.0321 * rate_hz)), 64), 8192)
    return int(max(usual, min(2 ** math.ceil(math.log2(max(wanted, 1))), 1 << 16)))


def channel_fft_size(rate_hz: float) -> int:
    """For radio: bands about 4 kHz wide, which part the narrowest channels in common use."""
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
    """How much slower than speech's these snapshots come, and so voting and tracking go."""
    return max(window_s / snapshots / _SLOWEST_SPEECH_S, 1.0)


def fits_a_model(bands: int, snapshots: float, leakage: float) -> bool:
    """Whether to search by likelihood: for ready-made covariances, or long looks at few bands."""
    return leakage == 1 or (bands <= 32 and snapshots >= 16)


def likely_unit(layout: Layout, frequency_hz: float, speed: float, audio: bool) -> str | None:
    """For an array too large to be in metres, the unit that would suit it.

    For `audio`, the frequency is the sample rate. Otherwise it is the carrier, and sensors are
    seldom many wavelengths apart.
    """
    if audio:
        size = layout.aperture / 3 * (speed < 400 and frequency_hz >= 8000)
    else:
        size = layout.spacing * frequency_hz / speed / 10
    return None if size < 1 else "mm" if size > 10 else "cm"

"""Each sensor's gain, phase and delay: estimating them, and correcting for them."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from rtfield._types import Array
from rtfield.errors import InputError

from .geometry import Steering

MAX_DELAY_SAMPLES = 1 << 14

_CLEAR = 0.3  # the least share of a band's power that the source must have
_NEGLIGIBLE = math.radians(1)
_PHASE_S = 0.008  # half the filter that turns a real signal's phase; true from about 200 Hz up


@dataclass(frozen=True, eq=False)
class Calibration:
    """Corrections (L,): a channel's spectrum is multiplied by factor · exp(-j 2π f · delay).

    For complex samples, f is counted from the carrier. A factor of 0 leaves the sensor out.
    """

    factors: Array
    delays_s: Array

    def at(self, frequencies_hz: Array) -> Array:
        """The corrections in each band, (B, L)."""
        turns = np.outer(frequencies_hz, self.delays_s)
        return np.asarray(self.factors * np.exp(-2j * np.pi * turns))

    def of_channels(self, channels: list[int]) -> "Calibration":
        """Those of some sensors."""
        return Calibration(self.factors[channels], self.delays_s[channels])

    @classmethod
    def fit(
        cls, matrices: Array, steering: Steering, source: Array, frequencies_hz: Array
    ) -> "Calibration":
        """From covariances (B, L, L) of one strong source at a known direction or point (3,).

        Each band's wavefront is its best rank-one fit off the diagonal, where the sensors' own
        noise lies. Over the expected wavefront it gives gains and phases, and a line through the
        phases gives the delay. Gains have a geometric mean of 1, and phases and delays are those
        against the first sound sensor.
        """
        powers = np.einsum("bii->bi", matrices).real
        sound = powers.sum(axis=0) > 1e-4 * np.median(powers.sum(axis=0))
        if sound.sum() < 2:
            raise InputError("there is no signal to calibrate on")
        fronts = _wavefronts(matrices[:, sound][:, :, sound])
        heard = np.abs(fronts) ** 2
        shares = np.minimum(heard / (powers[:, sound] + 1e-300), 0.99).mean(axis=1)
        # A tone leaks into the bands beside it, which would lend it their own wavelengths.
        strong = heard.sum(axis=1) > 1e-3 * heard.sum(axis=1).max()
        weights = shares / (1 - shares) * (shares > _CLEAR) * strong
        if not weights.any():
            raise InputError(
                "no single source stands out in any band; calibrate on a louder or nearer one"
            )
        errors = (fronts / steering(source[None])[:, 0, sound])[weights > 0]
        weights, frequencies_hz = weights[weights > 0] / weights.sum(), frequencies_hz[weights > 0]
        sizes = weights @ np.log(np.abs(errors) + 1e-30)
        turned = np.exp(1j * np.angle(errors * errors[:, :1].conj()))
        phases, delays = np.transpose([_line(one, frequencies_hz, weights) for one in turned.T])
        factors, delays_s = np.zeros(len(sound), complex), np.zeros(len(sound))
        factors[sound], delays_s[sound] = np.exp(sizes.mean() - sizes - 1j * phases), -delays
        return cls(factors, delays_s)


def _wavefronts(matrices: Array) -> Array:
    """V (B, L) with v vᴴ nearest to each matrix off its diagonal."""
    scales = np.sqrt(np.einsum("bii->bi", matrices).real + 1e-300)
    filled = matrices / scales[:, None] / scales[..., None]
    front = np.linalg.eigh(filled)[1][..., -1]
    for _ in range(30):
        image = (filled @ front[..., None])[..., 0]
        value = np.linalg.norm(image, axis=1, keepdims=True)
        front = image / (value + 1e-300)
        np.einsum("bii->bi", filled)[:] = value * np.abs(front) ** 2
    return np.asarray(scales * np.sqrt(value) * front)


def _line(turned: Array, frequencies_hz: Array, weights: Array) -> tuple[float, float]:
    """φ and τ such that `turned` ≈ exp(j (φ - 2π f τ)). What the bands do not call for is 0."""
    centre = weights @ frequencies_hz
    offsets = 2 * np.pi * (frequencies_hz - centre)
    width, delay = math.sqrt(weights @ offsets**2), 0.0
    if len(offsets) > 5:
        step = np.diff(np.sort(offsets)).min()
        count = min(8 * round(np.ptp(offsets) / step), 1 << 13)
        trials = np.linspace(-1, 1, count + 1) * 0.9 * np.pi / step
        fits = np.abs(np.exp(1j * np.outer(trials, offsets)) @ (weights * turned))
        delay = trials[fits.argmax()]
        left = turned * np.exp(1j * offsets * delay)
        delay -= (weights * offsets) @ np.angle(left / (weights @ left)) / width**2
    phase = float(np.angle(weights @ (turned * np.exp(1j * offsets * delay))))
    if centre > 0:  # a real sensor is most often only late, or wired the wrong way round
        at_zero = phase + 2 * np.pi * centre * delay
        plain = np.pi * round(at_zero / np.pi)
        other = delay + (plain - at_zero) / (2 * np.pi * centre)
        if len(offsets) > 5 and abs(other - delay) * width < _NEGLIGIBLE:
            return plain, other
    delay *= abs(delay) * width >= _NEGLIGIBLE
    return phase + 2 * np.pi * centre * delay, delay


class Corrector:
    """Applies a calibration to a stream of real or complex samples.

    Gains, and the phases of complex samples, are factors. Anything else takes a filter, and the
    output then lags by `lag` samples.
    """

    def __init__(self, calibration: Calibration, rate_hz: float, iq: bool) -> None:
        factors = calibration.factors
        longest = np.abs(calibration.delays_s).max() * rate_hz
        if longest > MAX_DELAY_SAMPLES:
            raise InputError(
                f"a delay of {longest:,.0f} samples is over the limit of {MAX_DELAY_SAMPLES:,}; "
                "is its unit right?"
            )
        turns = not iq and (np.abs(factors.imag) > 1e-6 * np.abs(factors)).any()
        reach = min(max(_PHASE_S * rate_hz * turns, 32), MAX_DELAY_SAMPLES)
        self.lag = math.ceil(reach + longest) if turns or longest else 0
        self._dtype = np.complex64 if iq else np.float32
        self._taps = factors[None]
        if self.lag:
            frequencies = np.fft.fftfreq(16 * self.lag, 1 / rate_hz)
            response = calibration.at(frequencies)
            if not iq:
                response[frequencies < 0] = calibration.at(-frequencies[frequencies < 0]).conj()
            lags = np.arange(-self.lag, self.lag + 1)
            across = (lags[:, None] - calibration.delays_s * rate_hz) / reach
            window = np.cos(np.pi / 2 * np.clip(across, -1, 1)) ** 2
            self._taps = np.fft.ifft(response, axis=0)[lags] * window
        self._taps = (self._taps if iq else self._taps.real).astype(self._dtype)
        self._response = self._taps[:0]
        self.reset()

    def reset(self) -> None:
        """Forget the past, as after a gap."""
        self._past = np.zeros((2 * self.lag, self._taps.shape[1]), self._dtype)

    def update(self, samples: Array) -> Array:
        """As many corrected samples (time, L) as were given."""
        samples = samples.astype(self._dtype, copy=False)
        if not self.lag or not len(samples):
            return np.asarray(samples * self._taps[0])
        held = np.concatenate([self._past, samples])
        self._past = held[len(samples) :]
        size = scipy.fft.next_fast_len(len(held))
        if len(self._response) != size:
            self._response = scipy.fft.fft(self._taps, size, axis=0)
        result = scipy.fft.ifft(scipy.fft.fft(held, size, axis=0) * self._response, axis=0)
        result = result[2 * self.lag : len(held)]
        return np.ascontiguousarray(result if self._dtype is np.complex64 else result.real)

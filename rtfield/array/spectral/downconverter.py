"""A digital downconverter: one channel of complex samples, moved to 0 Hz and decimated."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtfield._types import Array
from rtfield.errors import InputError

from ..filtering.oscillator import oscillation

_MIN_OVERSAMPLING = 1.25
"""The output's rate over the bandwidth. The excess is the low-pass filter's room to fall."""
_STOPBAND_DB = 70.0
"""The filter's design attenuation: about the dynamic range of a 12-bit receiver."""
_MAX_DECIMATION = 1 << 15
"""At this factor the filter has over a million taps."""


def decimation(rate_hz: float, bandwidth_hz: float) -> int:
    """The factor for a channel: one that leaves a whole number of Hz, if it is near the largest."""
    widest_hz = rate_hz / _MIN_OVERSAMPLING
    if not widest_hz / _MAX_DECIMATION <= bandwidth_hz <= widest_hz:
        raise InputError(
            f"a bandwidth of {bandwidth_hz:.10g} Hz does not suit {rate_hz:.10g} samples a second; "
            f"choose {widest_hz / _MAX_DECIMATION:.3g} to {widest_hz:.10g} Hz"
        )
    largest = int(widest_hz / bandwidth_hz)
    return next((n for n in range(largest, largest // 2, -1) if rate_hz % n == 0), largest)


@lru_cache(maxsize=4)
def _low_pass(passband: float, stopband: float) -> Array:
    """Symmetric taps, odd in number, by J. Kaiser's method. Edges are in cycles a sample."""
    half = math.ceil((_STOPBAND_DB - 7.95) / (2.285 * 2 * math.pi * (stopband - passband)) / 2)
    taps = np.sinc((passband + stopband) * np.arange(-half, half + 1))
    taps *= np.kaiser(len(taps), 0.1102 * (_STOPBAND_DB - 8.7))
    return np.asarray(taps / taps.sum())


class Downconverter:
    """Shifts `offset_hz` to 0 Hz, low-passes, and keeps every `factor`th sample.

        y[m] = Σₖ h[k] x[n] exp(-2πj n offset / rate),  n = m · factor + k

    The taps h are centred on k = 0, so output m has the time of input m · factor, however the input
    is cut into chunks. The gain is 1 within ± `bandwidth_hz` / 2, and nothing aliases. `start` is
    the number of the first input sample; those before it are taken as zeros.
    """

    def __init__(
        self, rate_hz: float, offset_hz: float, bandwidth_hz: float, start: int = 0
    ) -> None:
        self.factor = decimation(rate_hz, bandwidth_hz)
        taps = _low_pass(bandwidth_hz / rate_hz / 2, 1 / self.factor / 2)
        self._half = half = len(taps) // 2
        # With the shift in the taps, the oscillator need only run at the output's rate.
        shift = np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(-half, half + 1))
        self._taps = (taps * shift).astype(np.complex64)
        self._turns = -Fraction(offset_hz) / Fraction(rate_hz) * self.factor
        self._next = -(-start // self.factor)
        self._held: Array = np.zeros(half + start - self._next * self.factor, np.complex64)

    def update(self, samples: Array) -> Array:
        """Take `samples` (time,), and return the outputs (n,) that they complete."""
        self._held = np.concatenate([self._held, samples], dtype=np.complex64)
        if len(self._held) < len(self._taps):
            return np.empty(0, np.complex64)
        windows = sliding_window_view(self._held, len(self._taps))[:: self.factor]
        count = len(windows)
        mixer = oscillation(self._turns, self._next, count)
        self._held, self._next = self._held[count * self.factor :], self._next + count
        filtered = np.vecdot(self._taps, windows)  # which conjugates the taps
        return np.asarray(filtered * mixer)

    def finish(self) -> Array:
        """The remaining outputs up to the last input's time, as if zeros followed."""
        return self.update(np.zeros(self._half, np.complex64))

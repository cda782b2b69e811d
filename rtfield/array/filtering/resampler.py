"""Changing the sample rate by a ratio of whole numbers, with a polyphase filter."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache

import numpy as np

from rtfield._numba.jit import kernel
from rtfield._types import Array
from rtfield.errors import InputError

from .columns import rearranged

MAX_FACTOR = 1 << 17
"""The largest term of the ratio. The filter then has 2.6 million taps."""

_ZERO_CROSSINGS, _KAISER_BETA = 10, 5.0  # on each side; both as in SciPy's `resample_poly`
_RATE_TOLERANCE = 1e-9  # a clock that is this far off slips 0.1 ms a day


def ratio_of(from_hz: float, to_hz: float) -> Fraction:
    """`to_hz` / `from_hz` in lowest terms. Raises `InputError` if those are too large."""
    ratio = Fraction(to_hz / from_hz).limit_denominator(MAX_FACTOR)
    if ratio.numerator > MAX_FACTOR or abs(ratio * from_hz / to_hz - 1) > _RATE_TOLERANCE:
        raise InputError(
            f"{to_hz:.10g} Hz is no ratio of whole numbers up to {MAX_FACTOR:,} times the input's "
            f"{from_hz:.10g} Hz; choose a simpler ratio"
        )
    return ratio


class Resampler:
    """Resamples one unbroken stretch, as `scipy.signal.resample_poly` does with zeros around it.

        y[m] = Σₙ h[m · down - n · up] x[n]

    The low-pass h is centred on 0, so output m has the time of input m · down / up. `start` is the
    number of the stretch's first input sample, and `next` that of the next output.
    """

    def __init__(self, ratio: Fraction, start: int = 0) -> None:
        self._up, self._down = ratio.numerator, ratio.denominator
        self._half, self._phases = _phases(self._up, self._down)
        self._end, self.next = start, self._outputs_before(start)
        self._held: Array | None = None

    def rearrange(self, columns: Sequence[int]) -> None:
        """Go on with these of its channels; -1 is a new one."""
        self._held = None if self._held is None else rearranged(self._held, columns)

    def update(self, samples: Array) -> Array:
        """Take `samples` (time, channel), and return the outputs (n, channel) now complete."""
        if self._held is None:
            kind = np.result_type(samples.dtype, np.float32)
            self._held = np.zeros((self._phases.shape[1], samples.shape[1]), kind)
        self._end += len(samples)
        return self._filter(
            samples, self._end, -((self._half - self._end * self._up) // self._down)
        )

    def finish(self) -> Array:
        """The remaining outputs up to the last input's time. Call it after `update`."""
        assert self._held is not None
        zeros = np.zeros((self._half // self._up + 1, self._held.shape[1]), self._held.dtype)
        return self._filter(zeros, self._end + len(zeros), self._outputs_before(self._end))

    def _outputs_before(self, sample: int) -> int:
        return -(-sample * self._up // self._down)

    def _filter(self, samples: Array, end: int, until: int) -> Array:
        """Append `samples`, which reach up to the input `end`; give the outputs before `until`."""
        assert self._held is not None
        held = np.concatenate([self._held, samples], dtype=self._held.dtype)
        result = np.zeros((max(until - self.next, 0), held.shape[1]), held.dtype)
        first = self.next * self._down + self._half - (end - len(held)) * self._up
        real = held.real.dtype
        _convolve(held.view(real), self._phases, first, self._down, result.view(real))
        self._held, self.next = held[-self._phases.shape[1] :].copy(), self.next + len(result)
        return result


@lru_cache(maxsize=4)
def _phases(up: int, down: int) -> tuple[int, Array]:
    """Half the filter's length, and its taps as (phase, tap), padded to a multiple of four."""
    half = _ZERO_CROSSINGS * max(up, down) * (up != down)
    taps = np.sinc(np.arange(-half, half + 1) / max(up, down))
    taps *= np.kaiser(len(taps), _KAISER_BETA)
    taps = np.pad(taps * up / taps.sum(), (0, -len(taps) % (4 * up)))
    return half, np.ascontiguousarray(taps.reshape(-1, up).T)


@kernel
def _convolve(samples: Array, phases: Array, first: int, step: int, result: Array) -> None:
    """Add to each row of `result`; row m lies at `first` + m · `step` of the upsampled input."""
    real = result.dtype.type
    for m in range(len(result)):
        newest, phase = divmod(first + m * step, len(phases))
        row, taps = result[m], phases[phase]
        for k in range(0, len(taps), 4):  # four taps a pass, to load and store the row less often
            n = newest - k
            a, b, c, d = samples[n], samples[n - 1], samples[n - 2], samples[n - 3]
            p, q, r, s = real(taps[k]), real(taps[k + 1]), real(taps[k + 2]), real(taps[k + 3])
            for channel in range(len(row)):
                row[channel] += p * a[channel] + q * b[channel] + r * c[channel] + s * d[channel]

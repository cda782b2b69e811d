"""A causal Butterworth band-pass, for real samples and for IQ."""

from collections.abc import Sequence

import numpy as np

from rtfield._types import Array

from .columns import rearranged

_SILENT = 1e-100
"""A state under this is cleared: it changes no output, and would decay to slow subnormals."""


class BandPass:
    """Passes `low` to `high`, in cycles a sample, and is 3 dB down at both.

    For real samples it is `scipy.signal.butter` of that `order`: a low-pass if `low` is 0, and a
    high-pass if `high` is 0.5. For `iq` the band may lie anywhere from -0.5 to 0.5, and the filter
    is a low-pass that is moved to its middle.
    """

    def __init__(self, low: float, high: float, order: int, iq: bool) -> None:
        from scipy.signal import butter  # slow to import

        if high - low >= (1 if iq else 0.5):
            sections = np.array([[1.0, 0, 0, 1, 0, 0]])
        elif iq:
            turns = np.exp(1j * np.pi * (low + high) * np.array([0, 1, 2, 0, 1, 2]))
            sections = butter(order, high - low, output="sos") * turns
        elif low == 0:
            sections = butter(order, 2 * high, output="sos")
        elif high == 0.5:
            sections = butter(order, 2 * low, "highpass", output="sos")
        else:
            sections = butter(order, [2 * low, 2 * high], "bandpass", output="sos")
        self._sections = sections
        self.reset()

    def reset(self) -> None:
        """Start from rest."""
        self._state: Array | None = None

    def rearrange(self, columns: Sequence[int]) -> None:
        """Go on with these of its channels; -1 is a new one."""
        self._state = None if self._state is None else rearranged(self._state, columns)

    def update(self, samples: Array) -> Array:
        """Filter `samples` (time, channel).

        A value that is not finite is passed on, and counts as 0 for those that follow.
        """
        from scipy.signal import sosfilt

        if not samples.size:
            return samples
        if self._state is None:
            self._state = np.zeros((len(self._sections), 2, samples.shape[1]))
        finite = np.isfinite(samples)
        clean = samples if finite.all() else np.where(finite, samples, 0)
        result, state = sosfilt(self._sections, clean, axis=0, zi=self._state)
        self._state = np.where(np.abs(state) < _SILENT, 0, state)
        result = result if clean is samples else np.where(finite, result, samples)
        return np.asarray(result, np.result_type(samples.dtype, np.float32))

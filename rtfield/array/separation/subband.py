"""One waveform for each source, from a Kalman filter in every band of an STFT."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import scipy
from numpy.typing import ArrayLike

from rtfield._types import Array
from rtfield.errors import InputError

from ..model.geometry import SPEED_OF_SOUND, Layout, Steering
from .band_filter import BandFilter
from .noise import SpatialCovariance, spherical_noise

MAX_SIZE = 1 << 16

_MAX_VALID_SAMPLE = 1e12  # a value past this is no measurement


class SubbandFilter:
    """Separates the sources that it is steered to from each other, and from diffuse noise.

    Each output is its source's signal as heard at the array's centre.

    Args:
        positions: Sensor positions (L, 3), in metres.
        rate_hz: The sample rate.
        size: The STFT's length in samples, which is even. The hop is half of it.
        speed: The speed of propagation, in m/s.
        carrier_hz: The carrier, if the samples are complex baseband.
        noise: Maps a wavelength in metres to the diffuse noise's spatial covariance.
        memory: A source's correlation from one hop to the next, in [0, 1). It helps only for tones
            at the bands' centres.
    """

    def __init__(
        self,
        positions: ArrayLike,
        rate_hz: float,
        size: int = 512,
        *,
        speed: float = SPEED_OF_SOUND,
        carrier_hz: float | None = None,
        noise: Callable[[float], SpatialCovariance] = spherical_noise,
        memory: float = 0.0,
    ) -> None:
        if size % 2 or not 8 <= size <= MAX_SIZE or not 0 <= memory < 1:
            raise InputError(f"size must be even, from 8 to {MAX_SIZE:,}, and memory in [0, 1)")
        self.size, self._hop, self._real = size, size // 2, carrier_hz is None
        offsets = (np.fft.rfftfreq if self._real else np.fft.fftfreq)(size, 1 / rate_hz)
        frequencies = np.maximum(offsets + (carrier_hz or 0), 1e-3 * rate_hz / size)
        layout = Layout(positions)
        self._steering = Steering(layout, speed / frequencies)
        coherence = np.array(
            [noise(wavelength)(layout.distances) for wavelength in speed / frequencies]
        )
        hop_s = self._hop / rate_hz
        self._bands = BandFilter(coherence, memory * np.exp(2j * np.pi * offsets * hop_s), hop_s)
        self._window = np.sin(np.pi * np.arange(size) / size)[:, None]
        dtype = float if self._real else complex
        self._held = np.zeros((size - self._hop, len(layout.offsets)), dtype)
        self._alive: Array = np.ones(len(layout.offsets), bool)
        self._steered: list[int] = []
        self._tails: dict[int, Array] = {}
        self._early = size - self._hop  # outputs from before the first sample

    @property
    def ids(self) -> tuple[int, ...]:
        """The id of each output column: the sources steered to, and those still fading out."""
        return tuple(self._tails)

    def steer(self, points: Mapping[int, ArrayLike], near: bool = False) -> None:
        """Set the sources: `points` maps each id to a unit direction (3,).

        If `near`, it maps to a position in metres. New sources fade in over one window, and those
        that are no longer given fade out.
        """
        places = np.reshape(list(points.values()), (-1, 3)).astype(float)
        if not np.isfinite(places).all():
            raise InputError("a source's direction or position is not finite")
        origins = [self._steered.index(key) if key in self._steered else -1 for key in points]
        self._bands.steer(replace(self._steering, near=near)(places, single=True), origins)
        self._steered = list(points)
        self._tails = {
            key: tail for key, tail in self._tails.items() if key in points or tail.any()
        }
        for key in points:
            self._tails.setdefault(key, np.zeros(self.size, self._held.dtype))

    def update(self, samples: Array) -> Array:
        """Take `samples` (time, L), and return the outputs that they complete, (n, len(ids)).

        Over the stream, output i belongs to sample i, and comes at most `size` samples after it.
        NaN marks missing samples, which the filter bridges by prediction. A channel of zeros is
        taken as absent.
        """
        if samples.ndim != 2 or samples.shape[1] != len(self._alive):
            raise InputError(
                f"samples must have shape (time, {len(self._alive)}), not {samples.shape}"
            )
        held, hop = np.concatenate([self._held, samples]), self._hop
        starts = range(0, len(held) - self.size + 1, hop)
        result = np.empty(
            (len(starts) * hop, len(self._tails)), np.float32 if self._real else np.complex64
        )
        for start in starts:
            for key, piece in zip(
                self._steered, self._separate(held[start : start + self.size]).T, strict=True
            ):
                self._tails[key] += piece
            for column, tail in enumerate(self._tails.values()):
                result[start : start + hop, column] = tail[:hop]
                tail[:-hop], tail[-hop:] = tail[hop:], 0
        self._held = held[len(starts) * hop :]
        result, self._early = result[self._early :], max(self._early - len(result), 0)
        return result

    def _separate(self, frame: Array) -> Array:
        """One window's worth of each source, (size, Q)."""
        known = np.abs(frame) < _MAX_VALID_SAMPLE
        whole = bool(known.all())
        frame = frame if whole else np.where(known, frame, 0)
        alive = np.asarray(frame.any(axis=0))
        if whole and alive.any() and (alive != self._alive).any():
            self._alive = alive
            self._bands.use(alive)
        forward, back = (
            (scipy.fft.rfft, scipy.fft.irfft) if self._real else (scipy.fft.fft, scipy.fft.ifft)
        )
        spectrum = forward(frame * self._window, axis=0) if alive.any() else None
        sources = self._bands.update(spectrum, learn=whole)
        return np.asarray(back(sources, self.size, axis=0) * self._window)

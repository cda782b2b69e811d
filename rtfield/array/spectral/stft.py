"""The short-time Fourier transform of a stream."""

import numpy as np

from rtfield._types import Array
from rtfield.errors import InputError

from . import fft
from .few_channels import ChannelFft

MAX_SIZE = 1 << 20

_BATCH = 1 << 16  # samples transformed at a time, so that they stay in the cache


class Stft:
    """Hann-windowed spectra of real or complex (IQ) samples, in chunks of any length.

    They are scaled so that |X|², summed over all bands, is the signal's power. For IQ, give
    `carrier_hz`: frequencies and `band_hz` are then on the air, in rising order.
    """

    leakage = 35 / 18
    """Neighbouring bands share noise: this many count as one independent band."""

    def __init__(
        self,
        size: int,
        rate_hz: float,
        *,
        hop: int | None = None,
        band_hz: tuple[float, float] | None = None,
        carrier_hz: float | None = None,
    ) -> None:
        self.size, self.hop = size, hop or size // 2
        if not (4 <= size <= MAX_SIZE and 1 <= self.hop <= size):
            raise InputError(f"size must be 4 to {MAX_SIZE:,}, and hop 1 to size")
        self._real = carrier_hz is None
        if carrier_hz is None:
            frequencies, limits = np.fft.rfftfreq(size, 1 / rate_hz), (0.0, rate_hz / 2)
        else:
            frequencies = carrier_hz + np.fft.fftfreq(size, 1 / rate_hz)
            limits = (carrier_hz - rate_hz / 2, carrier_hz + rate_hz / 2)
        self._bins = _bins(frequencies, band_hz or limits, limits, rate_hz)
        self.frequencies_hz: Array = frequencies[self._bins]

        window = np.sin(np.pi * np.arange(size) / size) ** 2
        energy = window @ window
        lags = range(self.hop, size, self.hop)
        self.overlap: Array = np.array([(window[n:] @ window[:-n] / energy) ** 2 for n in lags])
        """The squared correlation between spectra 1, 2, ... hops apart."""
        self._window = (window * np.sqrt((1 + self._real) / (size * energy))).astype(np.float32)
        self._windows = self._window[:, None]
        tuned = not self._real and ChannelFft.suits(size)
        self._tuned = ChannelFft(self._window, self._bins) if tuned else None
        self._rest: Array | None = None

    def update(self, samples: Array) -> Array:
        """Take samples (time, L); return the spectra that they complete, (hops, B, L)."""
        samples = samples.astype(np.float32 if self._real else np.complex64, copy=False)
        rest = samples[:0] if self._rest is None else self._rest
        held = np.ascontiguousarray(np.concatenate([rest, samples]))
        hops = max((len(held) - self.size) // self.hop + 1, 0)
        self._rest = held[hops * self.hop :]
        if self._tuned:
            return self._tuned(held, self.hop, hops)
        result = np.empty((hops, len(self._bins), held.shape[1]), np.complex64)
        transform = fft.transform(self._real)
        if not hops:
            return result
        if self._windows.shape[1] != held.shape[1]:  # broadcasting over few channels is slow
            self._windows = np.repeat(self._window[:, None], held.shape[1], axis=1)
        down, across = held.strides
        shape, strides = (hops, *self._windows.shape), (self.hop * down, down, across)
        frames = np.ndarray(shape, held.dtype, held, strides=strides)
        batch = max(_BATCH // self._windows.size, 1)
        for first in range(0, hops, batch):
            part = slice(first, first + batch)
            spectra = transform(frames[part] * self._windows)
            spectra.take(self._bins, axis=1, out=result[part], mode="clip")
        return result

    def _blank_under(self, spectra: Array, powers: Array, rate_hz: float) -> None:
        """Zero the cells of real samples' `spectra` (hops, B, L) that are weaker than a signal.

        That signal has these `powers` in equal bands from 0 Hz to half the rate.
        """
        theirs = np.linspace(0, rate_hz / 2, len(powers))
        floor = np.interp(self.frequencies_hz, theirs, powers) * 2 * (len(powers) - 1) / self.size
        spectra[np.square(spectra.view(np.float32)).sum(axis=2) < floor * spectra.shape[2]] = 0

    def reset(self) -> None:
        """Forget the samples held over, as after a gap."""
        self._rest = None


def _bins(
    frequencies: Array, band: tuple[float, float], limits: tuple[float, float], rate_hz: float
) -> Array:
    low, high = band
    name = f"the band {low:.10g} to {high:.10g} Hz"
    if not low <= high:
        raise InputError(f"{name} is upside down; give the lower edge first")
    if high > limits[1] or low < limits[0]:
        side = "above the Nyquist frequency" if high > limits[1] else "below the signal"
        raise InputError(
            f"{name} reaches {side}: sampling at {rate_hz:.10g} Hz holds "
            f"{limits[0]:.10g} to {limits[1]:.10g} Hz; choose a band within that"
        )
    order = np.argsort(frequencies)
    order = order[frequencies[order] > 0]  # at 0 Hz a wave has no direction
    inside = order[(frequencies[order] >= low) & (frequencies[order] <= high)]
    if len(inside):
        return inside
    nearest = order[[np.abs(frequencies[order] - (low + high) / 2).argmin()]]
    if low == high:  # one frequency is asked for, and its bin holds it
        return np.asarray(nearest)
    raise InputError(
        f"{name} holds no bin of the transform, whose nearest is at {frequencies[nearest[0]]:.10g} "
        "Hz; widen the band, or raise stft.size"
    )

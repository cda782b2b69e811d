"""From samples to spectra."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rtfield import array
from rtfield._types import Array
from rtfield.array import defaults
from rtfield.array.responses.plain_data import array_of
from rtfield.array.spectral.offset import Offset
from rtfield.flow import Block, Samples, Spectra, setting
from rtfield.flow.frames.handover import handed_over

_GLANCE = (4, 2048, 4)
"""The most transforms, samples in each, and channels that go into the spectrum for the page."""


class Stft(Block):
    """Short-time Fourier transform of real or complex samples, cut to a band."""

    size: int | None = setting(None, "samples in a transform; about 32 ms", least=4)
    hop: int | None = setting(None, "samples between transforms; half the size", least=1)
    band_hz: tuple[float, float] | None = setting(None, "the band to keep; what suits the array")
    remove_offset: bool = setting(True, "whether IQ loses the receiver's constant offset at 0 Hz")

    rehearses = True
    _latest: Array | None = None
    _next_sample: int | None = None
    _rate_hz: float | None = None
    _tuned: tuple[object, float] = (None, 0.0)  # a band, and the carrier when it was set

    def prepare(self, samples: Samples) -> None:
        """Choose any unset size and band to suit the array and the sample rate."""
        samples.need_positions()
        layout, iq = array.Layout(array_of(samples)), samples.carrier_hz is not None
        band_hz = self._retuned(samples) if iq else self.band_hz
        width_hz = band_hz and band_hz[1] - band_hz[0]
        size = defaults.fft_size(
            layout, samples.rate_hz, samples.speed, iq, width_hz, samples.length_s
        )
        size = self.size or max(size, defaults.channel_fft_size(samples.rate_hz) * iq)
        if band_hz is None and not iq:
            low, high = defaults.band_hz(layout, samples.rate_hz, samples.speed)
            band_hz = low, max(high, 1.5 * samples.rate_hz / size)  # so that it holds a bin
        if self.band_hz is None and layout.model is not None:
            signal = defaults.signal_hz(samples.rate_hz, samples.carrier_hz)
            known = defaults.known_band_hz(layout, band_hz or signal, signal, samples.speed)
            band_hz = band_hz if known == signal else known
        self._stft = array.Stft(
            size, samples.rate_hz, hop=self.hop, band_hz=band_hz, carrier_hz=samples.carrier_hz
        )
        self._next_sample, self._rate_hz = None, samples.rate_hz
        self._carrier_hz, self._offset = samples.carrier_hz, None
        if samples.carrier_hz is not None and self.remove_offset:
            apart = (self._stft.frequencies_hz - samples.carrier_hz) / samples.rate_hz
            self._offset = Offset(apart * self._stft.size, len(layout.offsets))

    def _retuned(self, samples: Samples) -> tuple[float, float] | None:
        """The band; moved with the carrier, if a retune has left it outside the signal."""
        band, carrier_hz = self.band_hz, samples.carrier_hz or 0.0
        if band is None or band != self._tuned[0]:
            self._tuned = band, carrier_hz
        shift_hz = carrier_hz - self._tuned[1]
        if band and shift_hz and max(abs(edge - carrier_hz) for edge in band) > samples.rate_hz / 2:
            band = band[0] + shift_hz, band[1] + shift_hz
            self.warn(f"the band follows the retune, to {band[0]:.10g} to {band[1]:.10g} Hz")
        return band

    def _next_need(self, time: float, onward: Callable[[float], float]) -> float:
        half_s = self._stft.size / 2 / (self._rate_hz or 1)  # a spectrum's time is its middle
        return onward(time - half_s) + half_s

    def gauges(self) -> dict[str, Any]:
        """The band in use, the widest that the signal holds, and a rough spectrum of that."""
        if self._rate_hz is None:
            return {}
        half, carrier = self._rate_hz / 2, self._carrier_hz
        return {
            "band_hz": self._stft.frequencies_hz[[0, -1]],
            "signal_hz": [0, half] if carrier is None else [carrier - half, carrier + half],
            "spectrum_db": self._spectrum_db(),
        }

    def _spectrum_db(self) -> list[float]:
        """The power in each bin of the latest samples, from one end of the signal to the other."""
        if self._latest is None or not self._latest.size:
            return []
        most, longest, channels = _GLANCE
        data = self._latest[:, :: -(-self._latest.shape[1] // channels)]
        size = min(self._stft.size, longest)
        length = min(size, len(data))
        parts = data[-length * min(len(data) // length, most) :].reshape(-1, length, data.shape[1])
        window = np.hanning(length + 2)[1:-1, None]
        with np.errstate(all="ignore"):
            powers = np.abs(np.fft.fft(parts * window / window.sum(), size, axis=1)) ** 2
        power = np.nan_to_num(powers.mean(axis=(0, 2)), posinf=0)
        real = self._carrier_hz is None
        power = 2 * power[: size // 2 + 1] if real else np.fft.fftshift(power)
        return list(np.round(10 * np.log10(power + 1e-20), 1).tolist())

    def process(self, samples: Samples) -> Spectra | None:
        """Return the spectra that these samples complete, if any. No transform spans a gap."""
        stft, self._latest = self._stft, samples.data
        if samples.start != self._next_sample:
            stft.reset()
            self._next_hop = -(-samples.start // stft.hop)
            self._first_sample = self._next_hop * stft.hop
        self._next_sample = samples.start + len(samples.data)
        data = stft.update(samples.data[max(self._first_sample - samples.start, 0) :])
        start, self._next_hop = self._next_hop, self._next_hop + len(data)
        if not len(data):
            return None
        if self._offset and self._offset.remove(data):
            self.warn(
                "a steady carrier lies at exactly the tuned frequency, and is taken for the "
                "receiver's offset; tune a little aside, or set remove_offset = false"
            )
        if samples.echo_left is not None:
            stft._blank_under(data, samples.echo_left, samples.rate_hz)
        # A user's block may have reordered or refilled channels, so check that they are zero.
        absent = tuple(
            n for n in samples.absent if n < data.shape[2] and not samples.data[:, n].any()
        )
        return Spectra.following(
            samples,
            absent=absent,
            data=handed_over(data) if self._carrier_hz else data,  # IQ's are too many to copy
            start=start,
            time=(start * stft.hop + stft.size / 2) / samples.rate_hz,
            frequencies_hz=stft.frequencies_hz,
            hop_s=stft.hop / samples.rate_hz,
            overlap=stft.overlap,
            leakage=stft.leakage,
        )

    def finish(self) -> None:
        """Warn if the stream was shorter than one transform."""
        if self._next_sample and not self._next_hop:
            self.warn(f"the stream is shorter than one transform of {self._stft.size} samples")

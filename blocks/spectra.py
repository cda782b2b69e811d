"""From samples to spectra."""

from rtfield import array
from rtfield.array import defaults
from rtfield.errors import InputError
from rtfield.flow import Block, Samples, Spectra, setting


class Stft(Block):
    """Short-time Fourier transform of real or complex samples, cut to a band."""

    size: int | None = setting(None, "samples in a transform; about 32 ms", least=4)
    hop: int | None = setting(None, "samples between transforms; half the size", least=1)
    band_hz: tuple[float, float] | None = setting(None, "the band to keep; what suits the array")

    rehearses = True
    _next_sample: int | None = None

    def prepare(self, samples: Samples) -> None:
        """Choose what was left open from the array and the sample rate."""
        if samples.positions is None:
            raise InputError("the samples come with no positions; give their source an array")
        if samples.data.shape[1] != len(samples.positions):
            raise InputError(
                f"{samples.data.shape[1]} channels come with {len(samples.positions)} positions"
            )
        layout, iq = array.Layout(samples.positions), samples.carrier_hz is not None
        if not iq and (unit := defaults.likely_unit(layout, samples.rate_hz, samples.speed)):
            self.warn(
                f"the array is {layout.aperture:.3g} m across; if its positions are in {unit}, "
                f'head their columns "x ({unit})" and so on'
            )
        self._stft = array.Stft(
            self.size or defaults.fft_size(layout, samples.rate_hz, samples.speed, iq),
            samples.rate_hz,
            hop=self.hop,
            band_hz=self.band_hz
            or (None if iq else defaults.band_hz(layout, samples.rate_hz, samples.speed)),
            carrier_hz=samples.carrier_hz,
        )
        self._next_sample = None

    def process(self, samples: Samples) -> Spectra | None:
        """The spectra that these samples complete. None spans a gap."""
        stft = self._stft
        if samples.start != self._next_sample:
            stft.reset()
            self._next_hop = -(-samples.start // stft.hop)
            self._first_sample = self._next_hop * stft.hop
        self._next_sample = samples.start + len(samples.data)
        data = stft.update(samples.data[max(self._first_sample - samples.start, 0) :])
        start, self._next_hop = self._next_hop, self._next_hop + len(data)
        if not len(data):
            return None
        return Spectra.following(
            samples,
            data=data,
            start=start,
            time=(start * stft.hop + stft.size / 2) / samples.rate_hz,
            frequencies_hz=stft.frequencies_hz,
            hop_s=stft.hop / samples.rate_hz,
            overlap=stft.overlap,
            leakage=stft.leakage,
        )

    def finish(self) -> None:
        """Say so if there was signal, but too little."""
        if self._next_sample and not self._next_hop:
            self.warn(f"the stream is shorter than one transform of {self._stft.size} samples")

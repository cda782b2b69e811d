"""Blocks that change what each channel holds: its level, band, rate or centre frequency."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from rtfield._types import Array
from rtfield.array.filtering.band_pass import BandPass
from rtfield.array.filtering.oscillator import oscillation
from rtfield.array.filtering.resampler import Resampler, ratio_of
from rtfield.errors import InputError
from rtfield.flow import REQUIRED, Samples, Waveforms, setting

from ._stretches import SampleBlock, columns_of, continues, moved_columns, with_columns

_MOST_VALUES = 1 << 22
"""In a frame that `resample` gives, so that a high ratio does not fill the memory."""
_MOST_ECHO_BANDS = 1 << 14
"""In that frame's `echo_left`, for the same reason."""


class Gain(SampleBlock):
    """Scale every channel."""

    db: float = setting(0.0, "the gain; 20 is ten times the amplitude", least=-300, most=300)

    def process(self, samples: Samples) -> Samples:
        """The same samples, louder or fainter."""
        factor, left = 10 ** (self.db / 20), samples.echo_left
        left = None if left is None else left * factor**2
        return samples.following(samples, data=samples.data * factor, echo_left=left)


class Bandpass(SampleBlock):
    """Keep one band, with a causal Butterworth filter that is the same for every channel."""

    band_hz: tuple[float, float] = setting(
        REQUIRED, "where it is 3 dB down; for IQ, radio frequencies or offsets from the carrier"
    )
    order: int = setting(4, "each edge falls by 6 dB an octave, times this", least=1, most=16)

    def start(self) -> None:
        """Begin at rest."""
        self._design: tuple[float, float, int, bool] | None = None
        self._before: Samples | None = None

    def prepare(self, samples: Samples) -> None:
        """Design the filter. It keeps its state through a change that does not concern it."""
        try:
            ends = self._ends(samples)
        except InputError:
            if self._design is None or "band_hz" in self.what_changed or not samples.carrier_hz:
                raise
            ends = self._design[:2]
            self.warn("a retune has left band_hz outside the signal, so it follows the carrier")
        if (design := (*ends, self.order, samples.data.dtype.kind == "c")) != self._design:
            self._design, self._filter = design, BandPass(*design)

    def _ends(self, samples: Samples) -> tuple[float, float]:
        """The band's edges in cycles a sample, within those of the signal."""
        (low, high), rate_hz, iq = self.band_hz, samples.rate_hz, samples.data.dtype.kind == "c"
        least, carrier_hz = -0.5 * iq, (samples.carrier_hz or 0.0) * iq
        for origin_hz in (carrier_hz, 0.0):
            ends = max((low - origin_hz) / rate_hz, least), min((high - origin_hz) / rate_hz, 0.5)
            if ends[0] < ends[1]:
                return ends
        raise InputError(
            f"band_hz from {low:.10g} to {high:.10g} holds none of the signal, which lies from "
            f"{carrier_hz + least * rate_hz:.10g} to {carrier_hz + rate_hz / 2:.10g} Hz"
        )

    def process(self, samples: Samples) -> Samples:
        """The filtered samples. After a gap the filter starts from rest."""
        if not continues(samples, self._before):
            self._filter.reset()
        elif (moved := moved_columns(samples, self._before)) is not None:
            self._filter.rearrange(moved)
        self._before = samples
        return with_columns(samples, self._filter.update(columns_of(samples)))


class Resample(SampleBlock):
    """Change the sample rate, with no aliases and no shift in time."""

    rate_hz: float = setting(REQUIRED, "the new rate", above=0, most=1e10)

    def start(self) -> None:
        """No stretch of samples has begun."""
        self._before: Samples | None = None
        self._giving_hz = 0.0

    def prepare(self, samples: Samples) -> None:
        """Refuse rates that have no simple ratio."""
        self._ratio = ratio_of(samples.rate_hz, self.rate_hz)

    def process(self, samples: Samples) -> Iterator[Samples]:
        """The samples that are complete. A gap ends a stretch, as if zeros followed."""
        if self._giving_hz != self.rate_hz or not continues(samples, self._before):
            yield from self.finish()
            self._resampler, self._giving_hz = Resampler(self._ratio, samples.start), self.rate_hz
        elif (moved := moved_columns(samples, self._before)) is not None:
            self._resampler.rearrange(moved)
        self._before, columns = samples, columns_of(samples)
        step = max(int(_MOST_VALUES / max(columns.shape[1], 1) / self._ratio), 1)
        for at in range(0, len(columns) or 1, step):
            made = self._resampler.update(columns[at : at + step])
            if len(made) or not len(columns):  # an empty frame marks the end of a gap
                yield self._frame(samples, made)

    def finish(self) -> Iterator[Samples]:
        """The stretch's last samples."""
        if self._before is not None and len(made := self._resampler.finish()):
            yield self._frame(self._before, made)

    def _frame(self, like: Samples, made: Array) -> Samples:
        start = self._resampler.next - len(made)
        left = _stretched(like.echo_left, self._giving_hz / like.rate_hz)
        return with_columns(like, made, start=start, rate_hz=self._giving_hz, echo_left=left)


def _stretched(powers: Array | None, ratio: float) -> Array | None:
    """`powers` in equal bands up to half the rate, for `ratio` times that rate."""
    if powers is None:
        return None
    old = len(powers) - 1
    new = min(max(round(old * ratio), 1), _MOST_ECHO_BANDS)
    width = old * ratio / new  # of a new band, in old ones
    return np.asarray(width * np.interp(width * np.arange(new + 1), np.arange(old + 1), powers))


class Shift(SampleBlock):
    """Move a frequency to 0 Hz, and the carrier to it. Real samples become IQ."""

    offset_hz: float = setting(REQUIRED, "that frequency, less the input's carrier")

    def prepare(self, samples: Samples) -> None:
        """Refuse a frequency that the samples do not hold."""
        least_hz = -samples.rate_hz / 2 * (samples.data.dtype.kind == "c")
        if not least_hz <= self.offset_hz <= samples.rate_hz / 2:
            raise InputError(
                f"offset_hz must lie from {least_hz:.10g} to {samples.rate_hz / 2:.10g}, not at "
                f"{self.offset_hz:.10g}; it counts from the carrier, if there is one"
            )
        self._turns = -Fraction(self.offset_hz) / Fraction(samples.rate_hz)

    def process(self, samples: Samples) -> Samples:
        """The shifted samples. The oscillator's phase is 0 at time 0, and runs on through gaps."""
        moved: dict[str, Any] = {"carrier_hz": (samples.carrier_hz or 0.0) + self.offset_hz or None}
        if isinstance(samples, Waveforms) and samples.centres_hz is not None:
            moved = {"centres_hz": tuple(hz and hz + self.offset_hz for hz in samples.centres_hz)}
        if samples.reference is not None and samples.reference.any():
            self.warn("IQ has no loudspeaker's reference, so no later block can allow for its echo")
        with np.errstate(invalid="ignore"):
            data = (
                samples.data * oscillation(self._turns, samples.start, len(samples.data))[:, None]
            )
        return samples.following(samples, data=data, reference=None, echo_left=None, **moved)

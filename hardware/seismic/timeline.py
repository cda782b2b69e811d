"""Traces on one clock: the same rate, the same sampling instants, and their gaps in place."""

import math
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from rtfield._types import Array
from rtfield.errors import InputError

from .trace_files import Segment, Trace

_ON_TIME = 0.01
"""Samples this near to their instants, in periods, stay as they are: 2° at half the rate."""
_MOST_STRETCH = 100
"""The most by which a trace's rate may be raised, which multiplies its memory."""

Piece = tuple[int, Array]
"""The number of a first sample, and the samples from there on."""


class Timeline:
    """The `traces`, each times its gain and less its mean, at the rate that most of them have.

    Attributes:
        rate_hz: That rate.
        epoch_s: The POSIX time of sample 0, the earliest of any trace.
        length: The number of samples up to the latest of any trace.
        disputed: The traces whose segments overlap with different values. The earlier ones hold.
    """

    def __init__(self, traces: list[Trace], gains: list[float]) -> None:
        rates = Counter(trace.rate_hz for trace in traces)
        self.rate_hz = min(rates, key=lambda rate: (-rates[rate], rate))
        # The instants are those that most traces have, so that few are interpolated.
        starts = [min(segment.start_s for segment in trace.segments) for trace in traces]
        ticks = (np.array(starts) - min(starts)) * self.rate_hz
        alike = np.abs((ticks[:, None] - ticks + 0.5) % 1 - 0.5) < _ON_TIME
        usual = int(alike.sum(axis=1).argmax())
        self.epoch_s = starts[usual] - math.floor(ticks[usual] + _ON_TIME) / self.rate_hz
        self.disputed: list[Trace] = []
        self._pieces = [self._placed(*each) for each in zip(traces, gains, strict=True)]
        self._spans = [
            np.array([(first, first + len(data)) for first, data in pieces], int).reshape(-1, 2)
            for pieces in self._pieces
        ]
        self.length = max(int(spans.max(initial=0)) for spans in self._spans)

    def _placed(self, trace: Trace, gain: float) -> list[Piece]:
        pieces, end = [], 0
        for segment in self._joined(trace):
            if segment.rate_hz * _MOST_STRETCH < self.rate_hz:
                raise InputError(
                    f"{trace.name} is at {segment.rate_hz:g} Hz, and the rest at {self.rate_hz:g} "
                    f"Hz; leave it out with --channels '!{trace.name}'"
                )
            finite = np.isfinite(segment.data)
            # An offset can dwarf the signal, and would make a step at each gap.
            data = (
                segment.data - segment.data[finite].sum(dtype=float) / max(finite.sum(), 1)
            ) * gain
            first, data = self._resampled(segment._replace(data=data))
            if len(data := data[max(end - first, 0) :]):
                pieces.append((max(first, end), data.astype(np.float32)))
                end = max(first, end) + len(data)
        return pieces

    def _joined(self, trace: Trace) -> Iterator[Segment]:
        """The trace's segments in order, without overlaps, and as one where they abut."""
        first, *rest = sorted(trace.segments, key=lambda segment: segment.start_s)
        parts, count = [first.data], len(first.data)
        for segment in rest:
            shared = round(count - (segment.start_s - first.start_s) * first.rate_hz)
            if shared < 0 or segment.rate_hz != first.rate_hz:
                yield first._replace(data=np.concatenate(parts))
                first, parts, count = segment, [segment.data], len(segment.data)
                continue
            if shared:
                parts = parts if shared <= len(parts[-1]) else [np.concatenate(parts)]
                again = segment.data[:shared]
                if (parts[-1][-shared:][: len(again)] != again).any():
                    self.disputed.append(trace)
            parts.append(segment.data[shared:])
            count += len(parts[-1])
        yield first._replace(data=np.concatenate(parts))

    def _resampled(self, segment: Segment) -> Piece:
        start_s, rate_hz, data = segment
        tick = (start_s - self.epoch_s) * self.rate_hz
        if rate_hz == self.rate_hz and abs(tick - round(tick)) < _ON_TIME:
            return round(tick), data
        from scipy import ndimage  # slow to import, and seldom needed

        data = np.nan_to_num(data, posinf=0, neginf=0)
        if rate_hz > 1.1 * self.rate_hz:
            from scipy.signal import resample_poly

            ratio = Fraction(rate_hz / self.rate_hz).limit_denominator(20)
            data, rate_hz = resample_poly(data, ratio.denominator, ratio.numerator), rate_hz / ratio
        step, first = rate_hz / self.rate_hz, math.ceil(tick - _ON_TIME)
        instants = (np.arange(first, first + round(len(data) / step)) - tick) * step
        return first, ndimage.map_coordinates(data, [instants], order=5, mode="nearest")

    def stretches(self, fewest: int) -> list[tuple[int, int]]:
        """The first and one past the last sample of each stretch that has the `fewest` traces."""
        edges, where = np.unique(np.concatenate(self._spans).ravel(), return_inverse=True)
        present = np.bincount(where, np.resize([1, -1], len(where))).cumsum()
        changes = edges[np.diff(present >= fewest, prepend=False)]
        return [(begin, end) for begin, end in changes.reshape(-1, 2).tolist()]

    def missing(self, begin: int, end: int) -> list[int]:
        """How many samples each trace lacks from `begin` to `end`."""
        return [end - begin - int(np.diff(own.clip(begin, end)).sum()) for own in self._spans]

    def read(self, begin: int, end: int) -> Array:
        """The samples (time, trace) from `begin` to `end`, with zeros where a trace has none."""
        block = np.zeros((end - begin, len(self._pieces)), np.float32)
        for column, pieces, spans in zip(block.T, self._pieces, self._spans, strict=True):
            touched = slice(spans[:, 1].searchsorted(begin, "right"), spans[:, 0].searchsorted(end))
            for first, data in pieces[touched]:
                part = data[max(begin - first, 0) : end - first]
                column[max(first - begin, 0) :][: len(part)] = part
        return block

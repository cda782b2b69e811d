"""Frames of samples: an array's channels, and separated sources."""

import dataclasses
from typing import Any, Self

from rtfield._types import Array
from rtfield.errors import InputError

from .base import fixed
from .origin import Sensed


class Samples(Sensed):
    """A chunk of multichannel samples, with the fields of `Sensed`.

    Attributes:
        data: (time, channel), real or complex (IQ).
        start: The number of the first sample. A jump between frames means lost samples.
        absent: The columns that `health` has found faulty and zeroed.
        reference: (time, channel) what a loudspeaker plays meanwhile, if that is known.
        echo_left: Once its echo is removed, a bound on the power that remains, in equal bands from
            0 Hz to half the rate.
        rate_hz: The sample rate.
        positions: (channel, 3) sensor positions in metres, if known.
        speed: The wave's speed in metres a second.
        channels: Each column's number on its device or in its file.
        all_channels: The whole array's channels, if the user has left some out.
        length_s: The whole recording's length in seconds, if known.
    """

    data: Array
    start: int = 0
    absent: tuple[int, ...] = ()
    rate_hz: float = fixed()
    positions: Array | None = fixed(None)
    speed: float = fixed(343.0)
    channels: tuple[int, ...] | None = fixed(None)
    all_channels: tuple[int, ...] | None = fixed(None)
    length_s: float | None = fixed(None)
    reference: Array | None = None
    echo_left: Array | None = None

    def __post_init__(self) -> None:
        if self.data.ndim != 2 or not self.rate_hz > 0:
            raise ValueError("samples need data of shape (time, channel) and a positive rate")
        object.__setattr__(self, "time", self.start / self.rate_hz)

    def need_positions(self) -> Array:
        """Return the positions (channel, 3) in metres. Raises `InputError` if they are missing."""
        if self.positions is None:
            raise InputError("the samples come with no positions; give their source an array")
        if self.data.shape[1] != len(self.positions):
            raise InputError(
                f"{self.data.shape[1]} channels come with {len(self.positions)} positions"
            )
        return self.positions

    def with_data(self, data: Array) -> Self:
        """Return the same stretch of the stream with other `data` (time, channel)."""
        return self.following(self, data=data)

    @property
    def end(self) -> float:
        """The time just after the last sample."""
        return (self.start + len(self.data)) / self.rate_hz

    @property
    def seconds(self) -> float:
        """How much signal it holds."""
        return len(self.data) / self.rate_hz

    def head(self, seconds: float) -> Self | None:
        """The samples within its first `seconds`, if any."""
        count = round(seconds * self.rate_hz)
        return self._part(0, count) if count > 0 else None

    def since(self, time: float) -> Self | None:
        """The samples from `time` on, if any."""
        skip = round(time * self.rate_hz) - self.start
        if skip <= 0:
            return self
        return self._part(skip, None) if skip < len(self.data) else None

    def _part(self, begin: int, end: int | None, **values: Any) -> Self:
        """The rows from `begin` to `end`, with these other `values`."""
        rows: dict[str, Any] = {"data": self.data[begin:end], "start": self.start + begin}
        if self.reference is not None:
            rows["reference"] = self.reference[begin:end]
        return dataclasses.replace(self, **rows | values)

    def later(self, seconds: float) -> Self:
        """The same, moved on in stream time."""
        return dataclasses.replace(self, start=self.start + round(seconds * self.rate_hz))


class Waveforms(Samples):
    """Separated sources, one in each column of `data`. The columns may change between frames.

    Attributes:
        ids: The source id of each column.
        kept: The ids of the run's distinct sources so far, strongest first.
        heirs: Pairs (id, kept id), for each track that duplicates a source that is kept.
        centres_hz: If the columns have been tuned, the frequency at each one's 0 Hz, or 0 for an
            empty slot. `carrier_hz` is still the receiver's.
        slotted: Whether the number of columns is fixed. An empty one then has the id 0.
    """

    ids: tuple[int, ...]
    kept: tuple[int, ...]
    heirs: tuple[tuple[int, int], ...] = ()
    centres_hz: tuple[float, ...] | None = None
    slotted: bool = fixed(False)

    @classmethod
    def of(
        cls, heard: Samples, data: Array, start: int, ids: tuple[int, ...], kept: tuple[int, ...]
    ) -> Self:
        """Make a frame of `data` (time, source), with the rate and carrier of the mix `heard`."""
        return cls.following(
            heard,
            data=data,
            start=start,
            ids=ids,
            kept=kept,
            positions=None,
            model=None,
            model_values=None,
            channels=None,
            all_channels=None,
            absent=(),
            reference=None,
            echo_left=None,
        )

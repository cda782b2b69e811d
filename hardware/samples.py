"""What every source of samples has in common."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from rtfield._types import Array
from rtfield.array import SPEED_OF_LIGHT, SPEED_OF_SOUND, Layout
from rtfield.errors import InputError
from rtfield.flow import Block, Samples, setting

from .arrays import ArraySetting, SensorArray, load_array, pick_channels

MAX_RATE_HZ = 1e9


class SampleSource(Block):
    """A source that knows its array, and gives frames of a size that suits the run."""

    array: ArraySetting | None = setting(None, "a preset, a geometry file or positions", file=True)
    channels: list[int] | None = setting(None, "the sensors' channels, counted from 0", least=0)
    speed: float | None = setting(None, "of the waves, in m/s; sound's, or light's for IQ", above=0)
    chunk: int | None = setting(
        None, "samples in a frame; changes no result", least=1, most=1 << 22
    )

    def _sensors(self) -> SensorArray | None:
        return None if self.array is None else load_array(self.array)

    def _describe(
        self, source: str, available: int, rate_hz: float, carrier_hz: float | None = None
    ) -> None:
        """Match a stream of `available` channels with the array."""
        array = self._sensors()
        self._picked = pick_channels(source, available, array, self.channels)
        self._available, self._all = available, self._picked == list(range(available))
        self._blank = Samples(
            data=np.empty(
                (0, len(self._picked)), np.float32 if carrier_hz is None else np.complex64
            ),
            rate_hz=float(rate_hz),
            positions=None if array is None else array.positions,
            speed=self.speed or (SPEED_OF_SOUND if carrier_hz is None else SPEED_OF_LIGHT),
            carrier_hz=carrier_hz,
            channels=tuple(self._picked),
        )
        # Live, a frame ends where an FFT's hop does: a shorter one would be of no use any sooner.
        hop = 1 << max(int(0.016 * rate_hz).bit_length() - 1, 0)
        usual = hop if self.paced else min(rate_hz / 2, (1 << 19) / available)
        self._chunk = self.chunk or max(int(usual), 1)

    def _fill_in(self, positions: ArrayLike | None, speed: float | None) -> None:
        """Take what a recording says of its array, where the settings do not say otherwise."""
        if self.array is None and positions is not None:
            known = Layout(positions).positions
            if len(known) != self._available:
                raise InputError(
                    f"the recording has {self._available} channels but {len(known)} positions"
                )
            self._blank = Samples.following(self._blank, positions=known[self._picked])
        self._blank = Samples.following(self._blank, speed=self.speed or speed or self._blank.speed)

    def _frame(self, data: Array, start: int, captured: float = 0.0) -> Samples:
        """A frame from all of the stream's channels."""
        data = data if self._all else data[:, self._picked]
        return Samples.following(self._blank, data=data, start=start, captured=captured)

    def rehearsal(self) -> Iterator[Samples]:
        """One wave that reaches every sensor at once, in faint noise."""
        rng, blank = np.random.default_rng(0), self._blank
        count = min(int(blank.rate_hz / 8) + 1, (1 << 20) // len(self._picked))
        for index in range(4):
            data = rng.normal(size=(count, 1)) + 0.01 * rng.normal(size=(count, len(self._picked)))
            yield Samples.following(
                blank, data=(data / 10).astype(blank.data.dtype), start=index * count
            )

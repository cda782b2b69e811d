"""What every source of samples has in common."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from rtfield._types import Array
from rtfield.array import SPEED_OF_LIGHT, SPEED_OF_SOUND, ArrayModel, Layout
from rtfield.array.model.geometry import MAX_HZ, MAX_SPEED, MIN_HZ, MIN_SPEED
from rtfield.errors import InputError
from rtfield.flow import Samples, setting

from .arrays.reference_channels import split_channels
from .arrays.rotation import rotation_of
from .arrays.sensor_array import (
    ArraySetting,
    ModelSetting,
    SensorArray,
    all_channels,
    doubt_about,
    fields_of,
    load_array,
    preset_named,
    rows_of,
    sized,
    with_model,
)
from .pose import PosedSource

MAX_RATE_HZ = 1e10
MAX_CHANNELS = 1 << 16

_ORDER_CHECK_S = 0.2
"""Seconds of signal gathered before checking whether the channels are rotated."""


class SampleSource(PosedSource):
    """A source that knows its array, and gives frames of a size that suits the run."""

    array: ArraySetting | None = setting(None, "a preset, a geometry file or positions", file=True)
    channels: list[int] | None = setting(None, "the sensors' channels, counted from 0", least=0)
    reference: list[int] | None = setting(
        None, "the channels that carry what a loudspeaker plays; the preset's", least=0
    )
    speed: float | None = setting(
        None, "of the waves, in m/s; sound's, or light's for IQ", least=MIN_SPEED, most=MAX_SPEED
    )
    chunk: int | None = setting(
        None, "samples in a frame; changes no result", least=1, most=1 << 22
    )

    model: ModelSetting | None = setting(None, "how the sensors are mounted; as the array says")

    _loaded: tuple[object, SensorArray | None] = (None, None)

    def _gathers(self) -> bool:
        return self.chunk is None

    def _sensors(self) -> SensorArray | None:
        if (named := self.array and (self.array, self.model)) != self._loaded[0]:
            array = None if self.array is None else with_model(load_array(self.array), self.model)
            self._loaded = named, array
            for remark in self._loaded[1].remarks if self._loaded[1] else ():
                self.warn(remark)
        return self._loaded[1]

    def _has_reference(self) -> bool:
        """Whether its samples may come with a reference. It can be asked before `start`."""
        if self.reference is not None or not isinstance(self.array, str):
            return bool(self.reference)
        return bool((preset := preset_named(self.array)) and preset.reference_channels)

    def _usual_width(self) -> int | None:
        """How many channels the array's device sends, with the reference, if that is known."""
        if (array := self._sensors()) is None:
            return None
        if self.reference and not array.channels:
            return len(array.positions) + len(self.reference)
        return array.stream_channels or len(array.positions)

    def _describe(
        self, source: str, available: int, rate_hz: float, carrier_hz: float | None = None
    ) -> None:
        """Match a stream of `available` channels with the array."""
        array = self._sensors()
        if not (0 < available <= MAX_CHANNELS and 1e-6 <= rate_hz <= MAX_RATE_HZ):
            raise InputError(
                f"{source} has {available:,} channels at {rate_hz:g} Hz; the limits are "
                f"{MAX_CHANNELS:,}, and 1e-06 to {MAX_RATE_HZ:g} Hz"
            )
        if self.reference and carrier_hz is not None:
            raise InputError(f"{source} is IQ, and only sound has an echo; leave out --reference")
        array = array and sized(source, available - len(self.reference or ()), array, self.channels)
        array, self._picked, self._played = split_channels(
            source, available, array, self.channels, self.reference if carrier_hz is None else []
        )
        self._available, self._all = available, self._picked == list(range(available))
        whole = array and all_channels(available, array, self._picked)
        usual_speed = SPEED_OF_SOUND if carrier_hz is None else SPEED_OF_LIGHT
        self._blank = Samples(
            data=np.empty(
                (0, len(self._picked)), np.float32 if carrier_hz is None else np.complex64
            ),
            rate_hz=float(rate_hz),
            **(fields_of(array, rows_of(available, array, self._picked)) if array else {}),
            speed=self.speed or (array and array.speed) or usual_speed,
            carrier_hz=carrier_hz,
            channels=tuple(self._picked),
            all_channels=tuple(whole) if whole else None,
            seen_from=array.seen_from if array else "",
            facing=array.facing if array else None,
            reference=np.empty((0, len(self._played)), np.float32) if self._played else None,
            **self._pose(array),
        )
        device = self._sensors()
        mapped = device and device.channels and available == device.stream_channels
        self._opening: list[Array] | None = [] if mapped and self.channels is None else None
        if array and (
            doubt := doubt_about(
                array.model or array.positions,
                self._blank.speed,
                carrier_hz or rate_hz,
                audio=carrier_hz is None,
            )
        ):
            self.warn(doubt)
        # A live frame is one STFT hop, up to 16 ms: a shorter one would give no result sooner.
        hop = 1 << max(int(0.016 * rate_hz).bit_length() - 1, 0)
        usual = min(hop if self.paced else max(rate_hz / 2, 512), (1 << 19) / available)
        self._chunk = self.chunk or max(int(usual), 1)

    def _fill_in(
        self,
        sensors: ArrayLike | ArrayModel | None,
        speed: float | None,
        seen_from: str,
        facing: tuple[float, float, float] | None,
    ) -> None:
        """Take what a recording says of its array, where the settings do not say otherwise."""
        if self.array is None and sensors is not None:
            known = (layout := Layout(sensors)).positions
            recorded = SensorArray("the recording's array", known, model=layout.model)
            if len(known) != self._available:
                raise InputError(
                    f"the recording has {self._available} channels but {len(known)} positions"
                )
            self._blank = Samples.following(
                self._blank,
                **fields_of(with_model(recorded, self.model), self._picked),
                seen_from=seen_from,
                facing=facing,
                all_channels=None if self._all else tuple(range(len(known))),
            )
        told = self.speed or ((array := self._sensors()) and array.speed)
        self._blank = Samples.following(self._blank, speed=told or speed or self._blank.speed)

    def _place(
        self, heading_deg: float | None, site: tuple[float, float] | None, epoch_s: float | None
    ) -> None:
        """Take what the input says of its pose and start, where the settings do not."""
        pose = self._pose(self._sensors(), heading_deg, site, epoch_s)
        self._blank = Samples.following(self._blank, **pose)

    def _frame(self, data: Array, start: int, captured: float = 0.0) -> Samples:
        """A frame from all of the stream's channels."""
        if self._opening is not None and data.any():
            self._check_order(self._opening, data)
        played = data[:, self._played] if self._played else None
        data = data if self._all else data[:, self._picked]
        return Samples.following(
            self._blank, data=data, reference=played, start=start, captured=captured
        )

    def _check_order(self, opening: list[Array], data: Array) -> None:
        """Warn once if the channels seem rotated, when there is enough signal to tell."""
        opening.append(data)
        if sum(map(len, opening)) >= _ORDER_CHECK_S * self._blank.rate_hz and (
            array := self._sensors()
        ):
            self._opening = None
            if doubt := rotation_of(array, np.concatenate(opening)):
                self.warn(doubt)

    def _nothing(self, start: int) -> Samples:
        """An empty frame, which says that all before `start` is accounted for."""
        return Samples.following(self._blank, start=start)

    def rehearsal(self) -> Iterator[Samples]:
        """Yield made-up samples to warm up the graph: one wave at all sensors, in faint noise."""
        rng, blank = np.random.default_rng(0), self._blank
        count = min(int(blank.rate_hz / 8) + 1, (1 << 20) // len(self._picked))
        for index in range(4):
            data = rng.normal(size=(count, 1)) + 0.01 * rng.normal(size=(count, len(self._picked)))
            data = (data / 10).astype(blank.data.dtype)
            # A silent reference, since a sounding one would hide the wave from the localiser.
            played = (
                None if blank.reference is None else 0 * data[:, [0] * blank.reference.shape[1]]
            )
            yield Samples.following(blank, data=data, reference=played, start=index * count)


class BareSource(SampleSource):
    """A source whose samples may come without their rate or their carrier."""

    rate_hz: float | None = setting(None, "samples a second", above=0, most=MAX_RATE_HZ)
    carrier_hz: float | None = setting(
        None, "the carrier of complex samples", least=MIN_HZ, most=MAX_HZ
    )

    def _tune(
        self,
        source: str,
        available: int,
        iq: bool,
        rate_hz: float | None = None,
        carrier_hz: float | None = None,
        told: bool = False,
    ) -> None:
        """Settle the rate and the carrier, and describe the stream.

        The block's settings override these arguments, unless a radio has just `told` its own.
        """
        rates, carriers = [self.rate_hz, rate_hz], [self.carrier_hz, carrier_hz]
        rate_hz, carrier_hz = (
            next((hz for hz in (both[::-1] if told else both) if hz and 0 < hz < 1e15), None)
            for both in (rates, carriers)
        )
        if not rate_hz:
            raise InputError(f"{source} states no sample rate; pass --sample-rate, or set rate_hz")
        if self.carrier_hz and not iq:
            raise InputError(
                f"{source} is read as real samples, which have no --frequency; "
                "for raw IQ, pass a --format such as cf32"
            )
        if iq and not carrier_hz:
            raise InputError(
                f"{source} is IQ, and states no frequency; pass --frequency, or set carrier_hz"
            )
        self._describe(source, available, rate_hz, carrier_hz if iq else None)


class StreamSource(BareSource):
    """A source whose samples do not even say how many channels they have."""

    stream_channels: int | None = setting(
        None, "how many are interleaved; as many as the array has", least=1, most=MAX_CHANNELS
    )

    def _width(self, source: str) -> int:
        array = self._sensors()
        unsure = self.channels and not (array and array.stream_channels)
        if not (width := self.stream_channels or (not unsure and self._usual_width())):
            raise InputError(
                f"{source} does not say how many channels it has; pass --stream-channels"
            )
        return width

"""Visibilities of a TART radio telescope."""

import contextlib
from collections.abc import Iterator
from typing import Annotated, Any

import msgspec
import numpy as np

from rtfield._io.text import MAX_JSON_DATA_BYTES, parse_json, read_text
from rtfield._io.utc import posix_time
from rtfield.array import Calibration
from rtfield.array.model.earth import X_EAST_DEG, Site, checked_site
from rtfield.errors import InputError
from rtfield.flow import Covariances, setting

from ..arrays.sensor_array import ArraySetting, fields_of, load_array
from ..matrices import MatrixSource
from ..paths import existing

Positive = Annotated[float, msgspec.Meta(gt=0, le=1e12)]
Value = Annotated[float, msgspec.Meta(ge=-1e12, le=1e12)]


class _Location(msgspec.Struct):
    lat: float
    lon: float


class _Telescope(msgspec.Struct):
    operating_frequency: Positive
    bandwidth: Positive = 2.5e6
    location: Any = None


class _Info(msgspec.Struct):
    info: _Telescope


class _Gains(msgspec.Struct):
    gain: list[Value]
    phase_offset: list[Value]


class _Baseline(msgspec.Struct):
    i: Annotated[int, msgspec.Meta(ge=0)]
    j: Annotated[int, msgspec.Meta(ge=0)]
    re: Value
    im: Value


class _Snapshot(msgspec.Struct):
    data: list[_Baseline]
    timestamp: str = ""


class _Entry(msgspec.Struct, array_like=True):
    snapshot: _Snapshot  # the entry's next item, a catalogue, is ignored


class _File(msgspec.Struct):
    info: _Info
    ant_pos: list[list[float]]
    gains: _Gains
    data: list[_Entry]


class TartFile(MatrixSource):
    """Read a TART telescope's JSON: its visibilities, with their times, gains and antennas."""

    array: ArraySetting | None = setting(  # type: ignore[assignment]
        None, "a geometry file or positions; the file's own", file=True
    )

    def start(self) -> None:
        """Read the whole file."""
        path = existing(self.path)
        text = read_text(path, MAX_JSON_DATA_BYTES)
        self._file = file = parse_json(text, _File, f"{path.name} is no TART file")
        self._count = count = len(file.ant_pos)
        own = load_array(file.ant_pos)
        array = own if self.array is None else load_array(self.array)
        sensors = self._pick(path.name, count, array)
        if not len(file.gains.gain) == len(file.gains.phase_offset) == count:
            raise InputError(f"{path.name} needs a gain and a phase for each of {count} antennas")
        pairs = (pair for entry in file.data for pair in entry.snapshot.data)
        if not file.data or any(max(p.i, p.j) >= count or p.i == p.j for p in pairs):
            raise InputError(f"{path.name} needs visibilities between two of its {count} antennas")
        epoch_s, self._times = self._seconds([entry.snapshot.timestamp for entry in file.data])
        self._lasts(self._times[-1] + 1 / self.rate)
        factors = np.multiply(file.gains.gain, np.exp(-1j * np.array(file.gains.phase_offset)))
        factors = np.ones(count) if self.raw else factors
        self._describe(
            sensors if self.array else fields_of(array, self._picked),
            self._pose(array, X_EAST_DEG, _site(file.info.info.location), epoch_s),
            np.array([self.frequency_hz or file.info.info.operating_frequency]),
            calibration=self._calibration(self._picked)
            or Calibration(factors, np.zeros(count)).of_channels(self._picked),
        )

    def _seconds(self, stamps: list[str]) -> tuple[float | None, list[float]]:
        """The first snapshot's POSIX time, and seconds since then; by `rate` if need be."""
        times: list[float] = []
        with contextlib.suppress(InputError):
            times.extend(map(posix_time, stamps))
        epoch_s = times[0] if times else None
        if len(times) < len(stamps) or (np.diff(times) <= 0).any():
            return epoch_s, [index / self.rate for index in range(len(stamps))]
        return epoch_s, [time - times[0] for time in times]

    def _read(self) -> Iterator[Covariances]:
        """Yield each snapshot, taken to last 1 / `rate`. The file has no diagonal, so that is 0."""
        snapshots = max(self._file.info.info.bandwidth / self.rate, 1)
        for index, (entry, time) in enumerate(zip(self._file.data, self._times, strict=True)):
            matrix = np.zeros((self._count, self._count), complex)
            for pair in entry.snapshot.data:
                matrix[pair.i, pair.j] = complex(pair.re, pair.im)
                matrix[pair.j, pair.i] = complex(pair.re, -pair.im)
            frame = self._frame(index, matrix[np.ix_(self._picked, self._picked)][None], snapshots)
            yield Covariances.following(frame, time=time + 0.5 / self.rate)


def _site(location: object) -> Site | None:
    """The telescope's site. The visibilities are of use without one, so a bad one is no error."""
    with contextlib.suppress(msgspec.ValidationError, InputError):
        place = msgspec.convert(location, _Location, strict=False)
        return checked_site(place.lat, place.lon)
    return None

"""SigMF's metadata, and the stretches of samples that it describes."""

import contextlib
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np

from rtfield._io.text import parse_json
from rtfield._io.utc import posix_time
from rtfield._types import Array
from rtfield.array.model.earth import Site, checked_site
from rtfield.errors import InputError

from ...pcm import SampleFormat
from ...samples import MAX_CHANNELS, MAX_RATE_HZ
from .sigmf_files import SigmfFiles

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"

_DATATYPE = re.compile(r"[rc](f32|f64|[iu]32|[iu]16|[iu]8)(_[lb]e)?")
_OWNERS = {
    **dict.fromkeys(("positions_m", "speed", "seen_from", "facing"), "rtfield"),
    **dict.fromkeys(("model", "heading_deg"), "rtfield"),
    **dict.fromkeys(("element_geometry", "channel_index", "phase_offset"), "spatial"),
    **dict.fromkeys(("calibration", "aperture_azimuth", "aperture_bearing"), "spatial"),
}
_JITTER_S = 0.005
"""How late a computer's time stamp may be without showing that samples were lost."""
_CLOCK_DRIFT = 1e-4
"""The most that a receiver's clock is taken to drift from a computer's: 100 ppm."""

Index = Annotated[int, msgspec.Meta(ge=0, le=1 << 62)]
Positive = Annotated[float, msgspec.Meta(gt=0)]
Point = tuple[float, float, float]


def _key(name: str) -> str:
    return f"{_OWNERS.get(name, 'core')}:{name}"


class _Element(msgspec.Struct):
    point: Point | None = None


class _Global(msgspec.Struct, rename=_key):
    datatype: str
    sample_rate: Annotated[float, msgspec.Meta(gt=0, le=MAX_RATE_HZ)] | None = None
    num_channels: Annotated[int, msgspec.Meta(ge=1, le=MAX_CHANNELS)] = 1
    offset: Index = 0
    dataset: str | None = None
    trailing_bytes: Index = 0
    channel_index: Index | None = None
    positions_m: list[Point] | None = None
    speed: Positive | None = None
    seen_from: str = ""
    facing: Point | None = None
    model: dict[str, Any] | None = None
    heading_deg: float | None = None
    geolocation: Any = None


class _Capture(msgspec.Struct, rename=_key):
    sample_start: Index = 0
    global_index: Index | None = None
    frequency: float | None = None
    header_bytes: Index = 0
    phase_offset: float = 0.0
    element_geometry: list[_Element] | None = None
    datetime: Any = None
    calibration: Any = None
    geolocation: Any = None
    aperture_azimuth: Any = None
    aperture_bearing: Any = None

    @property
    def moment(self) -> tuple[float, float] | None:
        """The POSIX time of its first sample and that time's precision, in seconds, if given."""
        with contextlib.suppress(InputError, TypeError):
            if digits := re.search(r"(?::\d\d|\d{6})[.,](\d+)", self.datetime):
                return posix_time(self.datetime), 10.0 ** -len(digits[1])
            to_minutes = re.search(r"^[^:]*:\d\d(?!:)", self.datetime)
            return posix_time(self.datetime), 60.0 if to_minutes else 1.0
        return None

    @property
    def heading_deg(self) -> float | None:
        """The compass bearing of the boresight, which is +x, if given."""
        bearing = self.aperture_bearing if isinstance(self.aperture_bearing, dict) else {}
        both = self.aperture_azimuth, bearing.get("azimuth")
        return next((float(each) for each in both if isinstance(each, int | float)), None)


def _site(point: Any) -> Site | None:
    """The site of a GeoJSON point, if it is one."""
    with contextlib.suppress(InputError, TypeError, LookupError):
        return checked_site(point["coordinates"][1], point["coordinates"][0])
    return None


class _Meta(msgspec.Struct, rename={"about": "global"}):
    about: _Global
    captures: list[_Capture] = []


class _Stream(msgspec.Struct):
    name: str


class _Collection(msgspec.Struct, rename=_key):
    streams: list[_Stream | Annotated[list[str], msgspec.Meta(min_length=1)]] = []
    element_geometry: list[_Element] | None = None


class _CollectionFile(msgspec.Struct):
    collection: _Collection


@dataclass(frozen=True)
class Stretch:
    """The samples from `start` to `end` of the original stream, which begin at byte `at`."""

    start: int
    end: int
    at: int
    carrier_hz: float | None
    phase_deg: float
    calibrating: bool


class Recording:
    """One pair of metadata and data files. `epoch_s` is the POSIX time of the stream's sample 0.

    Time stamps are too coarse to align channels, so all recordings of a collection take their gaps
    from one `leader`. `doubts` and `losses` are warnings about the times; `losses` are those that
    may hide a gap.
    """

    def __init__(
        self, files: SigmfFiles, path: Path, rate_hz: float | None, leader: "Recording | None"
    ) -> None:
        self._files, self.name = files, path.name
        meta = parse_json(files.text(path), _Meta, f"{self.name} is not valid SigMF")
        self.about = about = meta.about
        if not _DATATYPE.fullmatch(about.datatype):
            raise InputError(f"{self.name} has the unknown core:datatype {about.datatype!r}")
        self.format = SampleFormat.parse(about.datatype)
        self._step = self.format.size * about.num_channels
        data = path.parent / Path(about.dataset).name if about.dataset else path.with_suffix(DATA)
        self._file, size = files.open(data)
        captures = meta.captures or [_Capture()]
        self.points = points_of(captures[0].element_geometry) or about.positions_m
        self._rate_hz = rate_hz or about.sample_rate
        self.doubts: list[str] = []
        stated = captures[0].heading_deg
        self.heading_deg = about.heading_deg if stated is None else stated
        self.site = _site(captures[0].geolocation) or _site(about.geolocation)
        if len({capture.heading_deg for capture in captures} - {None}) > 1:
            self.doubts.append(f"the array of {self.name} turns; bearings use its first heading")
        self.losses: list[str] = []
        self._pauses: dict[int, int] = leader._pauses if leader else self._find_pauses(captures)
        self.epoch_s: float | None = None
        self.stretches, self.spare_bytes = self._stretches(captures, size - about.trailing_bytes)

    def _find_pauses(self, captures: list[_Capture]) -> dict[int, int]:
        """The samples that the time stamps show to be missing before each `sample_start`."""
        pauses: dict[int, int] = {}
        if not (rate_hz := self._rate_hz):
            return pauses
        last = None
        for capture in captures:
            at, indexed = capture.sample_start, capture.global_index is not None
            stamp = f"{self.name}: the time {str(capture.datetime)[:40]!r} at sample {at:,}"
            notes = self.doubts if indexed or len(captures) == 1 else self.losses
            if (moment := capture.moment) is None:
                if capture.datetime not in (None, ""):
                    notes.append(
                        f"{stamp} cannot be read, so it shows no gap; "
                        "write core:datetime like 2024-01-31T12:00:00Z"
                    )
                continue
            if last is not None:
                before, before_s, precision_s = last
                held_s = (at - before.sample_start) / rate_hz
                missing_s = moment[0] - before_s - held_s
                slack_s = max(moment[1], precision_s) + _JITTER_S + _CLOCK_DRIFT * held_s
                if missing_s > slack_s:
                    pauses[at] = min(round(missing_s * rate_hz), 1 << 60)
                    counted = (capture.global_index or 0) - (before.global_index or 0)
                    if indexed and counted == at - before.sample_start:
                        self.doubts.append(f"{stamp} shows a gap, but core:global_index rules")
                elif missing_s < -slack_s:
                    # Some writers copy the first time into every capture, which shows no break.
                    (self.doubts if moment[0] == before_s else notes).append(
                        f"{stamp} lies {-missing_s:.3f} s before the end of the capture before "
                        "it; they are joined as they stand. Check core:datetime and the rate"
                    )
            last = capture, *moment
        return pauses

    def _stretches(self, captures: list[_Capture], size: int) -> tuple[list[Stretch], int]:
        """Each capture's stretch, and the bytes left after the last sample; negative if cut off."""
        starts = [capture.sample_start for capture in captures]
        if starts != sorted(starts):
            raise InputError(f"the captures of {self.name} are not in order")
        offset = self.about.offset * (starts[0] >= self.about.offset)  # some count from the file
        stretches: list[Stretch] = []
        headers, shift, carrier_hz = 0, 0, None
        for capture, following in zip(captures, [*starts[1:], None], strict=True):
            headers += capture.header_bytes
            at = headers + (capture.sample_start - offset) * self._step
            count = max(size - at, 0) // self._step
            count = count if following is None else min(count, following - capture.sample_start)
            if capture.global_index is not None:
                stated = capture.global_index - capture.sample_start
                if stretches and stated < shift:
                    self.losses.append(
                        f"{self.name}: core:global_index runs backwards at sample "
                        f"{capture.sample_start:,}; the captures are joined as they stand"
                    )
                shift = max(stated, shift) if stretches else stated
            else:
                shift += self._pauses.get(capture.sample_start, 0)
            start, carrier_hz = capture.sample_start + shift, capture.frequency or carrier_hz
            if self.epoch_s is None and self._rate_hz and (moment := capture.moment):
                self.epoch_s = moment[0] - start / self._rate_hz
            about = carrier_hz, capture.phase_offset, capture.calibration is not None
            stretches.append(Stretch(start, start + count, at, *about))
        return stretches, size - at - count * self._step

    def read(self, stretch: Stretch, start: int, count: int) -> Array:
        """Samples (count, channel) of a stretch, with its phase offset taken out."""
        with self._files.reading():
            self._file.seek(stretch.at + (start - stretch.start) * self._step)
            raw = self._file.read(count * self._step)
            if len(raw) < count * self._step:
                raise EOFError(f"the data of {self.name} ends early")
        data = self.format.decode(raw, self.about.num_channels)
        if stretch.phase_deg and self.format.iq:
            with np.errstate(all="ignore"):
                data *= np.complex64(np.exp(-1j * np.radians(stretch.phase_deg)))
        return data


def points_of(elements: list[_Element] | None) -> list[Point] | None:
    """The spatial extension's positions, if all are known."""
    points = [element.point for element in elements or () if element.point]
    return points if elements and len(points) == len(elements) else None


def open_recordings(
    files: SigmfFiles, path: Path, rate_hz: float | None
) -> tuple[list[Recording], list[Point] | None]:
    """The recordings that `path` stands for, in channel order, and their array if it is given."""
    names, shared = [path], None
    if files.archived:
        names = [Path(name) for name in files.members if name.endswith(COLLECTION)]
        names = names or sorted(Path(name) for name in files.members if name.endswith(META))
    elif path.suffix != COLLECTION:
        names = [path.with_suffix(META)]
    listed = len(names) == 1 and names[0].suffix == COLLECTION
    if listed:
        complaint = f"{names[0].name} is not a valid SigMF collection"
        collection = parse_json(files.text(names[0]), _CollectionFile, complaint).collection
        streams = [s.name if isinstance(s, _Stream) else s[0] for s in collection.streams]
        names = [_member(files, names[0].parent, stream) for stream in streams]
        shared = points_of(collection.element_geometry)
    if not 0 < len(names) <= 512:
        raise InputError(f"{path.name} has {len(names)} recordings; 1 to 512 are read")
    first = Recording(files, names[0], rate_hz, None)
    recordings = [first, *(Recording(files, name, rate_hz, first) for name in names[1:])]
    if len({r.about.channel_index for r in recordings} - {None}) == len(recordings):
        recordings.sort(key=lambda recording: recording.about.channel_index or 0)
    elif len(recordings) > 1 and not listed:
        raise InputError(
            f"{path.name} holds {len(recordings)} recordings, and no collection that says they "
            "are one array's; unpack it, and open one"
        )
    width = sum(recording.about.num_channels for recording in recordings)
    own = [point for recording in recordings for point in recording.points or ()]
    fitting = (p for p in (own, recordings[0].points, shared) if p and len(p) == width)
    return recordings, next(fitting, None)


def _member(files: SigmfFiles, folder: Path, stream: str) -> Path:
    """A stream's metadata, which lies beside its collection or in a folder of its own name."""
    base = Path(stream).name.removesuffix(META)
    places = [folder / (base + META), folder / base / (base + META), folder / (stream + META)]
    return next((place for place in places if files.has(place)), places[0])

"""SigMF recordings with interleaved channels."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np

from rtfield._text import read_text
from rtfield.errors import InputError
from rtfield.flow import Samples, setting

from .files import existing
from .playback import Playback
from .samples import MAX_RATE_HZ, SampleSource

_DATATYPE = re.compile(r"([rc])(f32|f64|[iu]32|[iu]16|[iu]8)(?:_(le|be))?")

Index = Annotated[int, msgspec.Meta(ge=0, le=1 << 62)]
Positive = Annotated[float, msgspec.Meta(gt=0)]


def _core(name: str) -> str:
    return f"rtfield:{name}" if name in ("positions_m", "speed") else f"core:{name}"


class _Global(msgspec.Struct, rename=_core):
    datatype: str
    sample_rate: Annotated[float, msgspec.Meta(gt=0, le=MAX_RATE_HZ)] | None = None
    num_channels: Annotated[int, msgspec.Meta(ge=1, le=1 << 16)] = 1
    trailing_bytes: Index = 0
    positions_m: list[tuple[float, float, float]] | None = None
    speed: Positive | None = None


class _Capture(msgspec.Struct, rename=_core):
    sample_start: Index = 0
    global_index: Index | None = None
    frequency: float | None = None
    header_bytes: Index = 0


class _Meta(msgspec.Struct, rename={"about": "global"}):
    about: _Global
    captures: list[_Capture] = []


class SigmfFile(SampleSource, Playback[Samples]):
    """Read a SigMF recording. A jump in `core:global_index` is a gap."""

    rate_hz: float | None = setting(None, "samples a second; the file's", above=0, most=MAX_RATE_HZ)
    frequency_hz: float | None = setting(
        None, "the carrier of complex samples; the file's", above=0
    )

    def start(self) -> None:
        """Read the metadata."""
        meta_path = existing(str(Path(self.path).with_suffix(".sigmf-meta")))
        self._data, self._name = existing(str(meta_path.with_suffix(".sigmf-data"))), meta_path.name
        try:
            meta = msgspec.json.decode(read_text(meta_path), type=_Meta)
        except (msgspec.DecodeError, RecursionError) as error:
            raise InputError(f"{self._name} is not valid SigMF: {error}") from None
        self._about, self._captures = meta.about, meta.captures or [_Capture()]
        if not (form := _DATATYPE.fullmatch(meta.about.datatype)):
            raise InputError(f"{self._name} has the unknown core:datatype {meta.about.datatype!r}")
        if meta.about.trailing_bytes or any(capture.header_bytes for capture in self._captures):
            raise InputError(f"{self._name} describes a non-conforming dataset, which is not read")
        starts = [capture.sample_start for capture in self._captures]
        if starts != sorted(starts):
            raise InputError(f"the captures of {self._name} are not in order")
        self._complex = form[1] == "c"
        self._dtype = np.dtype(
            f"{'>' if form[3] == 'be' else '<'}{form[2][0]}{int(form[2][1:]) // 8}"
        )
        self._values = meta.about.num_channels * (1 + self._complex)
        self._count = self._data.stat().st_size // (self._values * self._dtype.itemsize)
        self._tune(self._captures[0])
        self._lasts(self._count / self._blank.rate_hz)

    def process(self) -> Iterator[Samples | None]:
        """Each capture's samples."""
        return self._play()

    def _tune(self, capture: _Capture) -> None:
        about = self._about
        rate_hz, carrier_hz = (
            self.rate_hz or about.sample_rate,
            self.frequency_hz or capture.frequency,
        )
        if not rate_hz:
            raise InputError(f"{self._name} has no core:sample_rate; pass --sample-rate")
        if self._complex and not carrier_hz:
            raise InputError(f"{self._name} has no core:frequency; pass --frequency")
        self._describe(
            self._name, about.num_channels, rate_hz, carrier_hz if self._complex else None
        )
        self._fill_in(about.positions_m, about.speed)

    def _read(self) -> Iterator[Samples]:
        first, shift = self._captures[0], -self._captures[0].sample_start
        ends = [*(capture.sample_start for capture in self._captures[1:]), self._count]
        with self._data.open("rb") as file:
            for capture, end in zip(self._captures, ends, strict=True):
                if capture.frequency is not None:
                    self._tune(capture)
                if capture.global_index is not None:
                    since = capture.global_index - (first.global_index or first.sample_start)
                    shift = max(since - capture.sample_start, shift)
                end = min(end, self._count)
                wanted = int(self.offset_s * self._blank.rate_hz) - shift
                begin = min(max(capture.sample_start, wanted), end)
                file.seek(begin * self._values * self._dtype.itemsize)
                for start in range(begin, end, self._chunk) or [end]:
                    raw = np.fromfile(
                        file, self._dtype, min(self._chunk, end - start) * self._values
                    )
                    data = raw.astype(np.float32).reshape(-1, self._values)
                    if self._dtype.kind != "f":
                        data = data / 2.0 ** (8 * self._dtype.itemsize - 1) - (
                            self._dtype.kind == "u"
                        )
                    yield self._frame(
                        data.view(np.complex64) if self._complex else data, start + shift
                    )

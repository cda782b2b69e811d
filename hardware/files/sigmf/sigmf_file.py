"""SigMF recordings, collections and archives."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rtfield.array.responses.plain_data import from_json
from rtfield.errors import InputError
from rtfield.flow import Samples

from ...playback import Playback
from ...samples import BareSource
from .sigmf_files import SigmfFiles
from .sigmf_recording import Stretch, open_recordings


class SigmfFile(BareSource, Playback[Samples]):
    """Read a SigMF recording, collection or archive. A jump in its index or time is a gap."""

    _files = None

    def start(self) -> None:
        """Read the metadata."""
        path = Path(self.path)
        self._name, self._files = path.name, SigmfFiles(path)
        self._recordings, self._points = open_recordings(self._files, path, self.rate_hz)
        first = self._recordings[0]
        for other in self._recordings:
            if (other.about.sample_rate, other.format.iq) != (
                first.about.sample_rate,
                first.format.iq,
            ):
                raise InputError(f"{other.name} and {first.name} differ in sample rate or in kind")
            for doubt in other.doubts[:1]:  # every capture may have the same fault
                self.warn(doubt)
            for loss in other.losses[:1]:
                self.warn_of_loss(loss)
            if other.spare_bytes:
                self.warn_of_loss(
                    f"the data of {other.name} is cut off, or its type or channels are wrong"
                )
        self._origin = min(recording.stretches[0].start for recording in self._recordings)
        self._end = max(recording.stretches[-1].end for recording in self._recordings)
        self._shared = list(_shared([recording.stretches for recording in self._recordings]))
        if not self._shared:
            raise InputError(f"{self._name} holds no samples that all its channels share")
        signal = [span for span in self._shared if not any(s.calibrating for s in span[2])]
        if not signal:
            self.warn(
                f"all of {self._name} is marked as a calibration signal, and is read as it is"
            )
        elif len(signal) < len(self._shared):
            self.warn(f"the calibration captures of {self._name} are left out, and count as lost")
        self._shared = signal or self._shared
        self._retune(self._shared[0][2])
        self._lasts((self._end - self._origin) / self._blank.rate_hz)

    def _files_read(self) -> list[str | Path]:
        opened: list[Path] = []
        with contextlib.suppress(InputError), SigmfFiles(path := Path(self.path)) as files:
            opened = files.opened
            open_recordings(files, path, self.rate_hz)
        return [*super()._files_read(), *opened]

    def process(self) -> Iterator[Samples | None]:
        """Each capture's samples."""
        return self._play()

    def _retune(self, stretches: list[Stretch]) -> None:
        about = self._recordings[0].about
        width = sum(recording.about.num_channels for recording in self._recordings)
        self._carriers = {stretch.carrier_hz for stretch in stretches} - {None}
        iq, carriers = self._recordings[0].format.iq, sorted(filter(None, self._carriers))
        if iq and carriers and carriers[-1] - carriers[0] > 1e-6 * abs(carriers[0]):
            raise InputError(f"the recordings of {self._name} are tuned to different frequencies")
        self._tune(self._name, width, iq, about.sample_rate, carriers[0] if carriers else None)
        sensors: Any = self._points
        if about.model is not None and sensors is not None and self.array is None:
            sensors = from_json(np.array(sensors), about.model)
        self._fill_in(sensors, about.speed, about.seen_from, about.facing)
        if (epoch_s := self._recordings[0].epoch_s) is not None:
            epoch_s += self._origin / self._blank.rate_hz
        self._place(self._recordings[0].heading_deg, self._recordings[0].site, epoch_s)

    def _read(self) -> Iterator[Samples]:
        wanted = int(self.offset_s * self._blank.rate_hz) + self._origin
        if self._shared[0][0] > self._origin:  # some channels begin later, and the rest is lost
            yield self._nothing(0)
        for begin, end, stretches in self._shared:
            if self._carriers != {stretch.carrier_hz for stretch in stretches} - {None}:
                self._retune(stretches)
            for start in range(max(begin, wanted), end, self._chunk):
                count, pairs = (
                    min(self._chunk, end - start),
                    zip(self._recordings, stretches, strict=True),
                )
                parts = [recording.read(stretch, start, count) for recording, stretch in pairs]
                yield self._frame(np.hstack(parts), start - self._origin)
        if self._end > self._shared[-1][1]:
            yield self._nothing(self._end - self._origin)

    def close(self) -> None:
        """Close the files."""
        if self._files is not None:
            self._files.close()


def _shared(recordings: list[list[Stretch]]) -> Iterator[tuple[int, int, list[Stretch]]]:
    """The spans for which every recording has samples, each with the stretches that hold them."""
    streams = [iter(stretches) for stretches in recordings]
    now = [next(stream) for stream in streams]
    while True:
        start, end = max(s.start for s in now), min(s.end for s in now)
        if start < end:
            yield start, end, list(now)
        for index, stream in enumerate(streams):
            if now[index].end == end:
                if (following := next(stream, None)) is None:
                    return
                now[index] = following

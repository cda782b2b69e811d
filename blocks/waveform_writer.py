"""A sink that saves one channel for each source."""

import contextlib
import tempfile
from pathlib import Path

import msgpack
import numpy as np

from rtfield._output import writing
from rtfield.errors import InputError
from rtfield.flow import Samples, Waveforms

from .record import WRITERS, Record


class WaveformWriter(Record):
    """Write one channel for each source of the run, in the summary's order, to .wav or .sigmf-meta.

    The sources are known only at the end, so until then the frames wait in a temporary file
    beside it. With no source there is one silent channel.
    """

    def start(self) -> None:
        """Check the path."""
        self._spool = None
        self._latest: Waveforms | None = None
        if Path(self.path).suffix.lower() not in WRITERS.keys() - {".mcap"}:
            raise InputError(f"cannot write {self.path}; end its name with .wav or .sigmf-meta")
        super().start()
        self._spool = tempfile.TemporaryFile(dir=self._path.parent)  # noqa: SIM115

    def process(self, waveforms: Waveforms) -> None:  # type: ignore[override]
        """Set a frame aside."""
        assert self._spool is not None
        self._latest, data = waveforms, waveforms.data
        with writing(self._path):
            self._spool.write(
                msgpack.packb([waveforms.start, len(data), waveforms.ids, data.tobytes()])
            )

    def finish(self) -> None:
        """Gather each source's pieces into its channel."""
        if (latest := self._latest) is not None and self._spool is not None:
            with writing(self._path):
                self._spool.seek(0)
            for start, count, ids, raw in msgpack.Unpacker(self._spool, max_buffer_size=1 << 30):
                pieces = np.frombuffer(raw, latest.data.dtype).reshape(count, len(ids))
                data = np.zeros((count, max(len(latest.kept), 1)), pieces.dtype)
                for channel, number in enumerate(latest.kept):
                    if number in ids:
                        data[:, channel] = pieces[:, ids.index(number)]
                super().process(Samples.following(latest, data=data, start=start))
        super().finish()

    def close(self) -> None:
        """Remove the temporary file."""
        if self._spool is not None:
            with contextlib.suppress(OSError):
                self._spool.close()
            super().close()

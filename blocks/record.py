"""A sink that records any edge."""

import contextlib
from typing import Any, BinaryIO

from rtfield._output import writable, writing
from rtfield.errors import InputError
from rtfield.flow import REQUIRED, Block, Frame, Samples, setting
from rtfield.flow.recording import McapWriter

from .sample_writers import MAX_WAV_GAPS, SigmfWriter, WavWriter

WRITERS: dict[str, Any] = {
    ".mcap": McapWriter,
    ".wav": WavWriter,
    ".rf64": WavWriter,
    ".sigmf-meta": SigmfWriter,
    ".sigmf-data": SigmfWriter,
}


class Record(Block):
    """Record a stream: any to .mcap, and samples also to .wav or .sigmf-meta.

    Each frame is handed to the operating system at once, so a killed recorder loses only the
    frames that had yet to reach it.
    """

    path: str = setting(REQUIRED, "the file, whose extension sets the format", file=True)
    overwrite: bool = setting(False, "whether to replace a recording that is there")
    queue_ms: float = 30_000.0

    restartable = False
    fixed_settings = ("path", "overwrite")

    def start(self) -> None:
        """Check the path. The file is made when the first frame comes."""
        self._file: BinaryIO | None = None
        self._writer: McapWriter | WavWriter | SigmfWriter | None = None
        self._path = path = writable(self.path)
        if path.suffix.lower() not in WRITERS:
            raise InputError(
                f"cannot record to {path.name}; end its name with .mcap, .wav or .sigmf-meta"
            )
        self._kind, paths = WRITERS[path.suffix.lower()], [path]
        if self._kind is SigmfWriter:
            self._path, _ = paths = [
                path.with_suffix(end) for end in (".sigmf-data", ".sigmf-meta")
            ]
        for taken in paths:
            writable(taken, self.overwrite)

    def prepare(self, frame: Frame) -> None:
        """Refuse what the format cannot hold."""
        if self._kind is not McapWriter and not isinstance(frame, Samples):
            raise InputError(f"{self._path.name} cannot hold {type(frame).__name__}; use .mcap")
        if (
            self._kind is WavWriter
            and isinstance(frame, Samples)
            and (frame.data.dtype.kind == "c" or frame.rate_hz % 1)
        ):
            raise InputError(
                "WAV holds real samples at a whole number of Hz; use .sigmf-meta or .mcap"
            )

    def process(self, frame: Frame) -> None:
        """Write a frame."""
        with writing(self._path, self._kept):
            if self._writer is None:
                self._file = self._path.open("wb" if self.overwrite else "xb")
                self._writer, self._began = self._kind(self._file, frame), frame.time
            self._kept_s = frame.time - self._began
            self._writer.write(frame)  # type: ignore[arg-type]
        if isinstance(self._writer, WavWriter) and self._writer.unlisted:
            self.warn(
                f"{self._path.name} can list only {MAX_WAV_GAPS} gaps; later ones are plain zeros"
            )

    def finish(self) -> None:
        """Complete the file."""
        if self._writer is None or self._file is None:
            self.warn(f"nothing came, so {self._path.name} was not written")
            return
        with writing(self._path, self._kept):
            self._writer.finish()
            self._file.close()

    def close(self) -> None:
        """Close the file, whose failure to take its last bytes has already been reported."""
        if self._file is not None:
            with contextlib.suppress(OSError):
                self._file.close()

    def _kept(self) -> str:
        return f"; its first {self._kept_s:.1f} s are kept" if self._writer else ""

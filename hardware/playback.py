"""Replaying a file from an offset, and in a loop."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Generic, TypeVar

from rtfield.errors import InputError
from rtfield.flow import REQUIRED, Block, Frame, Samples, setting

Played = TypeVar("Played", bound=Frame)


class Playback(Block, ABC, Generic[Played]):
    """A source that reads a file. Times are the recording's own, and run on through a loop."""

    path: str = setting(REQUIRED, "the file", file=True)
    offset_s: float = setting(0.0, "how far into it to start", least=0, most=1e12)
    loop: bool = setting(False, "whether to go back to the offset at its end")

    @abstractmethod
    def _read(self) -> Iterator[Played | None]:
        """Yield one pass over the file, which may skip to the offset; `None` while waiting."""

    def _lasts(self, seconds: float) -> None:
        """Set the stream's length from the recording's. A loop has none."""
        self.length_s = 0.0 if self.loop else max(seconds - self.offset_s, 0.0)

    def _play(self, origin_s: float = 0.0) -> Iterator[Played | None]:
        """Yield every pass of a recording that begins at `origin_s`; `None` while seeking."""
        shift_s = 0.0
        while True:
            first = last = None
            for whole in self._read():
                if (frame := whole and whole.since(origin_s + self.offset_s)) is not None:
                    first, before, last = first or frame, last or frame, frame
                if self.length_s and isinstance(frame, Samples):
                    frame = frame.following(frame, length_s=self.length_s)
                yield frame.later(shift_s) if frame and shift_s else frame
            if first is None or last is None:
                if self.offset_s:
                    raise InputError(f"{self.path} ends before the offset of {self.offset_s:g} s")
                return
            lap_s = last.time - first.time + (last.seconds or last.time - before.time)
            if not self.loop or not lap_s > 0:
                return
            shift_s += lap_s

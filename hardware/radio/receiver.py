"""What the receivers of a radio's stream have in common."""

import time
from collections.abc import Iterator

from rtfield._types import Array
from rtfield.flow import Samples

from ..samples import SampleSource

TICK_S = 0.02

_SLACK_S = 10.0  # A reported loss that exceeds the elapsed time by more than this is not believed.


class Receiver(SampleSource):
    """Numbers a live stream's samples through losses, retunes and the sender's restarts."""

    live = True

    _end_s = 0.0
    _last_received: float | None = None

    def _frames(
        self, data: Array, missed: int | None, ended_s: float | None = None
    ) -> Iterator[Samples]:
        """Frames of `data`, after `missed` lost samples. If None, the clock estimates the loss.

        `ended_s` is the POSIX time of the last sample, if the sender says.
        """
        now, rate_hz = time.monotonic(), self._blank.rate_hz
        elapsed_s = 0.0 if self._last_received is None else now - self._last_received
        if self._last_received is None:
            missed = 0
        elif missed is None or not 0 <= missed <= (elapsed_s + _SLACK_S) * rate_hz:
            missed = max(round(elapsed_s * rate_hz) - len(data), 1)
        start = round(self._end_s * rate_hz) + missed
        self._last_received, self._end_s = now, (start + len(data)) / rate_hz
        if ended_s and self._blank.epoch_s is None:
            self._blank = Samples.following(self._blank, epoch_s=ended_s - self._end_s)
        for at in range(0, len(data), self._chunk):
            yield self._frame(data[at : at + self._chunk], start + at, now)

"""What the receivers of a radio's stream have in common."""

import time
from collections.abc import Iterator

from rtfield._types import Array
from rtfield.flow import Samples

from ..samples import SampleSource

TICK_S = 0.02

_SLACK_S = 10.0  # by which a sender's count may outrun the clock before it is doubted


class Receiver(SampleSource):
    """Numbers a live stream's samples through losses, retunes and the sender's restarts."""

    live = True

    _end_s = 0.0
    _heard: float | None = None

    def _frames(self, data: Array, missed: int | None) -> Iterator[Samples]:
        """Samples that come after `missed` lost ones; if that is not known, the clock tells."""
        now, rate_hz = time.monotonic(), self._blank.rate_hz
        away_s = 0.0 if self._heard is None else now - self._heard
        if self._heard is None:
            missed = 0
        elif missed is None or not 0 <= missed <= (away_s + _SLACK_S) * rate_hz:
            missed = max(round(away_s * rate_hz) - len(data), 1)
        start = round(self._end_s * rate_hz) + missed
        self._heard, self._end_s = now, (start + len(data)) / rate_hz
        for at in range(0, len(data), self._chunk):
            yield self._frame(data[at : at + self._chunk], start + at, now)

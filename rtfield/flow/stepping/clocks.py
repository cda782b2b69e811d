"""Fan-in for streams that share no sample clock: one frame at a time, on a common clock."""

import math
from collections.abc import Callable
from dataclasses import replace

from ..transport.inlet import Inlet
from ..transport.links import Arrival
from .align import Aligner

_FORSAKEN_S, _FORSAKEN_FRAMES = 5.0, 3
"""Live, once a stream has ended, the rest are given up when all are silent for both of these."""


class Merger(Aligner):
    """Gives one inlet's frame, with `None` for the others.

    Frames that know their `epoch_s` are moved to a common one, the earliest at the start. The rest
    keep their times. A replay gives frames in the order of those times, and so waits for an empty
    inlet until it ends. A live run gives them as they come, and drops none for being late.
    """

    def __init__(self, inlets: list[Inlet], live: bool, clock: Callable[[], float]) -> None:
        super().__init__(inlets, [], None if live else 0.0, in_step=False)
        self._live, self._clock = live, clock
        self._epoch_s: float | None = None
        self._forsaken_at = math.inf

    @property
    def exhausted(self) -> bool:
        """Whether nothing is left to give, and every input has ended or been given up."""
        ended = [inlet.ended for inlet in self._inlets]
        over = all(ended) or (self._live and any(ended) and self._clock() > self._forsaken_at)
        return over and not any(inlet.waiting for inlet in self._inlets)

    def take(self) -> list[Arrival | None] | None:
        """The next frame, if it is known which that is. Its credit is returned here."""
        ready = [inlet for inlet in self._inlets if inlet.waiting]
        if not ready or not (self._live or all(i.waiting or i.ended for i in self._inlets)):
            for inlet in ready:
                if inlet.edge.rejoins:
                    self._unblock(inlet)
            return None
        if self._epoch_s is None:
            epochs = (getattr(inlet.waiting[0].frame, "epoch_s", None) for inlet in ready)
            self._epoch_s = min((each for each in epochs if each is not None), default=None)
        first = min(ready, key=lambda inlet: self._time(inlet.waiting[0]))
        first.release(arrival := first.waiting.popleft())
        frame = arrival.frame
        if getattr(frame, "epoch_s", None) not in (None, self._epoch_s):
            moved = {"time": self._time(arrival), "epoch_s": self._epoch_s}
            arrival.frame = replace(frame, **moved)  # type: ignore[arg-type]
        patience_s = max(_FORSAKEN_S, _FORSAKEN_FRAMES * getattr(frame, "span_s", 0.0))
        self._forsaken_at = self._clock() + patience_s
        return [arrival if inlet is first else None for inlet in self._inlets]

    def _time(self, arrival: Arrival) -> float:
        epoch_s: float | None = getattr(arrival.frame, "epoch_s", None)
        shift_s = 0.0 if epoch_s is None or self._epoch_s is None else epoch_s - self._epoch_s
        return arrival.frame.time + shift_s

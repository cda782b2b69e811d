"""Fan-in for `*streams` ports: inputs cut to the same samples, with a deadline for late ones."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from rtfield.errors import InputError

from ..block import Block, ports_of
from ..frames.samples import Samples
from ..transport.inlet import Inlet
from ..transport.links import Arrival
from .align import SAME_TIME_S, Aligner
from .clocks import Merger


def aligner_for(
    block: Block, inlets: list[Inlet], live: bool, clock: Callable[[], float] = time.monotonic
) -> Aligner:
    """Return the aligner that suits a block's ports."""
    if block._own_clocks:
        return Merger(inlets, live, clock)
    ports = ports_of(type(block))
    sampled = all(issubclass(kind, Samples) for kind in ports.inputs.values())
    if ports.rest or (block.in_step and sampled and len(inlets) > 1 and not ports.sequences):
        needed = len(inlets) if block.in_step else len(ports.inputs) - 1
        # Where every input is needed, giving up on one would gain nothing.
        deadline_s = math.inf if block.in_step else block.deadline_s
        return Peers(inlets, needed, deadline_s if live else None, clock)
    sequences = [
        i for i, port in zip(inlets, ports.inputs, strict=False) if port in ports.sequences
    ]
    return Aligner(inlets, sequences, None if live else block.lookahead_s, block.in_step)


class Peers(Aligner):
    """Gives, for each time in turn, every inlet's frame of that time, or `None`.

    Samples given together are cut to the same start and length. A time is skipped if any of the
    first `needed` inlets lacks it. A replay waits for an empty inlet until it ends. A live run
    waits for `deadline_s`, and then not again until that inlet resumes. Frames that arrive after
    their time has been given count as unmatched.
    """

    def __init__(
        self, inlets: list[Inlet], needed: int, deadline_s: float | None, clock: Callable[[], float]
    ) -> None:
        super().__init__(inlets, [], 0.0 if deadline_s is None else None, in_step=False)
        self._needed, self._deadline_s, self._clock = needed, deadline_s, clock
        self._silent: set[Inlet] = set()
        self._done_s = -math.inf

    @property
    def exhausted(self) -> bool:
        """Whether every input has ended, and nothing is left to give."""
        return all(inlet.ended and not inlet.waiting for inlet in self._inlets)

    def take(self) -> list[Arrival | None] | None:
        """The next set of frames, if it is complete. Their credits are returned here."""
        while (heads := self._heads()) and self._settled(heads):
            given = self._cut(heads) if self._sampled(heads) else self._earliest(heads)
            if all(inlet in given for inlet in self._inlets[: self._needed]):
                return [given.get(inlet) for inlet in self._inlets]
            self.unmatched += 1
        for inlet in self._inlets:
            # Live, a producer must not lose frames while another is waited for.
            if inlet.waiting and (inlet.edge.rejoins or self._deadline_s is not None):
                self._unblock(inlet)
        return None

    def discard(self) -> None:
        """Forget the rehearsal's frames."""
        super().discard()
        self._done_s = -math.inf
        self._silent.clear()

    def _heads(self) -> dict[Inlet, Arrival]:
        """Return each inlet's next frame, after dropping samples that arrived too late."""
        for inlet in self._inlets:
            if inlet.waiting:
                self._silent.discard(inlet)
            while inlet.waiting and self._deadline_s is not None:
                head = inlet.waiting[0]
                if (frame := head.frame).time >= self._done_s - SAME_TIME_S:
                    break
                self.unmatched += 1
                late = round((self._done_s - frame.time) * getattr(frame, "rate_hz", 0))
                if isinstance(frame, Samples) and late < len(frame.data):
                    head.frame = replace(_part(frame, late, None), gap=True)
                    break
                inlet.release(inlet.waiting.popleft())
        return {inlet: inlet.waiting[0] for inlet in self._inlets if inlet.waiting}

    def _settled(self, heads: dict[Inlet, Arrival]) -> bool:
        self.patience_s = math.inf
        awaited = {i for i in self._inlets if not (i in heads or i.ended)} - self._silent
        if not awaited or self._deadline_s is None:
            return not awaited
        left_s = min(head.sent for head in heads.values()) + self._deadline_s - self._clock()
        if left_s > 0:
            self.patience_s = left_s
            return False
        self._silent |= awaited
        return True

    def _sampled(self, heads: dict[Inlet, Arrival]) -> bool:
        frames = [head.frame for head in heads.values() if isinstance(head.frame, Samples)]
        if len(rates := {frame.rate_hz for frame in frames}) > 1:
            if self._needed == len(self._inlets):  # `in_step` inputs are paired by time instead
                return False
            low, high = min(rates), max(rates)
            raise InputError(
                f"its inputs must have one rate, not {low:.10g} and {high:.10g} Hz; resample one"
            )
        return len(frames) == len(heads)

    def _earliest(self, heads: dict[Inlet, Arrival]) -> dict[Inlet, Arrival]:
        self._done_s = min(head.frame.time for head in heads.values())
        due = {i: h for i, h in heads.items() if not h.frame.time > self._done_s + SAME_TIME_S}
        for inlet in due:
            inlet.release(inlet.waiting.popleft())
        return due

    def _cut(self, heads: dict[Inlet, Arrival]) -> dict[Inlet, Arrival]:
        """The samples from the earliest start, up to where any input begins or runs out."""
        frames = {i: head.frame for i, head in heads.items() if isinstance(head.frame, Samples)}
        start = min(frame.start for frame in frames.values())
        length = min(frame.start - start or len(frame.data) for frame in frames.values())
        due = {}
        for inlet, frame in frames.items():
            if frame.start == start:
                due[inlet] = replace(heads[inlet], frame=_part(frame, 0, length), owed=False)
                self._done_s = (start + length) / frame.rate_hz
                if length < len(frame.data):
                    heads[inlet].frame = _part(frame, length, None)
                else:
                    inlet.release(inlet.waiting.popleft())
        return due


def _part(frame: Samples, begin: int, end: int | None) -> Samples:
    return frame._part(begin, end, gap=frame.gap and not begin)

"""Joining a live source's small frames until a result is due.

A block that is woken for a few samples spends most of its time refilling the CPU's caches. Joining
delays no result: a frame leaves as soon as it holds the samples that complete one.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ..._types import Array
from ..frames.base import Frame
from ..frames.samples import Samples

_MOST_BYTES = 1 << 15
"""The largest joined frame. A larger one would take long enough to process to delay its result."""
_MOST_S = 0.125
"""The longest joined frame, so that a dead channel or a new setting still shows promptly."""
_MAY_DIFFER = frozenset({"data", "reference", "start", "time", "captured"})
"""The fields in which frames that are joined need not agree."""


def gathered(
    frames: Iterable[Frame | None], next_need: Callable[[float], float]
) -> Iterator[Frame | None]:
    """The same stream in larger frames. `next_need(t)` is when a result is next due, from t on."""
    held: list[Samples] = []
    due_s = 0.0
    try:
        for frame in frames:
            if held and not (isinstance(frame, Samples) and _follows(frame, held[-1])):
                yield _joined(held)
            if not isinstance(frame, Samples):
                yield frame
                continue
            if not held:
                sample_s = 1 / frame.rate_hz
                due_s = min(next_need(frame.time + sample_s / 2), frame.time + _MOST_S)
                due_s -= sample_s / 2
            if frame.end >= due_s or (len(held) + 2) * frame.data.nbytes > _MOST_BYTES:
                held.append(frame)
                yield _joined(held)
            else:  # a copy, as the source may fill its buffer again
                held.append(frame.following(frame, gap=frame.gap, **_rows([frame])))
    except Exception:  # what came before a source's error still counts
        if held:
            yield _joined(held)
        raise
    if held:
        yield _joined(held)


def _follows(frame: Samples, before: Samples) -> bool:
    """Whether `frame` continues `before` with no gap and no change in its other fields."""
    if frame.start != before.start + len(before.data) or not len(frame.data):
        return False
    if (frame.reference is None) != (before.reference is None):
        return False
    old = vars(before)
    return all(value is old[name] for name, value in vars(frame).items() if name not in _MAY_DIFFER)


def _joined(held: list[Samples]) -> Samples:
    """All that is held, as one frame. The list is emptied."""
    first, last, parts = held[0], held[-1], held.copy()
    held.clear()
    if first is last:
        return first
    return first.following(first, captured=last.captured, gap=first.gap, **_rows(parts))


def _rows(frames: list[Samples]) -> dict[str, Array]:
    """The fields that have a row for each sample, joined into new arrays."""
    names = ["data"] if frames[0].reference is None else ["data", "reference"]
    return {name: np.concatenate([getattr(frame, name) for frame in frames]) for name in names}

"""What the blocks that turn samples into samples have in common."""

from collections.abc import Callable
from typing import Any, TypeGuard

import numpy as np

from rtfield._types import Array
from rtfield.flow import Block, Samples, Waveforms


class SampleBlock(Block):
    """Takes samples and gives samples, with no wait that a live source must allow for."""

    rehearses = True

    def _next_need(self, time: float, onward: Callable[[float], float]) -> float:
        return onward(time)


def columns_of(samples: Samples) -> Array:
    """The channels and any loudspeaker's reference side by side, to be filtered alike."""
    played = samples.reference
    return samples.data if played is None else np.hstack([samples.data, played])


def with_columns(samples: Samples, columns: Array, **values: Any) -> Samples:
    """The inverse of `columns_of`: a frame like `samples`, with these other `values`."""
    width = samples.data.shape[1]
    played = None if samples.reference is None else columns[:, width:]
    return samples.following(samples, data=columns[:, :width], reference=played, **values)


def continues(samples: Samples, before: Samples | None) -> bool:
    """Whether `samples` follow `before` with no gap, and are of the same kind."""
    if before is None or samples.start != before.start + len(before.data):
        return False
    return _kind(samples) == _kind(before)


def has_passing_columns(samples: Samples) -> TypeGuard[Waveforms]:
    """Whether its columns are sources, which come and go."""
    return isinstance(samples, Waveforms) and not samples.slotted


def moved_columns(samples: Samples, before: Samples | None) -> list[int] | None:
    """If the sources have changed, each one's column in `before`, or -1 for a new one."""
    if has_passing_columns(samples) and isinstance(before, Waveforms) and samples.ids != before.ids:
        return [before.ids.index(each) if each in before.ids else -1 for each in samples.ids]
    return None


def _kind(samples: Samples) -> tuple[object, ...]:
    width = None if has_passing_columns(samples) else samples.data.shape[1]
    played = getattr(samples.reference, "shape", ())[1:]
    return samples.rate_hz, samples.carrier_hz, samples.data.dtype, width, played

"""What the blocks that turn samples into samples have in common."""

from collections.abc import Callable
from typing import Any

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
    """Whether the columns hold the same signals as `before`, and follow on with no gap."""
    if before is None or samples.start != before.start + len(before.data):
        return False
    return _signals(samples) == _signals(before)


def _signals(samples: Samples) -> tuple[object, ...]:
    ids = samples.ids if isinstance(samples, Waveforms) and not samples.slotted else None
    widths = samples.data.shape[1], getattr(samples.reference, "shape", ())[1:]
    return samples.rate_hz, samples.carrier_hz, samples.data.dtype, widths, ids

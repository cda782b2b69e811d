"""An oscillator whose phase never drifts."""

from fractions import Fraction

import numpy as np

from rtfield._types import Array

_TURN = 1 << 64
"""A whole turn of the phase, which is an integer that wraps."""


def oscillation(turns: Fraction, start: int, count: int) -> Array:
    """exp(2πj · `turns` · n) for `count` samples n from `start`, in single precision (count,)."""
    step = np.uint64(round(turns * _TURN) % _TURN)
    phases = (np.arange(start, start + count).astype(np.uint64) * step).view(np.int64)
    angles = phases.astype(np.float32) * np.float32(2 * np.pi / _TURN)
    return np.column_stack([np.cos(angles), np.sin(angles)]).view(np.complex64)[:, 0]

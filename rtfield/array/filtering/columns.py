"""Carrying a filter's state over a change of its channels."""

from collections.abc import Sequence

import numpy as np

from rtfield._types import Array


def rearranged(state: Array, columns: Sequence[int]) -> Array:
    """These `columns` of `state` (..., channel). The column -1 is a new one, at rest."""
    rest = np.zeros((*state.shape[:-1], 1), state.dtype)
    return np.concatenate([state, rest], axis=-1).take(list(columns), axis=-1)

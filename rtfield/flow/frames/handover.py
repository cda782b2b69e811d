"""Giving up a large array, so that a frame can be sent without a copy of it."""

import numpy as np

from rtfield._types import Array


class Keeper:
    """Holds an array, and lends its memory only to be read."""

    def __init__(self, values: Array) -> None:
        self._values = values
        self.__array_interface__ = values.__array_interface__ | {"data": (values.ctypes.data, True)}


def handed_over(values: Array) -> Array:
    """A view that nobody can make writeable. The caller must keep no other way to its memory."""
    return np.asarray(Keeper(values))

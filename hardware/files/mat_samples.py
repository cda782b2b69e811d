"""Which variables of a MATLAB file hold the samples."""

import math
import re

import numpy as np

from rtfield._types import Array
from rtfield.errors import InputError

from ..matlab import MatlabFile
from ..pcm import as_floats
from .channel_files import in_natural_order

_SIZE_RATIO = 10
"""Samples outnumber the positions and settings saved with them at least so many times."""
_MOST_METADATA_ROWS = 4096
"""A longer matrix cannot be positions or gains, since this is the limit on sensors."""


def sample_names(file: MatlabFile) -> list[str]:
    """The variables that hold the samples: one matrix, or numbered vectors in channel order."""
    shapes = {name: shape for name, shape in file.shapes.items() if len(shape) == 2}
    sizes: dict[tuple[str, ...], int]
    sizes = {(name,): math.prod(shape) for name, shape in shapes.items() if min(shape) > 1}
    plain = _largest({names: size for names, size in sizes.items() if names[0].isidentifier()})
    vectors: dict[str, list[str]] = {}
    for name in in_natural_order(
        [n for n, shape in shapes.items() if min(shape) == 1 < max(shape)]
    ):
        vectors.setdefault(re.sub(r"\d+", "#", name), []).append(name)
    for names in vectors.values():
        if len(names) > 1:
            sizes[(*names,)] = sum(max(shapes[name]) for name in names)
    # A lone matrix outside any struct comes first, unless it is too short to be the recording.
    for found in (plain, _largest(sizes)):
        if len(found) == 1:
            length = max(shapes[found[0][0]])
            longer = sum(max(shape) >= _SIZE_RATIO * length for shape in shapes.values())
            if (
                length > _MOST_METADATA_ROWS
                or not longer
                or (longer == 1 and found == _largest(sizes))
            ):
                return [*found[0]]
    raise InputError(
        f"it is unclear which matrix of {file.name} has the samples, as (time, channel); "
        f"it holds {file.listing}. Name one with --set input.variable=NAME, "
        "or a vector for each channel with --set input.variable=A,B,C"
    )


def _largest(sizes: dict[tuple[str, ...], int]) -> list[tuple[str, ...]]:
    most = max(sizes.values(), default=0)
    return [names for names, size in sizes.items() if _SIZE_RATIO * size > most]


def load_samples(file: MatlabFile, names: list[str]) -> Array:
    """Load the one named matrix as it is, or several vectors as (time, channel)."""
    if len(names) == 1:
        return file.load(names[0])
    file.check_size(*names)
    parts = [file.load(name) for name in names]
    for name, part in zip(names, parts, strict=True):
        if part.size != max(part.shape):
            raise InputError(f"{name} in {file.name} is no vector; of several, each is one channel")
        if part.size != parts[0].size:
            raise InputError(
                f"{name} in {file.name} has {part.size:,} samples, but {names[0]} has "
                f"{parts[0].size:,}; name channels of one length with --set input.variable=A,B,C"
            )
    return np.hstack([as_floats(part.reshape(-1, 1)) for part in parts])

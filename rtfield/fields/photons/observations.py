"""Validation of counts and exposure."""

import numpy as np
from numpy.typing import ArrayLike

from rtfield._types import Array
from rtfield.errors import InputError

MAX_COUNT = 1e12


def checked(counts: ArrayLike, exposure: ArrayLike, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Validate counts and exposure, and return both as floats of `shape`.

    Where the exposure is 0 the counts may be anything, and become 0.
    """
    values, times = np.asarray(counts, dtype=float), np.asarray(exposure, dtype=float)
    for name, other in (("counts", values.shape), ("exposure", times.shape or shape)):
        if other != shape:
            raise InputError(f"the shapes differ: the {name} {other}, and the sky {shape}")
    times = np.broadcast_to(times, shape)
    cure = "; leave such pixels out with a mask"
    _refuse(~np.isfinite(times), "the exposure is NaN or infinite", cure)
    _refuse(times < 0, "the exposure is negative")
    values = np.where(times > 0, values, 0)
    _refuse(~np.isfinite(values), "the counts are NaN or infinite", cure)
    _refuse(values < 0, "the counts are negative", "; give raw counts, with nothing subtracted")
    _refuse(values > MAX_COUNT, f"the counts are above {MAX_COUNT:g}")
    return values, times


def _refuse(wrong: Array, what: str, cure: str = "") -> None:
    if count := int(wrong.sum()):
        first = [int(index) for index in np.unravel_index(wrong.argmax(), wrong.shape)]
        raise InputError(f"{what} in {count:,} pixel{'s' * (count > 1)}, first at {first}{cure}")

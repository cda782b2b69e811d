"""Telling extended emission from a fault of the array, by the baselines on which it shows."""

import numpy as np

from rtfield._types import Array

from ..localisation.detections import Detections
from ..model.geometry import Steering

_SHORT_EXCESS = 3.0
"""The least power on the shorter half of the baselines, over that on the longer half. Point sources
give as much on both, whatever the errors of gain."""
_LONG_CORRELATION = 0.5
"""The least correlation of the sources' model with the longer half. A calibrated LOFAR station has
0.6, and under 0.4 once its phases are off by 35°."""


def leaves_extended_emission(matrices: Array, steering: Steering, found: Detections) -> bool:
    """Whether the sources fit the long baselines of `matrices` (B, L, L), but not the short."""
    if found.spectra is None or not len(found.points) or steering.weights is not None:
        return False
    vectors, lengths = steering(found.points), steering.layout.distances
    long = lengths > np.median(lengths)
    model = ((vectors.mT * found.spectra.T[:, None]) @ vectors.conj())[:, long]
    size = np.linalg.norm(heard := matrices[:, long])
    fits = np.vdot(model, heard).real > _LONG_CORRELATION * size * np.linalg.norm(model)
    short = np.linalg.norm(matrices[:, ~long & (lengths > 0)])
    return bool(fits and short**2 > _SHORT_EXCESS * size**2)

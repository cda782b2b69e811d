"""What a localiser finds in one covariance."""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from .powers import Powers

ROOM_SCATTER = 0.02
"""Radians by which echoes move a short look's estimate, however large the array."""


@dataclass(frozen=True, eq=False)
class Detections:
    """Directions or positions (Q, 3), their powers, and the evidence (Q,) for each."""

    points: Array
    powers: Powers
    evidence: Array

    @classmethod
    def none(cls) -> "Detections":
        """Nothing was found."""
        return cls(np.empty((0, 3)), Powers(np.empty(0), np.empty(0)), np.empty(0))

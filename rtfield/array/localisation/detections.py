"""What a localiser finds at one time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtfield._types import Array

from .powers import Powers

PROOF = 0.8
"""The votes that confirm a track as a source. One vote is one standard deviation above the
detection threshold, for one second; a talker in a room gathers 0.5 to 10 in a tenth of a second.
Chosen on real and simulated rooms."""
HELD_S = 0.5
"""A silent source stays listed this long, which spans the gaps between words."""


@dataclass(frozen=True, eq=False)
class Detections:
    """The sources found at one time. Index it with a mask or an index array to select some.

    Attributes:
        points: Unit directions, or positions in metres, (Q, 3).
        powers: Their powers, with variances.
        evidence: The support (Q,) for each, as its search defines it. Zero means that the detector
            gives none.
        errors: Root mean square errors (Q,), in radians or, on a plane, in metres. Zero is unknown.
        spectra: Each source's power in each band, (Q, B).
        tested: A mask (Q,) of those that have passed a test of significance.
    """

    points: Array
    powers: Powers
    evidence: Array
    errors: Array | None = None
    spectra: Array | None = None
    tested: Array | None = None

    @classmethod
    def none(cls) -> "Detections":
        """Return an empty set of detections."""
        return cls(np.empty((0, 3)), Powers(np.empty(0), np.empty(0)), np.empty(0))

    def __getitem__(self, which: Array) -> "Detections":
        powers = Powers(self.powers.values[which], self.powers.variances[which])
        errors, spectra, tested = (
            None if each is None else each[which]
            for each in (self.errors, self.spectra, self.tested)
        )
        return Detections(self.points[which], powers, self.evidence[which], errors, spectra, tested)


def joined(parts: Sequence[Detections]) -> Detections:
    """Concatenate detections. Each part that is not empty must have all the optional fields."""
    parts = [part for part in parts if len(part.points)]
    if len(parts) < 2:
        return parts[0] if parts else Detections.none()
    rows = (
        (p.points, p.powers.values, p.powers.variances, p.evidence, p.errors, p.spectra, p.tested)
        for p in parts
    )
    points, values, variances, *rest = map(np.concatenate, zip(*rows, strict=True))
    return Detections(points, Powers(values, variances), *rest)

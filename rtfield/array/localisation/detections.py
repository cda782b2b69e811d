"""What a localiser finds at one time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtfield._types import Array

from .powers import Powers

PROOF = 0.8
"""The votes that make a source. A vote is a second of one standard deviation past the bar, and a
talker in a room gathers 0.5 to 10 in a tenth of a second. Chosen on real and simulated rooms."""
HELD_S = 0.5
"""A silent source stays listed this long, which spans the gaps between words."""


@dataclass(frozen=True, eq=False)
class Detections:
    """Directions or positions (Q, 3), their powers, and the evidence (Q,) for each.

    Evidence of zero means that the detector gives none. The rest is optional. `errors` (Q,) are
    root mean square errors, in radians or on a plane in metres. `spectra` (Q, B) is each source's
    power in each band. `tested` (Q,) marks those that have passed a test of significance.
    """

    points: Array
    powers: Powers
    evidence: Array
    errors: Array | None = None
    spectra: Array | None = None
    tested: Array | None = None

    @classmethod
    def none(cls) -> "Detections":
        """Nothing was found."""
        return cls(np.empty((0, 3)), Powers(np.empty(0), np.empty(0)), np.empty(0))

    def __getitem__(self, which: Array) -> "Detections":
        powers = Powers(self.powers.values[which], self.powers.variances[which])
        errors, spectra, tested = (
            None if each is None else each[which]
            for each in (self.errors, self.spectra, self.tested)
        )
        return Detections(self.points[which], powers, self.evidence[which], errors, spectra, tested)


def joined(parts: Sequence[Detections]) -> Detections:
    """One list from several, which must have all the optional fields."""
    parts = [part for part in parts if len(part.points)]
    if len(parts) < 2:
        return parts[0] if parts else Detections.none()
    rows = (
        (p.points, p.powers.values, p.powers.variances, p.evidence, p.errors, p.spectra, p.tested)
        for p in parts
    )
    points, values, variances, *rest = map(np.concatenate, zip(*rows, strict=True))
    return Detections(points, Powers(values, variances), *rest)

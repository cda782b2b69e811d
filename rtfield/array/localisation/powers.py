"""Source powers and their intervals, with the positions held fixed."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from rtfield._types import Array


@dataclass(frozen=True, eq=False)
class Powers:
    """Estimates of the sources' powers, as a sensor at the array's centre would receive them.

    Attributes:
        values: The powers (Q,), summed over the bands, in squared sample units.
        variances: The variances (Q,) of those estimates.
    """

    values: Array
    variances: Array

    def intervals(self, level: float = 0.95, simultaneous: bool = False) -> Array:
        """Return the lower and upper ends (Q, 2) of normal confidence intervals, cut off at 0.

        Each holds with probability `level`; or, if `simultaneous`, all hold together (Bonferroni).
        """
        risk = (1 - level) / (max(len(self.values), 1) if simultaneous else 1)
        reach = NormalDist().inv_cdf(1 - risk / 2) * np.sqrt(self.variances)
        return np.column_stack([np.maximum(self.values - reach, 0), self.values + reach])

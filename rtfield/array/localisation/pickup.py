"""Telling electrical pickup from a source.

Hum and whine reach every channel at the same instant, as a wave does from straight ahead of a
flat array. No geometry can tell the two apart, so this goes by what else pickup is: faint against
the sensors' own noise, and steady.
"""

import math

import numpy as np

from rtfield._numba.jit import kernel
from rtfield._types import Array

from ..model.geometry import Steering
from ..spectral.covariance import Covariance
from .detections import Detections

FAINT = 4.0
"""Pickup has at most this many times the power of the sensors' own noise: 6 dB. A louder common
signal is taken for a source."""
_STEADY_RATIO = 2.0
"""A common signal is steady while it stays within this factor of its recent minimum."""
_RECENT_S = 2.0
_REMEMBERED_S = 5.0


class Pickup:
    """Detects electrical pickup: a faint, steady signal that is the same in all channels.

    Give one to `VoteSearch`, or pass each result of a likelihood search through `remove`.
    """

    def __init__(self) -> None:
        self._floor = math.inf
        self._since_s = math.inf
        self._heard_s = 0.0

    @property
    def present(self) -> bool:
        """Whether pickup was confirmed within the last 5 s."""
        return self._since_s < _REMEMBERED_S

    @property
    def lasting(self) -> bool:
        """Whether pickup has lately been confirmed for 1.5 s in all, and so is no accident."""
        return self._heard_s >= 1.5

    def suspects(self, covariance: Covariance, elapsed_s: float) -> bool:
        """Return whether the signal common to all channels is faint and steady.

        Call it once for each look's `covariance`, with the seconds since the previous look.
        """
        self._since_s += elapsed_s
        self._heard_s *= math.exp(-elapsed_s / _REMEMBERED_S)
        data = covariance.data
        if covariance.factored:
            common, total, sensors = _energies(data)
        else:
            common, total = data.sum().real, covariance.diagonal.sum()
            sensors = int(covariance.present.sum())
        if not (0 < common < math.inf and sensors > 1):
            return False
        rise = 1 - math.exp(-elapsed_s / _RECENT_S)
        self._floor = min(common, (1 - rise) * self._floor + rise * common)
        own = (total - common / sensors) / (sensors - 1)
        shared = total / sensors - own
        return bool(shared <= FAINT * own and common <= _STEADY_RATIO * self._floor)

    def confirm(self, elapsed_s: float) -> None:
        """Record that a suspect signal would have passed for a source, for `elapsed_s` seconds."""
        self._since_s = 0.0
        self._heard_s += elapsed_s

    def remove(
        self, found: Detections, steering: Steering, covariance: Covariance, elapsed_s: float
    ) -> Detections:
        """Return the detections `found` in a look, without those that are pickup.

        A detection is pickup if the look's `covariance` is suspect and its `steering` vector is
        nearly the same in all channels. This calls `suspects` and `confirm` itself, with
        `elapsed_s`, the seconds since the previous look.
        """
        if not self.suspects(covariance, elapsed_s) or not len(found.points):
            return found
        kept = in_common(steering(found.points)).mean(axis=0) < 0.9
        if not kept.all():
            self.confirm(elapsed_s)
        return found[kept]


def in_common(vectors: Array) -> Array:
    """The share (B, Q) of each steering vector's energy that is the same in all channels."""
    return np.asarray(np.abs(vectors.mean(axis=2)) ** 2 / (np.abs(vectors) ** 2).mean(axis=2))


@kernel
def _energies(rows: Array) -> tuple[float, float, int]:
    """The energy of the channels' sum, their total energy, and the number of live channels."""
    bands, count, sensors = rows.shape
    common, total, alive = 0.0, 0.0, 0
    for band in range(bands):
        for n in range(count):
            summed = np.complex64(0)
            for i in range(sensors):
                value = rows[band, n, i]
                summed += value
                total += value.real * value.real + value.imag * value.imag
            common += float(summed.real * summed.real + summed.imag * summed.imag)
    for i in range(sensors):
        heard = False
        for n in range(count):
            heard |= rows[bands // 2, n, i] != 0
        alive += heard
    return common, total, alive

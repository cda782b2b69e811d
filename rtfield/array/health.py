"""Finding sensors that are dead, clip, or send what is not a number."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._jit import kernel
from .._types import Array

Fault = Literal["dead", "clipping", "not finite"]

_CELL_S = 0.05  # verdicts fall at multiples of this, whatever the chunks
_STRIKES = 4  # faulty cells that make a fault
_CLEAN_CELLS = 20  # in a row, to recover
_LARGEST = np.float32(1e12)  # a value past this is no measurement, and its square would overflow
_FAULTS: tuple[Fault, ...] = ("not finite", "dead", "clipping")


@dataclass(frozen=True)
class HealthChange:
    """A sensor has a new `fault`, or none again. A clipping one may have to be kept in."""

    sensor: int
    fault: Fault | None
    left_out: bool


class SensorHealth:
    """Zeroes the channels of faulty sensors, which every estimator here takes as absent.

    A sensor is dead if it is constant, or 40 dB under the median, while others are not. It clips
    if its samples sit at ±1, or make flat tops. Clipping keeps much of the phase, so such sensors
    are left out only while they are a minority and three others remain.
    """

    def __init__(self, sensors: int, rate_hz: float) -> None:
        self._cell, self._filled = max(round(_CELL_S * rate_hz), 32), 0
        self._sums: Array | None = None
        self._strikes = np.zeros((len(_FAULTS), sensors))
        self._clean = np.zeros(sensors, int)
        self.faults: list[Fault | None] = [None] * sensors
        self.left_out: Array = np.zeros(sensors, bool)
        self.replaced: Array = np.zeros(sensors, int)
        """How many values of each sensor were not finite, and became zeros."""

    def update(self, samples: Array) -> tuple[Array, list[HealthChange]]:
        """Samples (time, L) with the faults taken out, and what changed within them."""
        cleaned = samples.astype(
            np.complex64 if samples.dtype.kind == "c" else np.float32, order="C"
        )
        columns, changes, done = cleaned.view(np.float32), [], 0
        if self._sums is None:
            self._sums = np.zeros((7, columns.shape[1]), np.float32)
        while done < len(cleaned):
            part = slice(done, done + self._cell - self._filled)
            self.replaced += (
                _survey(columns[part], self._sums, self._filled)
                .reshape(len(self.faults), -1)
                .max(axis=1)
            )
            if any(self.faults):
                cleaned[part, self.left_out] = 0
            count = len(cleaned[part])
            done, self._filled = done + count, (self._filled + count) % self._cell
            if not self._filled:
                changes += self._judge(
                    self._sums[:5].reshape(5, len(self.faults), -1).max(axis=2) / self._cell
                )
        return cleaned, changes

    def _judge(self, means: Array) -> list[HealthChange]:
        """One cell's verdicts."""
        invalid, railed, flat, power, _ = means
        clips = (railed > 0.005) | (flat > 0.05)
        others = np.sort(power if clips.all() else power[~clips])
        usual = others[len(others) // 2]
        was_dead = np.array([fault == "dead" for fault in self.faults])
        dead = (power <= usual * np.where(was_dead, 1e-2, 1e-4)) & (power.any() | was_dead)
        found = np.array([invalid > 0, dead, clips & ~dead])
        self._strikes = np.clip(self._strikes + np.where(found, 1, -0.25), 0, _STRIKES)
        self._strikes[0, invalid > 0.1] = _STRIKES
        self._clean = np.where(found.any(axis=0), 0, self._clean + 1)
        guilty = self._strikes >= _STRIKES
        if not guilty.any() and not any(self.faults):
            return []

        faults = [
            _FAULTS[verdicts.argmax()] if verdicts.any() else None if clean >= _CLEAN_CELLS else old
            for verdicts, clean, old in zip(guilty.T, self._clean, self.faults, strict=True)
        ]
        sound = faults.count(None)
        spare = sound >= 3 and sound > faults.count("clipping")
        left_out = np.array([bool(fault) and (spare or fault != "clipping") for fault in faults])
        changes = [
            HealthChange(sensor, fault, bool(left_out[sensor]))
            for sensor, fault in enumerate(faults)
            if (fault, left_out[sensor]) != (self.faults[sensor], self.left_out[sensor])
        ]
        self.faults, self.left_out = faults, left_out
        return changes


@kernel
def _survey(samples: Array, sums: Array, filled: int) -> Array:
    """Zero what is not finite, and return its count for each column.

    The rows of `sums` gather a cell's invalid, railed and flat-topped samples, and the squares of
    its steps, which ignore an offset; then they hold its peak, and the last two samples.
    """
    invalid, railed, flat, power, peak, last, before = (
        sums[0],
        sums[1],
        sums[2],
        sums[3],
        sums[4],
        sums[5],
        sums[6],
    )
    if filled == 0:
        sums[:5] = 0
    replaced = np.zeros(samples.shape[1], np.int32)
    for t in range(len(samples)):
        row = samples[t]
        # Without branches, and in loops of few arrays each, so that these vectorise.
        for i in range(len(row)):
            sound = abs(row[i]) < _LARGEST
            replaced[i] += not sound
            row[i] = row[i] if sound else np.float32(0)
        for i in range(len(row)):
            size = abs(row[i])
            peak[i] = size if size > peak[i] else peak[i]
            railed[i] += np.float32((size >= np.float32(0.999)) & (peak[i] <= 1))
        for i in range(len(row)):
            top = (abs(row[i]) >= np.float32(0.999) * peak[i]) & (peak[i] >= np.float32(0.05))
            flat[i] += np.float32(top & (row[i] == last[i]) & (row[i] == before[i]))
        for i in range(len(row)):
            step, before[i], last[i] = row[i] - last[i], last[i], row[i]
            power[i] += step * step
    invalid += replaced
    return replaced

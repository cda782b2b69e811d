"""Finding sensors that are dead, clip, or send what is not a number."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rtfield._numba.jit import kernel
from rtfield._numba.simd import LANES, above, load, store
from rtfield._types import Array

Fault = Literal["dead", "clipping", "not finite"]

_CELL_S = 0.05  # verdicts fall at multiples of this, whatever the chunks
_STRIKES = 4  # faulty cells that make a fault
_CLEAN_CELLS = 20  # in a row, to recover
_LARGEST = np.float32(1e12)  # a value past this is no measurement, and its square would overflow
_RAILED, _FLAT = 0.005, 0.05  # shares of a cell's samples that mean clipping
_DEAD = 1e-4  # of the median power
_FAULTS: tuple[Fault, ...] = ("not finite", "dead", "clipping")


@dataclass(frozen=True)
class HealthChange:
    """A sensor has a new `fault`, or none again. A clipping one may have to be kept in.

    It holds from sample `at` of those that were just given.
    """

    sensor: int
    fault: Fault | None
    left_out: bool
    at: int = 0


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
        self._calm = True  # no sensor has a fault or a strike
        self.faults: list[Fault | None] = [None] * sensors
        self.left_out: Array = np.zeros(sensors, bool)
        self.replaced: Array = np.zeros(sensors, int)
        """How many values of each sensor were not finite, and became zeros."""

    def update(self, samples: Array) -> tuple[Array, list[HealthChange]]:
        """Samples (time, L) with the faults taken out, and what changed within them."""
        kind = np.complex64 if samples.dtype.kind == "c" else np.float32
        cleaned = given = np.ascontiguousarray(samples, kind)
        columns, changes, done = given.view(np.float32), [], 0
        columns.flags.writeable = False  # so that one compiled kernel serves
        if self._sums is None:
            self._sums = np.zeros((7, -(-columns.shape[1] // LANES) * LANES), np.float32)
        while done < len(given):
            part = slice(done, min(done + self._cell - self._filled, len(given)))
            if _survey(columns[part], self._sums, self._filled) or any(self.faults):
                cleaned = given.copy() if cleaned is given else cleaned
                self._clear(cleaned[part])
            done, self._filled = part.stop, (self._filled + part.stop - done) % self._cell
            if not self._filled and not (
                self._calm and _all_well(self._sums, columns.shape[1], self._cell)
            ):
                sums = self._sums[:4, : columns.shape[1]].reshape(4, len(self.faults), -1)
                changes += self._judge(sums.max(axis=2) / self._cell, done)
                self._calm = not (any(self.faults) or self._strikes.any())
        return cleaned, changes

    def _clear(self, samples: Array) -> None:
        columns = samples.view(np.float32)
        columns[invalid := ~(np.abs(columns) < _LARGEST)] = 0
        self.replaced += invalid.sum(axis=0).reshape(len(self.faults), -1).max(axis=1)
        samples[:, self.left_out] = 0

    def _judge(self, means: Array, at: int) -> list[HealthChange]:
        """One cell's verdicts."""
        invalid, railed, flat, power = means
        clips = (railed > _RAILED) | (flat > _FLAT)
        others = np.sort(power if clips.all() else power[~clips])
        usual = others[len(others) // 2]
        was_dead = np.array([fault == "dead" for fault in self.faults])
        dead = (power <= usual * np.where(was_dead, 100 * _DEAD, _DEAD)) & (power.any() | was_dead)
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
            HealthChange(sensor, fault, bool(left_out[sensor]), at)
            for sensor, fault in enumerate(faults)
            if (fault, left_out[sensor]) != (self.faults[sensor], self.left_out[sensor])
        ]
        self.faults, self.left_out = faults, left_out
        return changes


@kernel
def _all_well(sums: Array, columns: int, cell: int) -> bool:
    """Whether `_judge` is sure to find nothing."""
    well, least, most = True, np.inf, 0.0
    for i in range(columns):
        well &= sums[0, i] == 0 and sums[1, i] < _RAILED * cell and sums[2, i] < _FLAT * cell
        least, most = min(least, sums[3, i]), max(most, sums[3, i])
    return well and least > 2 * _DEAD * most


@kernel
def _survey(samples: Array, sums: Array, filled: int) -> bool:
    """Add samples to a cell's sums, and say whether any of the cell's has been invalid.

    The rows of `sums` gather invalid, railed and flat-topped samples, and the squares of the
    steps, which ignore an offset; then they hold the peak, the last sample, and the last step.
    """
    (count, columns), row = samples.shape, sums.shape[1]
    if filled == 0:
        sums[:5].fill(0)
    values, tail = samples.reshape(-1), np.zeros(LANES, np.float32)
    for first in range(0, columns, LANES):
        invalid, railed = load(sums, first), load(sums, row + first)
        flat, power = load(sums, 2 * row + first), load(sums, 3 * row + first)
        peak, last = load(sums, 4 * row + first), load(sums, 5 * row + first)
        moved = load(sums, 6 * row + first)
        # Lanes past the last column hold the next samples, and are never read.
        for at in range(first, count * columns, columns):
            if at + LANES <= len(values):
                value = load(values, at)
            else:
                for lane in range(len(values) - at):
                    tail[lane] = values[at + lane]
                value = load(tail, 0)
            size = above(0, value, 0 - value, value)
            invalid += above(_LARGEST, size, 0, 1)
            value, size = above(_LARGEST, size, value, 0), above(_LARGEST, size, size, 0)
            peak = above(size, peak, size, peak)
            railed += above(0.999, size, 0, above(peak, 1, 0, 1))
            step, last = value - last, value
            top = above(0.999 * peak, size, 0, above(0.05, peak, 0, 1))
            flat += above(step * step + moved * moved, 0, 0, top)
            power, moved = power + step * step, step
        for index, each in enumerate((invalid, railed, flat, power, peak, last, moved)):
            store(sums, index * row + first, each)
    return bool(sums[0, :columns].any())

"""The reference scene of Simeoni's paper: many sources before a line 60 wavelengths long."""

import numpy as np
from numpy.typing import NDArray
from scipy.stats import norm

SENSORS, SNAPSHOTS, LENGTH = 48, 800, 60.0

Floats = NDArray[np.float64]


def positions() -> Floats:
    """At the quantiles of a Gaussian along x, in wavelengths."""
    along = norm.ppf((np.arange(SENSORS) + 0.5) / SENSORS)
    return np.outer(along * LENGTH / np.ptp(along), [1.0, 0, 0])


def scene(
    seed: int, count: int = 32, noise: float = 1.0
) -> tuple[NDArray[np.complex128], Floats, Floats]:
    """A sample covariance, with its sources' direction cosines and powers.

    Cosines lie within ±0.9, at least 1.5/60 apart, and powers are log-uniform over 10 dB.
    `noise` is each sensor's noise power over the brightest source's.
    """
    rng = np.random.default_rng(seed)
    apart = 1.5 / LENGTH
    slack = np.sort(rng.uniform(0, 1.8 - (count - 1) * apart, count))
    cosines = -0.9 + slack + apart * np.arange(count)
    powers = 10 ** -rng.random(count)

    def gaussian(rows: int) -> NDArray[np.complex128]:
        return np.asarray(rng.normal(size=(rows, SNAPSHOTS, 2)) @ [1, 1j] / 2**0.5)

    steering = np.exp(2j * np.pi * np.outer(positions()[:, 0], cosines))
    heard = steering * np.sqrt(powers) @ gaussian(count)
    heard += np.sqrt(noise * powers.max()) * gaussian(SENSORS)
    return heard @ heard.conj().T / SNAPSHOTS, cosines, powers


def score(
    found: Floats, intervals: Floats, cosines: Floats, powers: Floats
) -> tuple[int, int, int]:
    """Sources found within half a beam, ghosts, and intervals that hold the true power."""
    if not len(found):
        return 0, 0, 0
    errors = np.abs(np.subtract.outer(cosines, found))
    hit = errors.min(axis=1) < 0.5 / LENGTH
    low, high = intervals[errors.argmin(axis=1)].T
    held = hit & (low <= powers) & (powers <= high)
    return int(hit.sum()), len(found) - int(hit.sum()), int(held.sum())

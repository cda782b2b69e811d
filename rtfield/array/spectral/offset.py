"""A receiver's constant offset, which lies at 0 Hz in IQ samples and comes from no direction."""

import numpy as np

from rtfield._numba.jit import kernel
from rtfield._types import Array

_MEMORY = 4096
"""Spectra over which the offset is averaged. The notch is as narrow as a transform that long."""
_JUDGED_AFTER = 256
_ALIKE = 1.26
"""The ratio of 2 dB. A wave is as strong at every antenna, and receivers' offsets are not."""


class Offset:
    """Takes the running mean from the band at 0 Hz, and its share from the two that it leaks into.

    `bins` (B,) are the bands' distances from 0 Hz, in bands.
    """

    def __init__(self, bins: Array, sensors: int) -> None:
        self._bands = np.flatnonzero(np.abs(bins) < 1.5)
        self._means = np.zeros((len(self._bands), sensors), np.complex128)
        self._count = 0

    def remove(self, spectra: Array) -> bool:
        """In place, from spectra (hops, B, L). Says, once, if it looks like a source's carrier."""
        before, self._count = self._count, self._count + len(spectra)
        _subtract_means(spectra, self._bands, self._means, before)
        if not (len(self._bands) and before < _JUDGED_AFTER <= self._count):
            return False
        sizes = np.linalg.norm(self._means, axis=0)
        rest = np.mean(np.abs(spectra[:, self._bands]) ** 2)
        return bool(sizes.max() < _ALIKE * sizes.min() and sizes.min() ** 2 > rest)


@kernel
def _subtract_means(spectra: Array, bands: Array, means: Array, count: int) -> None:
    for hop in range(len(spectra)):
        share = 1 / min(count + hop + 1, _MEMORY)
        for index, band in enumerate(bands):
            for i in range(spectra.shape[2]):
                change = spectra[hop, band, i] - means[index, i]
                if np.isfinite(change):
                    means[index, i] += share * change
                spectra[hop, band, i] -= means[index, i]

"""A receiver's constant offset, which lies at 0 Hz in IQ samples and comes from no direction."""

import numpy as np

from rtfield._numba.jit import kernel
from rtfield._types import Array

_MEMORY_HOPS = 4096
"""The number of spectra over which the offset is averaged. The resulting notch is as narrow as a
bin of a transform that long."""
_CARRIER_TEST_HOPS = 256
"""The number of spectra after which the offset is tested for being a carrier."""
_CARRIER_AMPLITUDE_RATIO = 1.26
"""Offsets within this amplitude ratio, 2 dB, suggest a carrier: a wave is equally strong at every
antenna, and receivers' own offsets are not."""


class Offset:
    """Subtracts the running mean from the band at 0 Hz, and from the two that it leaks into.

    `bins` (B,) are the bands' distances from 0 Hz, in FFT bins.
    """

    def __init__(self, bins: Array, sensors: int) -> None:
        self._bands = np.flatnonzero(np.abs(bins) < 1.5)
        self._means = np.zeros((len(self._bands), sensors), np.complex128)
        self._count = 0

    def remove(self, spectra: Array) -> bool:
        """Subtract the offset from `spectra` (hops, B, L), in place.

        Returns True, at most once, if the offset looks like a real source's carrier.
        """
        before, self._count = self._count, self._count + len(spectra)
        _subtract_means(spectra, self._bands, self._means, before)
        if not (len(self._bands) and before < _CARRIER_TEST_HOPS <= self._count):
            return False
        sizes = np.linalg.norm(self._means, axis=0)
        rest = np.mean(np.abs(spectra[:, self._bands]) ** 2)
        return bool(
            sizes.max() < _CARRIER_AMPLITUDE_RATIO * sizes.min() and sizes.min() ** 2 > rest
        )


@kernel
def _subtract_means(spectra: Array, bands: Array, means: Array, count: int) -> None:
    for hop in range(len(spectra)):
        share = 1 / min(count + hop + 1, _MEMORY_HOPS)
        for index, band in enumerate(bands):
            for i in range(spectra.shape[2]):
                change = spectra[hop, band, i] - means[index, i]
                if np.isfinite(change):
                    means[index, i] += share * change
                spectra[hop, band, i] -= means[index, i]

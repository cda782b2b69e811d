"""Frames by band: spectra, covariances and their eigenlevels."""

import dataclasses
from typing import Any, ClassVar, Self, TypeVar

import msgspec
import numpy as np

from rtfield._types import Array

from .base import fixed
from .origin import Sensed


class Spectra(Sensed):
    """Short-time spectra. `time` is the centre of the first one's window.

    `absent`, `positions` and `speed` are as in `Samples`.

    Attributes:
        data: (hop, band, channel), complex.
        start: The number of the first hop.
        frequencies_hz: (band,) the bands' centres.
        whole_hz: In a shard, the frequencies of all the shards together.
        hop_s: Seconds from one spectrum to the next.
        overlap: The squared correlation of noise in spectra 1, 2, ... hops apart.
        leakage: The number of neighbouring bands that count as one independent band.
    """

    data: Array
    start: int
    absent: tuple[int, ...] = ()
    positions: Array = fixed()
    speed: float = fixed()
    frequencies_hz: Array = fixed()
    whole_hz: Array | None = fixed(None)
    hop_s: float = fixed()
    overlap: Array = fixed()
    leakage: float = fixed()

    @property
    def seconds(self) -> float:
        """How much signal it holds."""
        return len(self.data) * self.hop_s

    def bands(self, part: slice) -> Self:
        """Return the bands in `part`, for a shard."""
        return _sliced(self, part, data=self.data[:, part])

    def later(self, seconds: float) -> Self:
        """The same, moved on in stream time."""
        return dataclasses.replace(
            self, time=self.time + seconds, start=self.start + round(seconds / self.hop_s)
        )


class Correction(msgspec.Struct, frozen=True, kw_only=True):
    """What self-calibration has learned.

    A channel's spectrum is multiplied by gain · exp(j (phase - 2π f · delay)), and the array is
    `scale` times as large as stated.
    """

    gains: tuple[float, ...]
    phases_rad: tuple[float, ...]
    delays_s: tuple[float, ...]
    scale: float = 1.0


class Covariances(Sensed):
    """One look: each band's cross-spectral matrix over a window that is centred on `time`.

    The fields that are not listed here are as in `Spectra`.

    Attributes:
        data: (band, channel, channel); if `factored`, rows f (band, n, channel) with Σ = Σₙ f fᴴ.
        snapshots: The effective number of independent snapshots in the window.
        factored: Whether `data` holds those rows instead of the matrices.
        period: The number of the reporting period that this look belongs to.
        closes: Whether it is that period's last look.
        window_s: The window's length in seconds.
        period_s: Seconds from one reported result to the next.
        looks: The number of looks in a period.
        weights: (element, channel) beamforming weights, if the channels are beams.
        correction: What `self_calibrate` has applied to `data` and `speed`.
    """

    data: Array
    snapshots: float
    factored: bool = False
    period: int = 0
    closes: bool = True
    correction: Correction | None = None
    absent: tuple[int, ...] = ()
    positions: Array = fixed()
    speed: float = fixed()
    frequencies_hz: Array = fixed()
    whole_hz: Array | None = fixed(None)
    window_s: float = fixed(1.0)
    period_s: float = fixed(1.0)
    looks: int = fixed(1)
    leakage: float = fixed(1.0)
    weights: Array | None = fixed(None)

    @property
    def end(self) -> float:
        """The end of the window."""
        return self.time + self.window_s / 2

    @property
    def seconds(self) -> float:
        """The time from one look to the next."""
        return self.period_s / self.looks

    _by_band: ClassVar[tuple[str, ...]] = ("data",)

    def _banded(self, name: str) -> Array:
        return np.asarray(getattr(self, name))

    def bands(self, part: slice) -> Self:
        """Return the bands in `part`, for a shard."""
        return _sliced(self, part, **{name: self._banded(name)[part] for name in self._by_band})

    def joined(self, other: Self) -> Self | None:
        """Merge with another shard's bands of the same look; `None` if their settings differ."""
        wholes: Any = self.whole_hz, other.whole_hz
        if not np.array_equal(*wholes) or self.window_s != other.window_s:
            return None
        order = np.argsort(np.r_[self.frequencies_hz, other.frequencies_hz], kind="stable")
        both: dict[str, Any] = {
            name: _stacked(self._banded(name), other._banded(name), order)
            for name in ("frequencies_hz", *self._by_band)
        }
        if (np.diff(both["frequencies_hz"]) == 0).any():  # an idle shard repeats a band, as zeros
            first = np.lexsort((~both["data"].any(axis=(1, 2)), both["frequencies_hz"]))
            kept = first[np.diff(both["frequencies_hz"], prepend=-np.inf) > 0]
            both = {name: values[kept] for name, values in both.items()}
        return dataclasses.replace(self, degraded=self.degraded or other.degraded, **both)


_Banded = TypeVar("_Banded", bound=Spectra | Covariances)


def _sliced(frame: _Banded, part: slice, **values: Any) -> _Banded:
    whole = frame.frequencies_hz
    return dataclasses.replace(frame, frequencies_hz=whole[part], whole_hz=whole, **values)


def _stacked(first: Array, second: Array, order: Array) -> Array:
    """Concatenate along axis 0 and sort by `order`. Levels that a degraded shard lacks are 0."""
    places, shape = order.argsort(), np.maximum(first.shape[1:], second.shape[1:]).astype(int)
    result = np.zeros((len(order), *shape), first.dtype)
    for part, rows in ((first, places[: len(first)]), (second, places[len(first) :])):
        result[:, *[slice(size) for size in part.shape[1:]]][rows] = part
    return result


class Levels(Covariances):
    """Covariances with each band's K leading eigenpairs, as in `rtfield.array.Eigenlevels`.

    Attributes:
        values: (band, K) eigenvalues, largest first.
        vectors: (band, K, channel) eigenvectors, as rows.
        counts: (band,) how many leading levels hold the wanted share of the energy.
        nulls: (band, n, channel) what was projected out of `data`, as in `Eigenlevels`.
        grid: The description of the grid over which they were computed.
        sector_deg: As in `Sources`.
        load: The loading of the Gram matrix, as in `rtfield.array.FunctionalPca`.
    """

    values: Array
    vectors: Array
    counts: Array
    nulls: Array | None = None
    grid: str = fixed()
    sector_deg: tuple[float, float] | None = fixed(None)
    load: float = fixed(1.0)

    _by_band = ("data", "values", "vectors", "counts", "nulls")

    def _banded(self, name: str) -> Array:
        if name == "nulls" and self.nulls is None:
            return np.zeros((len(self.data), 0, self.data.shape[2]), complex)
        return super()._banded(name)

"""What every source of ready-made covariances has in common."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from rtfield._types import Array
from rtfield.array import SPEED_OF_LIGHT
from rtfield.errors import InputError
from rtfield.flow import REQUIRED, Covariances, setting

from .arrays import ArraySetting
from .playback import Playback


class MatrixSource(Playback[Covariances]):
    """A file of covariance matrices, one after another in time."""

    array: ArraySetting = setting(REQUIRED, "a preset, a geometry file or positions", file=True)
    channels: list[int] | None = setting(None, "the sensors' channels, counted from 0", least=0)
    frequency_hz: float | None = setting(None, "the frequency observed", above=0)
    speed: float = setting(SPEED_OF_LIGHT, "of the waves, in m/s", above=0)
    rate: float = setting(1.0, "matrices a second, which the file does not say", above=0, most=1e6)

    def process(self) -> Iterator[Covariances | None]:
        """Each time's matrices."""
        return self._play()

    def rehearsal(self) -> Iterator[Covariances]:
        """The first matrix."""
        return islice(self._read(), 1)

    def _describe(
        self, positions: Array, frequencies_hz: Array, weights: Array | None = None
    ) -> None:
        self._blank = Covariances(
            data=np.empty(0),
            snapshots=0.0,
            positions=positions,
            speed=self.speed,
            frequencies_hz=frequencies_hz,
            window_s=1 / self.rate,
            period_s=1 / self.rate,
            weights=weights,
        )

    def _frame(self, index: int, matrices: Array, snapshots: float) -> Covariances:
        """Matrices (B, L, L) as a frame. A sensor with values that are not finite is left out."""
        bad = ~np.isfinite(matrices)
        if bad.any():
            counts = bad.sum(axis=(0, 1)) + bad.sum(axis=(0, 2))
            sensors = np.flatnonzero(counts == counts.max())
            self.warn(
                f"values of channel {', '.join(map(str, sensors))} are not finite, and are left out"
            )
            matrices = np.where(bad, 0, matrices)
            matrices[:, sensors] = matrices[:, :, sensors] = 0
        mirrored = matrices.conj().mT
        if np.abs(matrices - mirrored).max() > 1e-3 * np.abs(matrices).max():
            if index == 0:
                raise InputError(
                    f"the matrices in {self.path} are not Hermitian, so no covariances"
                )
            self.warn("a matrix is not Hermitian, and is taken as silence")
            matrices = mirrored = np.zeros_like(matrices)
        return Covariances.following(
            self._blank,
            data=(matrices + mirrored) / 2,
            snapshots=snapshots,
            period=index,
            time=(index + 0.5) / self.rate,
        )

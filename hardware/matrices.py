"""What every source of ready-made covariances has in common."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from rtfield._types import Array
from rtfield.array import SPEED_OF_LIGHT, Calibration
from rtfield.array.model.geometry import MAX_HZ, MAX_SPEED, MIN_HZ, MIN_SPEED
from rtfield.array.responses.plain_data import array_of
from rtfield.errors import InputError
from rtfield.flow import REQUIRED, Covariances, setting

from .arrays.calibration_file import read_calibration
from .arrays.sensor_array import (
    ArraySetting,
    SensorArray,
    all_channels,
    doubt_about,
    fields_of,
    pick_channels,
    rows_of,
    sized,
)
from .playback import Playback
from .pose import PosedSource

_HERMITIAN_TOLERANCE = 1e-3  # of the largest entry; well above single precision's rounding


class MatrixSource(PosedSource, Playback[Covariances]):
    """A file of covariance matrices, one after another in time."""

    array: ArraySetting = setting(REQUIRED, "a preset, a geometry file or positions", file=True)
    channels: list[int] | None = setting(None, "the sensors' channels, counted from 0", least=0)
    frequency_hz: float | None = setting(None, "the frequency observed", least=MIN_HZ, most=MAX_HZ)
    speed: float = setting(SPEED_OF_LIGHT, "of the waves, in m/s", least=MIN_SPEED, most=MAX_SPEED)
    rate: float = setting(1.0, "matrices a second, which the file does not say", above=0, most=1e6)
    calibration: str | None = setting(None, "a file of each channel's correction", file=True)

    raw: bool = setting(
        False, "for `fit_calibration`: without the file's own gains, and polarisations apart"
    )

    _among = None

    def process(self) -> Iterator[Covariances | None]:
        """Each time's matrices."""
        return self._play()

    def rehearsal(self) -> Iterator[Covariances]:
        """Yield the first matrix, to warm up the graph."""
        return islice(filter(None, self._read()), 1)

    def _pick(self, source: str, available: int, array: SensorArray) -> dict[str, Any]:
        """Choose among the file's channels, and give the fields that describe their sensors."""
        array = sized(source, available, array, self.channels)
        for remark in array.remarks:
            self.warn(remark)
        self._picked = pick_channels(source, available, array, self.channels)
        self._among = all_channels(available, array, self._picked)
        return fields_of(array, rows_of(available, array, self._picked))

    def _calibration(self, channels: list[int]) -> Calibration | None:
        if self.calibration is None:
            return None
        return read_calibration(self.calibration, channels, self._among)

    def _describe(
        self,
        sensors: dict[str, Any],
        pose: dict[str, Any],
        frequencies_hz: Array,
        weights: Array | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        self._factors = calibration.at(frequencies_hz) if calibration else None
        self._blank = Covariances(
            data=np.empty(0),
            snapshots=0.0,
            **sensors,
            **pose,
            speed=self.speed,
            frequencies_hz=frequencies_hz,
            window_s=1 / self.rate,
            period_s=1 / self.rate,
            weights=weights,
        )
        if doubt := doubt_about(array_of(self._blank), self.speed, frequencies_hz.min(), False):
            self.warn(doubt)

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
        if np.abs(matrices - mirrored).max() > _HERMITIAN_TOLERANCE * np.abs(matrices).max():
            if index == 0:
                raise InputError(
                    f"the matrices in {self.path} are not Hermitian, so no covariances"
                )
            self.warn_of_loss("a matrix is not Hermitian, and is taken as silence")
            matrices = mirrored = np.zeros_like(matrices)
        matrices = (matrices + mirrored) / 2
        if self._factors is not None:
            matrices = matrices * self._factors[..., None] * self._factors[:, None].conj()
        return Covariances.following(
            self._blank,
            data=matrices,
            snapshots=snapshots,
            period=index,
            time=(index + 0.5) / self.rate,
        )

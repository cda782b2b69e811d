"""A LOFAR station's correlations (XST files), and its calibration table."""

import contextlib
import re
from collections.abc import Iterator

import numpy as np

from rtfield._io.utc import posix_time
from rtfield._types import Array
from rtfield.errors import InputError
from rtfield.flow import Covariances, setting

from ..arrays.calibration_file import POLARISATIONS, read_calibration
from ..arrays.sensor_array import load_array
from ..matrices import MatrixSource
from ..paths import existing

_SUBBANDS = 512
_END_OF_HEADER = re.compile(rb"HeaderStop\r?\n")


class LofarFile(MatrixSource):
    """Read a LOFAR station's *_xst.dat, and add its two polarisations."""

    calibration: str | None = setting(
        None, "the station's CalTable, or a file of corrections", file=True
    )

    def start(self) -> None:
        """Work out the file's shape, which it does not state, and read the gains."""
        self._path = path = existing(self.path)
        if self.frequency_hz is None:
            raise InputError(
                f"{path.name} does not hold its frequency; pass --frequency, which in the low band "
                "is 195312.5 Hz times the subband"
            )
        array, size = load_array(self.array), path.stat().st_size
        self._inputs = self._count_inputs(2 * len(array.positions), size)
        sensors = self._pick(path.name, self._inputs // 2, array)
        self._count, self._rest = divmod(size, 16 * self._inputs**2)
        self._gains, self._clock_hz = np.ones(self._inputs), 200e6
        self._picked_inputs = (2 * np.array(self._picked) + [[0], [1]]).ravel()
        if self.calibration is None:
            if not self.raw:
                self.warn(
                    "without --calibration, a station's sources are usually smeared out; "
                    "`rtfield calibrate` makes one from a bright source"
                )
        elif self.calibration.lower().endswith((".csv", ".json", ".xml")):
            self._gains = self._gains_undone_by(self.calibration, self.frequency_hz)
        else:
            self._gains = self._read_gains(self.calibration, self.frequency_hz)
        self._lasts(self._count / self.rate)
        for name, values in sensors.items():
            if self.raw and isinstance(values, np.ndarray):  # once for each polarisation
                sensors[name] = np.concatenate([values, values])
        pose = self._pose(array, epoch_s=_time_in(path.name))
        self._describe(sensors, pose, np.array([self.frequency_hz]))

    def _read(self) -> Iterator[Covariances]:
        """Each matrix, divided by the gains."""
        products = np.outer(self._gains.conj(), self._gains)
        scales = np.divide(1, products, out=np.zeros_like(products), where=np.abs(products) > 0)
        snapshots = max(self._clock_hz / 1024 / self.rate, 1)
        with self._path.open("rb") as file:
            for index in range(self._count):
                both = np.fromfile(file, "<c16", self._inputs**2).reshape(self._inputs, -1) * scales
                x, y = (both[np.ix_(each, each)] for each in self._picked_inputs.reshape(2, -1))
                matrix = np.block([[x, none := np.zeros_like(x)], [none, y]]) if self.raw else x + y
                yield self._frame(index, matrix[None], snapshots)
        if self._rest:
            raise InputError(
                f"{self._path.name} is cut off within matrix {self._count + 1}; "
                "only those before it were used"
            )

    def _count_inputs(self, expected: int, size: int) -> int:
        """The number of inputs for which the file's first matrix is Hermitian.

        The file's size cannot tell: four matrices of 96 inputs are as long as one of 192.
        """
        fitting = [count for count in (expected, 96, 192) if 16 * count**2 <= size]
        for count in fitting:
            first = np.fromfile(self._path, "<c16", count**2).reshape(count, count)
            with np.errstate(all="ignore"):
                first = np.nan_to_num(first, posinf=0, neginf=0)
                if np.abs(first - first.conj().T).max() <= 1e-3 * np.abs(first).max():
                    return count
        if expected not in fitting:
            raise InputError(
                f"{self._path.name} is cut off: one matrix for {expected // 2} antennas takes "
                f"{16 * expected**2:,} bytes, and it has {size:,}"
            )
        raise InputError(f"{self._path.name} does not hold a LOFAR station's correlations")

    def _gains_undone_by(self, name: str, frequency_hz: float) -> Array:
        """The inputs' gains, as a CalTable would hold them, from a file of corrections."""
        factors = np.zeros(self._inputs, complex)
        for inputs, side in zip(self._picked_inputs.reshape(2, -1), POLARISATIONS, strict=True):
            found = read_calibration(name, self._picked, self._among, side)
            factors[inputs] = found.at(np.array([frequency_hz]))[0]
        return np.asarray(np.divide(1, factors.conj(), out=0 * factors, where=factors != 0))

    def _read_gains(self, name: str, frequency_hz: float) -> Array:
        path, size = existing(name), 16 * _SUBBANDS * self._inputs
        with path.open("rb") as file:
            data = file.read(size + (1 << 20))
        end = _END_OF_HEADER.search(data[: 1 << 19])
        if end is None:
            raise InputError(
                f"{path.name} is no LOFAR calibration table: it has no HeaderStop line"
            )
        if not size <= len(data) - end.end() < size + 16:
            raise InputError(
                f"{path.name} is cut off, or is for another station: gains for {self._inputs} "
                f"inputs take {size:,} bytes, and it has {path.stat().st_size - end.end():,}"
            )
        if re.search(rb"Mode *= *6|Band *= *170_230", data[: end.start()]):
            self._clock_hz = 160e6
        subband = round(frequency_hz % (self._clock_hz / 2) / self._clock_hz * 1024) % _SUBBANDS
        table = np.frombuffer(data, "<c16", size // 16, end.end()).reshape(_SUBBANDS, -1)
        return np.asarray(np.nan_to_num(table[subband], posinf=0, neginf=0))


def _time_in(name: str) -> float | None:
    """The POSIX time in a name such as 20170621_072634_xst.dat, which stations give in UTC."""
    if match := re.search(r"(?<!\d)(20\d{6})[_T-](\d{6})(?!\d)", name):
        with contextlib.suppress(InputError):
            return posix_time(f"{match[1]}T{match[2]}")
    return None

"""From readings to a map, by the conditional mean."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from rtfield import fields
from rtfield._types import Array
from rtfield.fields.kernels import Kind
from rtfield.fields.kriging.mapper import Mapper
from rtfield.fields.region import box_around, kilometres
from rtfield.fields.window import Window
from rtfield.flow import Field, Readings, setting

from ._mapping import Mapping, finite

_PARAMETERS = ("radius", "variance", "noise", "angle_deg", "smoothness", "mean")


class Krige(Mapping):
    """Map the readings that count now, with the map's variance. Parameters left out are fitted."""

    covariance: Kind = setting("matern", "its form")
    radius: float | tuple[float, float] | None = setting(
        None,
        "its range, or those along and across the angle; km for degrees",
        least=1e-30,
        most=1e30,
    )
    variance: float | None = setting(None, "of the field", least=1e-100, most=1e100)
    noise: float | None = setting(
        None, "the variance of a reading's own error", least=0, most=1e100
    )
    angle_deg: float | None = setting(None, "of the first radius, counter-clockwise from +x")
    smoothness: float | None = setting(None, "Matérn's; 0.5, 1.5 or 2.5", above=0, most=30)
    mean: float | None = setting(None, "of the field, if it is known", least=-1e30, most=1e30)
    history: bool = setting(False, "whether earlier readings help, through a covariance in time")
    correlation_s: float | None = setting(None, "in which that covariance falls to 1/e", above=0)
    hold_s: float | None = setting(
        None, "how long a reading counts; as the stream suggests", least=0
    )
    most: int | None = setting(
        None, "earlier readings to hold; 2,000, or 600 with history", least=1, most=5000
    )

    fixed_settings = ("history", "correlation_s", "hold_s", "most")

    _executor = None

    def start(self) -> None:
        """Reset the readings, and load the compiled kernels so that the first map is on time."""
        self._cells(None)
        self._timed = self.history or self.correlation_s is not None
        self._window = Window(self.hold_s, self.most or (600 if self._timed else 2000), self._timed)
        self._executor = ThreadPoolExecutor(1) if self.paced else None
        self._origin: Array | None = None
        warm = fields.Kriging(fields.Kernel())
        for count in (3, 2):
            warm.update(np.arange(count), np.zeros(count))

    def prepare(self, readings: Readings) -> None:
        """Begin a new fit."""
        given = {name: value for name in _PARAMETERS if (value := getattr(self, name)) is not None}
        given |= {"kind": self.covariance, "timed": self._timed, "duration": self.correlation_s}
        # A source of known extent, such as a file, can wait for each fit. Its maps are then the
        # same whether or not it is paced.
        executor = self._executor if readings.box is None else None
        self._mapper = Mapper(np.empty((0, 2)), executor, **given)
        self._grid: fields.Cells | None = None

    def process(self, readings: Readings) -> Field | None:
        """The map at the latest time."""
        window, good = self._window, finite(readings)
        outdated, crowded_out, guessed = window.outdated, window.crowded_out, self._mapper.guessed
        window.add(readings.times[good], readings.points[good], readings.values[good])
        if window.outdated > outdated:
            self.warn("some readings came after newer ones had replaced them, and are left out")
        if window.crowded_out and not crowded_out:
            self.warn("the oldest readings now make way for new ones; see most, or use modes")
        if not len(held := window.readings):
            return None
        self._warn_of_outlier(held[:, 3])
        cells = self._cover(readings, held[:, :2])
        points = np.column_stack([self._projected(readings, held[:, :2]), held[:, 2]])
        self._mapper.update(points[:, : 2 + self._timed], held[:, 3], int(good.sum()))
        if self._mapper.guessed and not guessed:
            self.warn("no readings differ so far, so the map's error is a guess; set variance")
        mean, variance = self._mapper.predict(window.now)
        kernel, count = self._mapper.kernel, len(self.at)
        return self._field(
            readings,
            cells,
            (mean[count:], variance[count:]) if len(mean) > count else None,
            moment=window.now,
            mean_at=mean[:count],
            variance_at=variance[:count] + kernel.noise,
            sensors=np.unique(held[:, :2], axis=0) if self._timed else held[:, :2],
            model={
                "method": "kriging",
                "covariance": kernel.kind,
                "radius": kernel.radius,
                "variance": kernel.variance,
                "noise": kernel.noise,
                "angle_deg": kernel.angle_deg,
                "smoothness": kernel.smoothness,
                "correlation_s": kernel.duration,
            },
        )

    def _cover(self, readings: Readings, points: Array) -> fields.Cells:
        """The grid. Where a stream's extent is not known, it grows with the readings."""
        grows = not (self._has_edges or readings.box)
        if self._grid is None or (grows and not self._grid.holds(points).all()):
            self._grid = self._cells(readings.box or box_around(points, 0.15))
            cells = self._grid.points if self.grid != "none" else np.empty((0, 2))
            self._mapper.retarget(self._projected(readings, np.r_[self._points(readings), cells]))
        return self._grid

    def _projected(self, readings: Readings, points: Array) -> Array:
        if not readings.geographic:
            return points
        if self._origin is None:
            self._origin = np.reshape(readings.box or box_around(readings.points), (2, 2)).mean(1)
        return kilometres(points, self._origin)

    def close(self) -> None:
        """Cancel queued fits, without waiting for one that is running."""
        if self._executor:
            self._executor.shutdown(wait=False, cancel_futures=True)

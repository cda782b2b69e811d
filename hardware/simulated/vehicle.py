"""A simulated vehicle that surveys a synthetic field."""

from collections.abc import Iterator

import numpy as np

from rtfield import fields
from rtfield._types import Array
from rtfield.fields.modes.sensors import interpolate, sensor_of
from rtfield.fields.modes.waypoints import path
from rtfield.flow import Block, Field, Readings, setting


class Vehicle(Block):
    """Drive over a field of bumps to each waypoint that is fed back, and read it on the way.

    It starts in the middle. Without a waypoint it drives to a random place.
    """

    grid: str = setting("0,99,0,99,100,100", "the field's cells: X0,X1,Y0,Y1,NX,NY")
    readings: int = setting(2000, "how many it takes", least=1)
    spacing: float = setting(10.0, "from one reading to the next", above=0)
    rate: float = setting(100.0, "readings a second", above=0)
    noise: float = setting(0.1, "the variance that is added to the field", least=0, most=1e100)
    thresholds: list[float] = setting([], "makes the readings levels", least=-1e30, most=1e30)
    counts_reach: float | None = setting(
        None, "makes them counts; R in 1 / max(r, R)²", least=1e-30, most=1e30
    )
    switch_at: int | None = setting(None, "the reading at which the field becomes another", least=1)
    seed: int = setting(0, "of the field and the noise", least=0)

    patience_s = 120.0

    def start(self) -> None:
        """Set up the grid and the sensor."""
        self._cells = fields.Cells.parse(self.grid)
        self._sensor = sensor_of(self.thresholds, self.counts_reach)
        self._waypoint: tuple[float, float] | None = None
        self._map: Array | None = None
        self._truth = np.empty(0)
        self.length_s = self.readings / self.rate

    def process(self) -> Iterator[Readings]:
        """Yield one frame of readings for each leg to a waypoint."""
        cells, rng = self._cells, np.random.default_rng(self.seed)
        position, count = np.reshape(cells.box, (2, 2)).mean(axis=1), 0
        switch = min(self.switch_at or self.readings, self.readings)
        for seed, last in ((self.seed, switch), (self.seed + 1000, self.readings)):
            self._truth = fields.bumps(cells, seed) if count < last else self._truth
            seen = self._sensor.sees(self._truth, cells)
            while count < last:
                aim = self._waypoint or rng.uniform(cells.box[::2], cells.box[1::2])
                points = path(position, aim if count else position, self.spacing)[: last - count]
                position, count, self._waypoint = points[-1], count + len(points), None
                yield Readings(
                    time=count / self.rate,
                    times=np.arange(count - len(points) + 1, count + 1) / self.rate,
                    points=points,
                    values=self._sensor.read(interpolate(seen, cells, points), self.noise, rng),
                    box=cells.box,
                )

    def feedback(self, field: Field) -> None:
        """Take the next waypoint."""
        self._waypoint, self._map = field.waypoint, field.mean

    def gauges(self) -> dict[str, float]:
        """The latest map's mean squared error and structural similarity to the true field."""
        if self._map is None or self._map.shape != self._truth.shape:
            return {}
        return {
            "mse": fields.mse(self._truth, self._map),
            "ssim": fields.ssim(self._truth, self._map),
        }

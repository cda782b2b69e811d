"""The frames of scattered readings, and of the maps made from them."""

from typing import Any

from rtfield._types import Array

from .base import Frame, fixed


class Readings(Frame):
    """Scalar readings at scattered places and times.

    Attributes:
        times: (n,) on the sensors' own clock.
        points: (n, 2) places of the readings.
        values: (n,) the readings.
        box: (x0, x1, y0, y1) around all the stream's points, if known.
        geographic: Whether points are longitude and latitude, in degrees.
        dated: Whether times are POSIX seconds.
        quantity: The name of what is measured.
    """

    times: Array
    points: Array
    values: Array
    box: tuple[float, float, float, float] | None = fixed(None)
    geographic: bool = fixed(False)
    dated: bool = fixed(False)
    quantity: str = fixed("value")

    def __post_init__(self) -> None:
        if not (*self.times.shape, 2) == (*self.values.shape, 2) == self.points.shape:
            raise ValueError("readings need times (n,), points (n, 2) and values (n,)")


class Field(Frame):
    """A map estimated from readings. `geographic`, `dated` and `quantity` are as in `Readings`.

    Attributes:
        moment: The map's time, on the sensors' clock.
        mean: (NY, NX) the estimate over `box`, if a map was made.
        variance: (NY, NX) its variance.
        mean_at: (m,) the estimate at the points that were asked for.
        variance_at: (m,) the variance of a new reading at those points.
        sensors: (n, 2) where the field was read.
        model: The parameters of the model behind the map.
        waypoint: Where the field should be read next, if that was planned.
        box: The map's extent, (x0, x1, y0, y1).
        points_at: (m, 2) the points that were asked for, if known.
    """

    moment: float
    mean: Array | None
    variance: Array | None
    mean_at: Array
    variance_at: Array
    sensors: Array
    model: dict[str, Any]
    waypoint: tuple[float, float] | None = None
    box: tuple[float, float, float, float] = fixed()
    geographic: bool = fixed(False)
    dated: bool = fixed(False)
    quantity: str = fixed("value")
    points_at: Array | None = None

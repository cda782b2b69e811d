"""The frames of scattered readings, and of the maps made from them."""

from typing import Any

from rtfield._types import Array

from .base import Frame, fixed


class Readings(Frame):
    """`values` (n,) at `points` (n, 2) and `times` (n,).

    The times are the sensors' own, and POSIX time if `dated`. The points are longitude and
    latitude if `geographic`. `box` (x0, x1, y0, y1) holds all the stream's points, if known.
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
    """A map at the sensors' time `moment`: `mean` and `variance` (NY, NX) over `box`.

    At the points that were asked for it has `mean_at`, and a new reading's `variance_at`.
    `sensors` (n, 2) are where it was read, and `waypoint` where it should be read next. `model`
    has the parameters behind it.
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

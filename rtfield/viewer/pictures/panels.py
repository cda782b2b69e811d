"""Maps as a few panels, for a picture and for the live page alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rtfield._types import Array
from rtfield.flow import Field, reports


@dataclass(frozen=True)
class Panel:
    """`data` (NY, NX), with y upwards and its outer cells' centres at the edges of `box`.

    `dots` and `rings` are points (n, 2) to mark. A `stretched` panel is shaded by square roots.
    """

    title: str
    data: Array
    box: tuple[float, float, float, float]
    palette: str = "viridis"
    axes: tuple[str, str] = ("x", "y")
    squeeze: float = 1.0
    """The length of a unit of x, in units of y."""
    stretched: bool = False
    dots: Array = field(default_factory=lambda: np.empty((0, 2)))
    rings: Array = field(default_factory=lambda: np.empty((0, 2)))
    span: tuple[float, float] | None = None
    """The limits of the colour scale; by default, the range of the data that are finite."""
    error: Array | None = None
    """The standard deviation of `data`, if it is known."""

    @property
    def aspect(self) -> float:
        """The width over the height: true to scale, but clipped to between 0.4 and 3."""
        x0, x1, y0, y1 = self.box
        return min(max(self.squeeze * (x1 - x0) / (y1 - y0), 0.4), 3.0)

    @property
    def limits(self) -> tuple[float, float]:
        """The limits of the colour scale, moved apart if they would be equal."""
        known = self.data[np.isfinite(self.data)]
        low, high = self.span or (float(known.min()), float(known.max())) if known.size else (0, 0)
        if high - low > 1e-9 * abs(high):
            return low, high
        return low - (0.05 * abs(low) or 1), high + (0.05 * abs(high) or 1)


@dataclass(frozen=True)
class Curve:
    """A line plot of `y` against `x`."""

    title: str
    x: Array
    y: Array
    axes: tuple[str, str]
    logarithmic: bool = False
    error: Array | None = None

    aspect = 1.6


@dataclass(frozen=True)
class Plate:
    """The content of a figure: a heading and its panels."""

    heading: str
    panels: Sequence[Panel | Curve]


def of_field(frame: Field) -> Plate:
    """Two panels: the field's mean and its standard deviation."""
    if frame.mean is None or frame.variance is None:
        return Plate("", [])
    axes = ("longitude (°)", "latitude (°)") if frame.geographic else ("x", "y")
    squeeze = math.cos(math.radians(sum(frame.box[2:]) / 2)) if frame.geographic else 1.0
    rings = np.reshape(frame.waypoint or (), (-1, 2))
    error = np.sqrt(np.maximum(frame.variance, 0))
    mean = Panel(
        frame.quantity, frame.mean, frame.box, "viridis", axes, squeeze, False, frame.sensors, rings
    )
    deviation = replace(mean, title="its standard deviation", data=error, palette="magma")
    return Plate(reports.caption(frame), [replace(mean, error=error), deviation])

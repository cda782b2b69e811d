"""What a station reports, and each of its bearings as a weighted line of sight in the world."""

import math
from dataclasses import dataclass, field

import numpy as np

from rtfield._types import Array

from ..model.domain import LEVEL_COSINE

UP = np.array([0.0, 0.0, 1.0])
USUAL_HEADING_ERROR_DEG = 1.0
"""The RMS error of a heading that was set with care."""

# Echoes bias a bearing in proportion to the share of the energy that the sources leave unexplained.
# These factors of that share were measured in simulated rooms (benchmarks/fusion.py).
_ECHO_BIAS = 0.28
"""Radians, in any direction."""
_ECHO_TILT = 0.4
"""Radians more in elevation, from the floor and the ceiling."""
_ECHO_SHRINKAGE = (0.065, 0.09), (1.2, 0.75)
"""The fraction by which a level array's horizontal cosines are too short, so sources seem high: at
two apertures in metres. It is more for a small array, which takes more echoes for the source."""
_SHRINKAGE_SCATTER = 0.3
"""The RMS error of that correction, as a fraction of it."""
_MOST_UNEXPLAINED = 0.14
"""The most that those rooms left. More is a source that was missed, and says nothing of echoes."""
_BEHIND = 0.3
"""A loose error along the bearing, which only rules out the places behind the station."""


@dataclass(frozen=True, eq=False)
class Station:
    """An array's pose, and what its layout can tell. Vectors are in its own axes unless stated.

    Attributes:
        position: Its centre (3,), in metres east, north and up.
        axes: Its x, y and z as rows (3, 3), each as east, north and up.
        side: If it cannot tell a source from its mirror image, the side (3,) that it reports.
        side_known: Whether the sources are known to be on that side.
        line: If it hears only the angle to an axis, that axis (3,).
        elevations: Whether it measures elevations, and does not put all sources on the horizon.
        radio: Whether its sources are radio emitters, which keep to channels.
        heading_error: The RMS error of its heading, in radians.
        aperture: The distance between its farthest sensors, in metres.
    """

    position: Array
    axes: Array = field(default_factory=lambda: np.eye(3))
    side: Array | None = None
    side_known: bool = False
    line: Array | None = None
    elevations: bool = True
    radio: bool = False
    heading_error: float = math.radians(USUAL_HEADING_ERROR_DEG)
    aperture: float = math.inf


@dataclass(frozen=True, eq=False)
class Bearing:
    """One of a station's tracks at one time.

    Attributes:
        id: The track's number at that station.
        direction: The unit vector (3,) towards the source, in the array's axes.
        error: Its RMS error in radians, without steady bias.
        power: Its power now; 0 in a pause.
        band_hz: The frequencies that hold most of that power.
        spectrum: Its power (B,) at the report's frequencies.
    """

    id: int
    direction: Array
    error: float = 0.0
    power: float = 1.0
    band_hz: tuple[float, float] | None = None
    spectrum: Array | None = None


@dataclass(frozen=True, eq=False)
class Report:
    """A station's bearings for the `span_s` seconds about `time`, which is on a common clock.

    `unexplained` is the share of the coherent energy that its sources have left so far.
    """

    time: float
    bearings: tuple[Bearing, ...]
    span_s: float = 0.1
    frequencies_hz: Array | None = None
    unexplained: float = 0.0


@dataclass(frozen=True, eq=False)
class Sight:
    """A bearing in the world. A source in the direction u misses it by `weights @ (u - aim)`.

    Attributes:
        key: The station's index, and the track's id there.
        direction: The bearing (3,) as east, north and up.
        aim: The same, corrected for echoes.
        weights: Rows (3, 3) over their standard deviations: across the bearing; its elevation, or
            its angle to a flat array; and along it. What the layout cannot tell has no weight.
        side: The normal (3,) of the array's mirror, towards the reported side; zero if it has none.
    """

    key: tuple[int, int]
    station: Station
    bearing: Bearing
    direction: Array
    aim: Array
    weights: Array
    side: Array

    @property
    def error(self) -> float:
        """The standard deviation across the bearing, in radians, with steady bias."""
        return 1 / math.hypot(*self.weights[0])

    @property
    def image(self) -> Array:
        """The mirror image (3,) of `direction`, or itself if the array has no mirror."""
        return np.asarray(self.direction - 2 * (self.direction @ self.side) * self.side)


def sight_of(
    index: int, station: Station, bearing: Bearing, unexplained: float, drift: float
) -> Sight:
    """Weigh a bearing. `drift` is the angle in radians that its source may have moved since."""
    echoes = min(unexplained, _MOST_UNEXPLAINED)
    floor = math.hypot(station.heading_error, _ECHO_BIAS * echoes, drift, 1e-4)
    aim = direction = bearing.direction @ station.axes
    side = np.zeros(3) if station.side is None else station.side @ station.axes
    weights = np.zeros((3, 3))
    if station.line is not None:
        axis = station.line @ station.axes
        weights[0] = axis / math.hypot(floor, _in_cosines(bearing.error, direction @ axis))
    elif station.side is not None:
        aim = direction - (direction @ side) * side
        outward = _unit(aim, np.cross(side, side[[1, 2, 0]] * [1, -1, 1]))
        error = math.hypot(floor, _in_cosines(bearing.error, aim @ outward))
        factor = float(np.interp(station.aperture, *_ECHO_SHRINKAGE))
        shrinkage = factor * echoes * (not station.radio)
        weights[0], weights[2] = np.cross(side, outward) / error, outward / _BEHIND
        weights[1] = outward / math.hypot(error, _SHRINKAGE_SCATTER * shrinkage)
        if abs(side[2]) > LEVEL_COSINE:
            aim = aim / (1 - shrinkage)
    else:
        across = _unit(np.cross(UP, direction), np.array([1.0, 0.0, 0.0]))
        error = math.hypot(floor, bearing.error / (1 + station.elevations) ** 0.5)
        weights[0], weights[2] = across / error, direction / _BEHIND
        if station.elevations:
            weights[1] = np.cross(direction, across) / math.hypot(error, _ECHO_TILT * echoes)
    return Sight((index, bearing.id), station, bearing, direction, aim, weights, side)


def _in_cosines(error: float, cosine: float) -> float:
    """An angle's error as that of its cosine; at two standard deviations, as `error_at` has it."""
    angle = math.acos(min(abs(cosine), 1))
    return (math.cos(angle) - math.cos(min(angle + 2 * error, math.pi))) / 2


def _unit(vector: Array, otherwise: Array) -> Array:
    vector = vector if vector @ vector > 1e-12 else otherwise
    return np.asarray(vector / math.hypot(*vector))

"""From coarse readings to a map of few modes, and to the next waypoint."""

import math
from collections import deque
from typing import Literal

import numpy as np

from rtfield import fields
from rtfield._types import Array
from rtfield.errors import InputError
from rtfield.fields.modes.sensors import sensor_of
from rtfield.fields.modes.survey import Survey
from rtfield.fields.modes.waypoints import Policy
from rtfield.fields.region import box_around
from rtfield.flow import Field, Readings, setting

from ._mapping import Mapping, finite

_TRAIL_READINGS = 400  # The number of latest readings whose places are shown.


class Modes(Mapping):
    """Map real, level or count readings by the online Newton method, at a fixed cost for each."""

    modes: int | tuple[int, int] = setting(
        60, "the lowest so many, or a rectangle of them", least=1
    )
    basis: Literal["cosine", "radial"] = setting("cosine", "the functions")
    thresholds: list[float] = setting(
        [], "the readings are levels from 0 among these", least=-1e30, most=1e30
    )
    steepness: float | None = setting(None, "of a threshold; 5 over their spacing", above=0)
    counts_reach: float | None = setting(
        None, "they are counts; R in 1 / max(r, R)²", least=1e-30, most=1e30
    )
    forgetting: float | None = setting(
        None,
        "the share kept at each reading; 1, but a round of real ones replaces the last",
        above=0,
        most=1,
    )
    stiffness: float = setting(1.0, "scales the ridge; more gives a smoother map", above=0)
    waypoints: Policy | None = setting(None, "how to choose where to read next")
    spacing: float | None = setting(
        None, "between readings on the way; a tenth of the width", above=0
    )
    seed: int = setting(0, "of the waypoints", least=0)

    fixed_settings = ("grid", "basis", "thresholds", "steepness", "counts_reach", "stiffness")

    def start(self) -> None:
        """Reset the survey, and load the compiled kernels so that the first map is on time."""
        self._sensor = sensor_of(self.thresholds, self.counts_reach, self.steepness)
        self._survey: Survey | None = None
        self._trail: deque[Array] = deque(maxlen=_TRAIL_READINGS)
        self._waypoint: Array | None = None
        self._now = -math.inf
        warm = fields.OnlineNewton(self._basis(self._cells(None)), fields.RealSensor())
        warm.update([[0, 0]], [0])

    def _basis(self, cells: fields.Cells) -> fields.Basis:
        if self.basis == "radial":
            sides = (round(self.modes**0.5),) * 2 if isinstance(self.modes, int) else self.modes
            return fields.RadialBasis(cells, sides[0], sides[1])
        if isinstance(self.modes, int):
            return fields.CosineModes.lowest(cells, self.modes)
        return fields.CosineModes.rectangle(cells, *self.modes)

    def prepare(self, readings: Readings) -> None:
        """Fix the grid at the first call. If the modes change later, keep what is known of them."""
        self._at = self._points(readings)
        if self._survey is None:
            if not (self._has_edges or readings.box or len(readings.points) > 2):
                raise InputError("the modes need the field's extent; pass --grid X0,X1,Y0,Y1")
            corners = np.reshape(readings.box or box_around(readings.points, 0.15), (2, 2)).T
            cells = self._cells(box_around(np.r_[corners, self._at], 0))
            self._survey = Survey(self._basis(cells), self._sensor, self.stiffness)
        elif not np.array_equal(
            (basis := self._basis(self._survey.cells)).pairs, self._survey.pairs
        ):
            if self.basis == "radial":
                raise InputError("only cosine modes can be added to")
            self._survey.rebase(basis)
        if not self._survey.cells.holds(self._at).all():
            raise InputError("modes know nothing outside their grid; widen --grid to hold --at")
        self._spacing = self.spacing or float(np.diff(self._survey.cells.box)[0]) / 9.9
        self._pilot = self.waypoints and fields.Pilot(self.waypoints, self._spacing, seed=self.seed)

    def process(self, readings: Readings) -> Field | None:
        """The map after these readings."""
        survey = self._survey
        assert survey is not None
        inside = survey.cells.holds(readings.points)
        valid = self._sensor.valid(readings.values) & finite(readings)
        if not inside.all():
            self.warn("readings outside the grid are left out; see --grid")
        if not valid.all():
            self.warn("readings that are no level or count of this sensor's are left out")
        times, points, values = (
            part[inside & valid] for part in (readings.times, readings.points, readings.values)
        )
        if not len(times):
            return None
        if isinstance(self._sensor, fields.RealSensor):
            self._warn_of_outlier(values)
        survey.update(times, points, values, self.forgetting)
        self._trail.extend(points)
        self._now = max(self._now, float(times.max()))
        mean_at, variance_at = survey.predict(self._at)
        return self._field(
            readings,
            survey.cells,
            None if self.grid == "none" else survey.map(),
            moment=self._now,
            mean_at=mean_at,
            variance_at=variance_at,
            sensors=np.array(self._trail),
            model={"method": "modes", "basis": self.basis, "modes": len(survey.pairs)},
            waypoint=self._steer(survey, points),
        )

    def _steer(self, survey: Survey, points: Array) -> tuple[float, float] | None:
        """The current waypoint. A new one is chosen once a reading is within half a spacing."""
        if not self._pilot:
            return None
        if (
            self._waypoint is None
            or np.hypot(*(points - self._waypoint).T).min() < self._spacing / 2
        ):
            self._waypoint = self._pilot.choose(survey.estimator, points[-1])
        return float(self._waypoint[0]), float(self._waypoint[1])

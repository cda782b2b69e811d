"""The mean of a sequence of images, fixed to the stars, and its SIN projection."""

import math

import numpy as np

from rtfield._types import Array

from ..model.geometry import direction
from ..model.grids import Grid
from .celestial import TURN_RAD_PER_S, Observatory, ra_dec_deg

_SMEAR_PIXELS = 0.25
"""Images are added as they are until the sky has turned this far: a sixteenth of a beam."""
_OVERSAMPLING = 1.5
"""How much finer the sum's grid is than the images', so that resampling twice blurs nothing."""
_FINEST_STEP_DEG = 0.2
_UNSEEN_WEIGHT = 1e-9
"""The weight of what lies under the horizon. It keeps the sum smooth there, for the splines."""


class SkyMap:
    """Adds up images on a hemisphere or a sphere. Each place's mean is over the time that it is up.

    Images are stacks (n, *grid.shape), such as energy levels, and times are the stream's.
    """

    def __init__(self, observatory: Observatory, grid: Grid) -> None:
        self.observatory, self._grid = observatory, grid
        self.step_deg = float(min(np.diff(grid.rows)[0], np.diff(grid.columns)[0]))
        self._whole = Grid.parse("sphere", max(self.step_deg / _OVERSAMPLING, _FINEST_STEP_DEG))
        self._hold_s = _SMEAR_PIXELS * math.radians(self.step_deg) / TURN_RAD_PER_S
        self._held: Array | float = 0.0
        self._held_times: list[float] = []
        self._total: Array | float = 0.0
        self._weights: Array | float = 0.0
        self._times: list[float] = []

    def add(self, images: Array, time: float) -> None:
        """Add the images of one time."""
        if self._held_times and abs(time - self._held_times[0]) > self._hold_s:
            self._turn_held()
        self._held = self._held + images.astype(float)
        self._held_times.append(time)

    @property
    def middle(self) -> float:
        """The time with images that is nearest to the middle of the sequence."""
        self._turn_held()
        times = np.array(self._times)
        return float(times[np.abs(times - (times.min() + times.max()) / 2).argmin()])

    def at(self, directions: Array) -> Array:
        """The mean images (n, P) in ICRS `directions` (P, 3)."""
        self._turn_held()
        mean = np.asarray(self._total / self._weights)
        return _resampled(mean.reshape(-1, *self._whole.shape), self._whole, directions)

    def sin_projection(self, size: int) -> tuple[Array, tuple[float, float]]:
        """The mean images (n, size, size) about the zenith at `middle`, and that zenith's place.

        Rows run north and columns west, and the horizon touches the outermost pixels' centres.
        Beyond it they are NaN. The place is a right ascension and a declination, in degrees.
        """
        zenith = self.observatory.to_icrs(np.array([0.0, 0.0, 1.0]), self.middle)
        ra, dec = map(float, ra_dec_deg(zenith))
        west, north = np.meshgrid(*[np.linspace(-1, 1, size)] * 2)
        up = 1 - west**2 - north**2
        seen = up > 0
        axes = direction([ra - 90, ra, ra], [0, dec + 90, dec])
        values = self.at(np.column_stack([west[seen], north[seen], np.sqrt(up[seen])]) @ axes)
        planes = np.full((len(values), size, size), np.nan, np.float32)
        planes[:, seen] = values
        return planes, (ra, dec)

    def _turn_held(self) -> None:
        """Move the images that are held to the sum, as the sky stood at their mean time."""
        if not (count := len(self._held_times)):
            return
        self._times.append(time := sum(self._held_times) / count)
        local = self.observatory.from_icrs(self._whole.points, time)
        weights = np.where(local[:, 2] >= 0, 1, _UNSEEN_WEIGHT)
        self._total = self._total + weights * _resampled(np.asarray(self._held), self._grid, local)
        self._weights = self._weights + weights * count
        self._held, self._held_times = 0.0, []


def _resampled(images: Array, grid: Grid, directions: Array) -> Array:
    """Cubic splines through `images` (n, *grid.shape), in `directions` (P, 3): (n, P).

    A hemisphere is mirrored in its horizon. The rows carry on over each pole and down the far
    side, so that both axes are periodic and there is no edge.
    """
    from scipy import ndimage  # slow to import

    if grid.kind == "hemisphere":
        images = np.concatenate([images[:, :0:-1], images], axis=1)
    _, rows, columns = images.shape
    azimuths, elevations = ra_dec_deg(directions)
    where = [(elevations + 90) / 180 * (rows - 1), azimuths / 360 * columns]
    values = []
    for image in images:
        far_side = ndimage.shift(image[-2:0:-1], (0, columns / 2), order=1, mode="grid-wrap")
        values.append(ndimage.map_coordinates(np.r_[image, far_side], where, mode="grid-wrap"))
    return np.array(values)

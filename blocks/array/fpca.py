"""From covariances to eigenlevels."""

from collections.abc import Callable
from typing import Any, Literal

from rtfield import array
from rtfield.array.model.geometry import MAX_SENSORS
from rtfield.array.model.sector import Sector, facing
from rtfield.array.responses.plain_data import array_of
from rtfield.errors import InputError
from rtfield.flow import Block, Covariances, Levels, setting

from ._frames import BANDS_KEPT, bands_kept, covariance_of, view_of, whole_band
from ._interference import Interference
from .slowness import check_prepared, levelled, slowness_of

GRID_HELP = (
    "circle, hemisphere, sphere, slowness:MAX, plane:X0,X1,Y0,Y1,Z,NX,NY or box:X0,X1,Y0,Y1,Z0,Z1; "
    "what suits the array"
)


class Fpca(Block):
    """Recursive functional PCA: the energy levels of the field over a grid."""

    grid: str | None = setting(None, GRID_HELP)
    sector_deg: tuple[float, float] | None = setting(
        None, "the azimuths in which sources are listed, counter-clockwise", least=-360, most=720
    )
    side: Literal["+x", "-x", "+y", "-y", "+z", "-z"] | None = setting(
        None, "where a flat array or a line reports sources; the sector's, or the usual"
    )
    levels: int | None = setting(
        None, "the most levels in a band; 8, or all of a lone band's", least=1
    )
    energy: float = setting(0.99, "the share of the energy that images show", above=0, most=1)
    load: float = setting(
        1.0, "of the Gram matrix, in units of its mean diagonal", least=0, most=1e12
    )
    diagonal: bool = setting(True, "whether each sensor's own power, and so its noise, is kept")
    null_interference: bool = setting(
        False, "whether strong radio signals from no far source are found and projected out"
    )

    rehearses = by_band = True
    degradations = len(BANDS_KEPT) - 1

    _view: tuple[object, ...] = ()
    _grid = ""
    _found: array.Eigenlevels | None = None

    def prepare(self, covariances: Covariances) -> None:
        """Whiten with the grid's Gram matrix."""
        self._facing = self._faces(covariances)
        self._slowness = slowness_of(self.grid)
        check_prepared(covariances, self._slowness, self.warn)
        covariances = Covariances.following(covariances, facing=self._facing)
        # A change of band keeps the pixels, which a file of maps or a viewer relies on.
        view = (self.grid or "", covariances.positions.tobytes(), self.side, covariances.model)
        steering, grid = view_of(covariances, self._grid if view == self._view else self.grid)
        if grid.kind == "hemisphere" and self.side == "-z":
            raise InputError("the grid hemisphere lies on the +z side; for -z, use the grid sphere")
        self._view = view
        bands, channels = len(whole_band(covariances)), covariances.data.shape[2]
        self._grid = str(grid)
        self._levels = min(self.levels or 0, MAX_SENSORS) or (channels if bands == 1 else 8)
        self._channels = channels
        self._fpca = array.FunctionalPca(
            array.gram(steering, grid),
            self._levels,
            energy=self.energy,
            load=self.load,
            diagonal=self.diagonal,
        )
        self._interference = None
        if self.null_interference:
            self._interference = Interference.of(covariances, steering, grid, self.warn)

    def _faces(self, covariances: Covariances) -> tuple[float, ...] | None:
        """The direction whose side is reported, where a source has a mirror image."""
        sector = Sector(*self.sector_deg) if self.sector_deg else None
        if self.side:
            return tuple(facing(array_of(covariances), self.side).tolist())
        if sector is None or sector.width_deg == 360:
            return covariances.facing
        # A level array keeps its side, above or below.
        x, y, _ = sector.middle.tolist()
        return x, y, (covariances.facing or (0, 0, 0))[2] / 2

    def _next_need(self, time: float, onward: Callable[[float], float]) -> float:
        return onward(time)

    def gauges(self) -> dict[str, Any]:
        """The latest eigenvalues, each rank summed over the bands; and how many there may be."""
        if self._found is None:
            return {}
        return {
            "eigenvalues": self._found.values.sum(axis=0),
            "levels": min(self._levels, self._channels),
            "most_levels": self._channels,
        }

    def process(self, covariances: Covariances) -> Levels:
        """Update the eigenlevels. When degraded, drop the upper bands and the fainter levels."""
        self._fpca.levels = max(self._levels >> self.degradation, min(self._levels, 3))
        nulls = None
        if self._interference:
            covariances, nulls = self._interference.nulled(covariances)
        self._found = found = self._fpca.update(
            covariance_of(covariances), bands_kept(covariances, self.degradation)
        )
        return Levels.following(
            levelled(covariances, self._slowness),
            values=found.values,
            vectors=found.vectors,
            counts=found.counts,
            nulls=nulls,
            grid=self._grid,
            sector_deg=self.sector_deg,
            load=self.load,
            facing=self._facing,
        )

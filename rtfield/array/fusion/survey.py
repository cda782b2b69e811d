"""One frame of metres east, north and up, for stations given in metres or by their sites."""

from collections.abc import Sequence

import numpy as np

from rtfield._types import Array

from ..model.earth import Site, axes_at, axes_of, east_north_up, places_of


class Survey:
    """The plane that touches the Earth at the first site that it is given.

    That site is at its station's position, or else above the origin.
    """

    def __init__(self) -> None:
        self._site: Site | None = None
        self._shift = np.zeros(3)

    def anchor(self, position: Sequence[float] | None, site: Sequence[float] | None) -> None:
        """Tie the frame to the Earth, if this is the first site. A third number is its height."""
        if site is not None and self._site is None:
            self._site = site[0], site[1]
            if position is not None:
                self._shift = np.subtract(position, [0, 0, site[2] if site[2:] else position[2]])

    def pose(
        self, position: Sequence[float] | None, site: Sequence[float] | None, heading_deg: float
    ) -> tuple[Array, Array]:
        """A station's position (3,), and its axes as rows (3, 3). It needs a position or a site."""
        self.anchor(position, site)
        axes = axes_of(heading_deg)
        if position is not None:
            return np.array(position, float), axes
        assert site is not None and self._site is not None
        # North and up turn from site to site: by half a degree in 50 km.
        turn = axes_at((site[0], site[1])) @ axes_at(self._site).T
        return east_north_up(np.array([*site, 0][:3]), self._site) + self._shift, axes @ turn

    def site_of(self, position: Array) -> Site | None:
        """The latitude and longitude of a position (3,), if any station has a site."""
        if self._site is None:
            return None
        latitude, longitude, _ = places_of(position - self._shift, self._site).tolist()
        return latitude, longitude

"""Where an array stands, how it is turned, and when its stream began."""

import logging
from typing import Any

from rtfield._io.utc import posix_time
from rtfield.array.model.earth import X_EAST_DEG, Site, checked_site
from rtfield.flow import Block, setting

from .arrays.sensor_array import SensorArray

_log = logging.getLogger("rtfield")


class PosedSource(Block):
    """A source whose frames carry the array's pose, and the stream's start in UTC."""

    heading_deg: float | None = setting(
        None, "the compass bearing of the array's +x; the array's or input's", least=-360, most=360
    )
    site: tuple[float, float] | None = setting(
        None, "its latitude and longitude in degrees; the array's or the input's"
    )
    start_utc: str | None = setting(None, "the date and time of the stream's time 0; the input's")

    _noted_heading = False

    def _pose(
        self,
        array: SensorArray | None,
        heading_deg: float | None = None,
        site: Site | None = None,
        epoch_s: float | None = None,
    ) -> dict[str, Any]:
        """The fields of a `Posed` frame: the settings, else the array's, else these arguments."""
        headings = self.heading_deg, array.heading_deg if array else None, heading_deg
        heading_deg = next((each % 360 for each in headings if each is not None), None)
        if heading_deg is None and self.site:
            heading_deg = X_EAST_DEG
            if not self._noted_heading:
                self._noted_heading = True
                _log.info("note: the array's +x is taken to point east; if not, give its --heading")
        return {
            "heading_deg": heading_deg,
            "site": checked_site(*self.site) if self.site else (array and array.site) or site,
            "epoch_s": self._epoch(epoch_s),
        }

    def _epoch(self, stated_s: float | None) -> float | None:
        """The POSIX time of time 0: the setting, or else what the input has stated."""
        return stated_s if self.start_utc is None else posix_time(self.start_utc)

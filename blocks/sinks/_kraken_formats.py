"""A source in the three forms that KrakenSDR's mapping apps read.

All angles are from antenna 0, on +x, and the apps add the heading. Only the CSV's single angle is
clockwise. The others are counter-clockwise, as Kraken's own software writes them.
"""

import math
import time
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import numpy as np

from rtfield._types import Array
from rtfield.array import Layout
from rtfield.flow import Source, Sources

_PEAK_WIDTH_DEG = (3.0, 45.0)
"""The limits of the peak's standard deviation. A narrower one would claim a perfect site."""
_FLOOR = 0.01  # of the pattern, under its peak


@dataclass(frozen=True)
class Bearing:
    """One source at one time. `pattern_db` (360,) peaks at its azimuth, as wide as its error."""

    station: str
    arrangement: str
    time_ms: int
    latency_ms: int
    azimuth_deg: float
    power_db: float
    frequency_hz: int
    site: tuple[float, float]
    heading_deg: float
    pattern_db: Array

    @classmethod
    def of(cls, source: Source, frame: Sources, station: str, arrangement: str) -> "Bearing":
        """A `source` of this `frame`."""
        apart = (np.arange(360) - source.azimuth_deg + 180) % 360 - 180
        peak = np.exp(-0.5 * (apart / np.clip(source.error_deg or 0, *_PEAK_WIDTH_DEG)) ** 2)
        when_s = time.time() if frame.epoch_s is None else frame.epoch_s + frame.time
        return cls(
            station,
            arrangement,
            round(1000 * when_s),
            round(1000 * frame.span_s),
            round(source.azimuth_deg, 1) % 360,
            round(10 * math.log10(max(source.power, 1e-10)), 1),
            round(sum(source.band_hz) / 2 if source.band_hz else frame.carrier_hz or 0),
            frame.site or (0.0, 0.0),
            frame.heading_deg or 0.0,
            10 * np.log10(1 + peak / _FLOOR),
        )

    @property
    def confidence(self) -> float:
        """As Kraken's: the pattern's peak over its mean, in dB."""
        pattern = 10 ** (self.pattern_db / 10)
        return round(10 * math.log10(pattern.max() / pattern.mean()), 2)

    def csv_line(self) -> str:
        """A line of DOA_value.html."""
        clockwise_deg = round(360 - self.azimuth_deg, 1) % 360
        cells = [self.time_ms, clockwise_deg, self.confidence, self.power_db, self.frequency_hz]
        place = [*self.site, self.heading_deg, self.heading_deg, "GPS", *"RRRR"]
        about = [self.arrangement, self.latency_ms, self.station, *place]
        return ", ".join([*map(str, [*cells, *about]), *self._pattern()]) + " \n"

    def xml(self) -> str:
        """The whole of doa.xml."""
        latitude, longitude = self.site
        place = {"LATITUDE": latitude, "LONGITUDE": longitude, "HEADING": self.heading_deg}
        content = {
            "STATION_ID": self.station,
            "TIME": self.time_ms,
            "GPS_TIME": 0,
            "FREQUENCY": self.frequency_hz / 1e6,
            "LOCATION": place | {"SPEED": 0.0},
            "DOA": self.azimuth_deg,
            "PWR": round(self.power_db + 100, 1),
            "CONF": round(100 * self.confidence),
            "LATENCY": self.latency_ms,
        }
        return ElementTree.tostring(_element("DATA", content), encoding="unicode")

    def post(self) -> dict[str, Any]:
        """The JSON for /doapost, in which most numbers are text."""
        return {
            "station_id": self.station,
            "tStamp": self.time_ms,
            "gps_timestamp": 0,
            "latitude": str(self.site[0]),
            "longitude": str(self.site[1]),
            "gpsBearing": str(self.heading_deg),
            "speed": "0.0",
            "radioBearing": str(self.azimuth_deg),
            "conf": str(self.confidence),
            "power": str(self.power_db),
            "freq": self.frequency_hz,
            "antType": self.arrangement,
            "latency": self.latency_ms,
            "doaArray": ",".join([*self._pattern(), ""]),
        }

    def _pattern(self) -> list[str]:
        return [f"{value:.2f}" for value in self.pattern_db.tolist()]


def arrangement_of(positions: Array) -> str:
    """Kraken's word for a line, a circle or any other layout."""
    offsets = Layout(positions).offsets
    radii, extents = np.linalg.norm(offsets, axis=1), np.linalg.svd(offsets, compute_uv=False)
    if extents[1] <= 0.02 * extents[0]:
        return "ULA"
    return "UCA" if np.ptp(radii) <= 0.02 * radii.max() else "Custom"


def _element(name: str, content: object) -> ElementTree.Element:
    element = ElementTree.Element(name)
    if isinstance(content, dict):
        element.extend([_element(*child) for child in content.items()])
    else:
        element.text = str(content)
    return element

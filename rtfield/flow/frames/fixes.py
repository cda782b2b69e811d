"""What several arrays find together: positions, with the stations and bearings behind them."""

import math

import msgspec

from .base import Frame

Vector = tuple[float, float, float]

_CHI_SQUARE_95 = 5.991465  # with two degrees of freedom


class Fix(msgspec.Struct, frozen=True, kw_only=True):
    """A source's place.

    Attributes:
        id: Its number, which it keeps through a run; 0 while it is in doubt.
        position_m: Metres east, north and up.
        covariance: That of `position_m`, in m².
        stations: The names of those whose bearings meet there.
        site: Its latitude and longitude in degrees, if a station has a site.
        band_hz: The frequencies in which all those stations hear it.
        active: Whether it was heard at this time.
        moved: In a summary, whether it has moved, so that this is only its last place.
        mirror_m: A place above or below that fits as well, since flat arrays cannot tell.
        doubt: Why it may be no source: "ambiguous", "contradicted", "mirrored" or "parallel".
    """

    id: int = 0
    position_m: Vector
    covariance: tuple[Vector, Vector, Vector]
    stations: tuple[str, ...] = ()
    site: tuple[float, float] | None = None
    band_hz: tuple[float, float] | None = None
    active: bool = True
    moved: bool = False
    mirror_m: Vector | None = None
    doubt: str = ""

    @property
    def error_m(self) -> float:
        """The root mean square error on the map, without that of the height."""
        return math.sqrt(self.covariance[0][0] + self.covariance[1][1])

    @property
    def ellipse(self) -> tuple[float, float, float]:
        """The 95 % ellipse on the map: its half axes in metres, and the longer one's bearing."""
        (east, both, _), (_, north, _), _ = self.covariance
        mean, half = (east + north) / 2, math.hypot((east - north) / 2, both)
        major, minor = (math.sqrt(_CHI_SQUARE_95 * max(mean + s * half, 0)) for s in (1, -1))
        return major, minor, math.degrees(math.atan2(2 * both, north - east)) / 2 % 180


class Sightline(msgspec.Struct, frozen=True, kw_only=True):
    """One of a station's bearings.

    Attributes:
        track: Its id at that station.
        direction: The unit vector, as east, north and up.
        error_deg: Its standard deviation, with the allowance for steady bias.
        mirror: The direction on the array's other side, if that is as likely and differs on a map.
        source: The id of a fix that it belongs to, or 0.
    """

    track: int
    direction: Vector
    error_deg: float
    mirror: Vector | None = None
    source: int = 0

    @property
    def bearing_deg(self) -> float:
        """Clockwise from the map's north."""
        return math.degrees(math.atan2(*self.direction[:2])) % 360 % 360


class Station(msgspec.Struct, frozen=True, kw_only=True):
    """One of the arrays.

    Attributes:
        state: "waiting" before its first result, "heard", "silent" once its results have stopped,
            or "out of step" if its times are far from the others'.
        position_m: Metres east, north and up, once that is known.
        site: Its latitude and longitude in degrees, if a station has a site.
        heading_deg: The compass bearing of its +x.
        heard_s: The times of its first and its latest result.
        offset_s: What its times needed added for its activity to match the others'.
        bearings: Its sources now.
    """

    name: str
    state: str = "waiting"
    position_m: Vector | None = None
    site: tuple[float, float] | None = None
    heading_deg: float | None = None
    heard_s: tuple[float, float] | None = None
    offset_s: float = 0.0
    bearings: tuple[Sightline, ...] = ()


class Fixes(Frame):
    """The sources that several stations place at one time, and all that a map of them needs.

    Attributes:
        sources: The current fixes.
        candidates: Places where bearings now meet, but which are in doubt.
        stations: Every station, in the order given.
        seen: Every distinct source of the run so far.
        seen_candidates: The latest candidates of the doubts that have lasted.
        epoch_s: The POSIX time at which `time` is 0.
    """

    sources: tuple[Fix, ...]
    candidates: tuple[Fix, ...] = ()
    stations: tuple[Station, ...] = ()
    seen: tuple[Fix, ...] = ()
    seen_candidates: tuple[Fix, ...] = ()
    epoch_s: float | None = None

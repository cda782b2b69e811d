"""From several arrays' tracks to positions."""

import math
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from rtfield import array
from rtfield._types import Array
from rtfield.array.fusion import identity, sights
from rtfield.array.fusion.fuser import Fuser, Round
from rtfield.array.fusion.survey import Survey
from rtfield.array.model.earth import X_EAST_DEG, checked_site
from rtfield.array.responses.plain_data import array_of
from rtfield.errors import InputError
from rtfield.flow import REQUIRED, Block, Fix, Fixes, Sources, setting
from rtfield.flow.frames.fixes import Sightline, Station

from ._fusion_advice import Advice

MAX_STATIONS = 16

_FARTHEST_M = 1e8
_UNREPORTED_IDS = 100  # more than are given between two readings of the gauges


class Pose(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Where a station stands. What is left out comes from its frames."""

    name: str
    position_m: tuple[float, ...] | None = None
    site: tuple[float, ...] | None = None
    heading_deg: float | None = None
    heading_error_deg: float = sights.USUAL_HEADING_ERROR_DEG

    def check(self) -> None:
        """Raise `InputError` for a value that cannot be."""
        for key, values, form in (
            ("position_m", self.position_m, "[EAST, NORTH, UP] in metres"),
            ("site", self.site, "[LATITUDE, LONGITUDE] in degrees, and perhaps a height"),
        ):
            if values is not None and not (
                len(values) in (2, 3) and all(abs(x) < _FARTHEST_M for x in values)
            ):
                raise InputError(f"{key} cannot be {list(values)}; write {form}")
        if self.site:
            checked_site(*self.site[:2])
        if not abs(self.heading_deg or 0) <= 360:
            raise InputError(f"heading_deg must be from -360 to 360, not {self.heading_deg}")
        if not 0 <= self.heading_error_deg <= 30:
            raise InputError(f"heading_error_deg must be 0 to 30, not {self.heading_error_deg}")

    @property
    def place(self) -> tuple[float, ...] | None:
        """`position_m`, with a height."""
        return self.position_m and (*self.position_m, 0.0)[:3]


class Fuse(Block):
    """Place the sources that two or more arrays hear, from their tracks."""

    stations: list[Pose] = setting(
        REQUIRED,
        "for each input its name, position_m or site, heading_deg and heading_error_deg",
    )
    queue_ms: float = 10_000.0

    fixed_settings = ("stations",)
    _own_clocks = True
    _last_id = 0  # before this instance's
    _fuser: Fuser | None = None

    def _succeed(self, gauges: dict[str, Any], restarts: int) -> None:
        self._last_id = gauges.get("last_id", 0) + _UNREPORTED_IDS * restarts

    def gauges(self) -> dict[str, Any]:
        """The highest id so far."""
        return {"last_id": self._fuser.register.last_id if self._fuser else self._last_id}

    def start(self) -> None:
        """Check the poses, and tie the map to the first site."""
        if not 2 <= len(self.stations) <= MAX_STATIONS:
            raise InputError(f"it takes 2 to {MAX_STATIONS} stations, not {len(self.stations)}")
        self._survey, self._fuser = Survey(), Fuser(len(self.stations), self._last_id)
        for pose in self.stations:
            pose.check()
            self._survey.anchor(pose.place, pose.site)
        self._placed: dict[int, tuple[object, sights.Station]] = {}
        self._shown = [self._located(pose, None)[0] for pose in self.stations]
        self._advice = Advice([pose.name for pose in self.stations], self._fuser, self.warn)
        self._epoch_s: float | None = None

    def process(self, *tracks: Sources) -> Iterator[Fixes]:
        """Take any station's tracks, and yield the fixes when a round of them is complete."""
        assert self._fuser is not None
        if len(tracks) != len(self.stations):
            raise InputError(f"it has {len(tracks)} inputs, but {len(self.stations)} stations")
        for index, frame in enumerate(tracks):
            if frame is not None:
                self._epoch_s = self._epoch_s if frame.epoch_s is None else frame.epoch_s
                self._advice.note_clock(index, dated=frame.epoch_s is not None)
                rounds = self._fuser.update(index, self._station(index, frame), _report(frame))
                yield from map(self._frame, rounds)

    def finish(self) -> Iterator[Fixes]:
        """Yield the last fixes, and say what stood in the way of others."""
        assert self._fuser is not None
        yield from map(self._frame, self._fuser.conclude())
        if self._advice.conclude():
            self._note_loss()

    def _located(self, pose: Pose, frame: Sources | None) -> tuple[Station, Array | None]:
        """A station as it is shown, and its axes; `None` if its place is not known."""
        site = pose.site or (frame.site if frame else None)
        headings = pose.heading_deg, frame.heading_deg if frame else None, X_EAST_DEG
        heading_deg = next(each % 360 for each in headings if each is not None)
        if not (pose.place or site):
            return Station(name=pose.name), None
        position, axes = self._survey.pose(pose.place, site, heading_deg)
        where = {"position_m": _vector(position), "site": self._survey.site_of(position)}
        return Station(name=pose.name, heading_deg=heading_deg, **where), axes

    def _station(self, index: int, frame: Sources) -> sights.Station:
        layout = frame.positions.tobytes(), frame.reported_side, frame.facing, frame.grid
        key, pose = (layout, frame.site, frame.heading_deg), self.stations[index]
        if index not in self._placed or self._placed[index][0] != key:
            self._shown[index], axes = self._located(pose, frame)
            if axes is None:
                raise InputError(
                    f"the station {pose.name!r} has no place, and its input states none; "
                    "give it position_m = [EAST, NORTH, UP] or site = [LATITUDE, LONGITUDE]"
                )
            if len({shown.position_m for shown in self._shown}) == 1:
                raise InputError(
                    "all the stations are at one place, so their bearings cannot cross"
                )
            station = sights.Station(
                np.array(self._shown[index].position_m),
                axes,
                heading_error=math.radians(pose.heading_error_deg),
                **_hearing(frame),
            )
            self._placed[index] = key, station
        return self._placed[index][1]

    def _frame(self, found: Round) -> Fixes:
        assert self._fuser is not None
        self._advice.give()
        owners = {key: fix.id for fix in found.fixes for key in fix.keys}
        shown = (
            msgspec.structs.replace(
                station,
                state=feed.state,
                heard_s=(feed.first_s, feed.last_s) if feed.report else None,
                offset_s=feed.history.offset_s,
                bearings=tuple(
                    _sightline(sight, owners.get(sight.key, 0))
                    for sight in found.sights
                    if sight.key[0] == index
                ),
            )
            for index, (station, feed) in enumerate(
                zip(self._shown, self._fuser.feeds, strict=True)
            )
        )
        return Fixes(
            time=found.time,
            epoch_s=self._epoch_s,
            sources=self._fixes(sorted(found.fixes, key=lambda fix: fix.id)),
            candidates=self._fixes(found.candidates),
            stations=tuple(shown),
            seen=self._fixes(self._fuser.register.distinct()),
            seen_candidates=self._fixes(self._fuser.lasting_candidates()),
        )

    def _fixes(self, fixes: list[identity.Fix]) -> tuple[Fix, ...]:
        return tuple(
            Fix(
                id=fix.id,
                position_m=_vector(fix.position),
                covariance=_vector(fix.covariance),
                stations=tuple(self.stations[n].name for n in sorted({n for n, _ in fix.keys})),
                site=self._survey.site_of(fix.position),
                band_hz=fix.band_hz,
                active=fix.active,
                moved=fix.moved,
                mirror_m=None if fix.mirror is None else _vector(fix.mirror),
                doubt=fix.doubt or "",
            )
            for fix in fixes
        )


def _vector(values: Array) -> Any:
    return tuple(values.tolist()) if values.ndim == 1 else tuple(map(_vector, values))


def _hearing(frame: Sources) -> dict[str, Any]:
    """What the frame's array can tell, as fields of a `Station`."""
    level = frame.grid.startswith("circle")
    told: dict[str, Any] = {"elevations": not level, "radio": frame.carrier_hz is not None}
    if frame.reported_side is not None:
        side, layout = np.array(frame.reported_side), array.Layout(array_of(frame), frame.facing)
        told["aperture"] = layout.aperture
        told |= {"side": side, "side_known": bool(side @ layout.facing > 0.1 and frame.facing)}
        if layout.rank == 1 or level:
            told["line"] = layout.axes[0] if layout.rank == 1 else np.cross(sights.UP, side)
    return told


def _report(frame: Sources) -> sights.Report:
    whole = frame.frequencies_hz is not None and np.shape(frame.spectra) == (  # type: ignore[arg-type]
        len(frame.sources),
        len(frame.frequencies_hz),
    )
    bearings = (
        sights.Bearing(
            source.id or -row - 1,
            np.array(source.direction),
            math.radians(source.error_deg or 0),
            (source.power or 1.0) * source.active,
            source.band_hz,
            frame.spectra[row] if whole and frame.spectra is not None else None,
        )
        for row, source in enumerate(frame.sources)
        if math.isfinite(sum(source.direction) + source.power + (source.error_deg or 0))
    )
    span_s = frame.span_s or sights.Report.span_s
    return sights.Report(
        frame.time, tuple(bearings), span_s, frame.frequencies_hz, frame.seen_unexplained
    )


def _sightline(sight: sights.Sight, source: int) -> Sightline:
    two_sided = not sight.station.side_known and math.hypot(*sight.side[:2]) > 0.2
    return Sightline(
        track=sight.key[1],
        direction=_vector(sight.direction),
        error_deg=math.degrees(sight.error),
        mirror=_vector(sight.image) if two_sided else None,
        source=source,
    )

"""Results as plain objects, for JSON. Fields may be added, and none is ever taken away."""

import dataclasses
import math
from typing import Any

import msgspec
import numpy as np

from rtfield._io.utc import iso

from .frames.faults import Diagnosis
from .frames.fields import Field
from .frames.origin import Posed
from .frames.photons import Decomposition
from .frames.results import Source, Sources
from .frames.sky import lacking_for_sky
from .summary import Summary

_SLOWNESS_FIELDS = ("apparent_speed", "slowness_s_km", "error_s_km")


def source_object(source: Source) -> dict[str, Any]:
    """One source as a JSON object, with its numbers rounded."""
    near = {}
    if source.position_m is not None:
        place = [round(x, 6) for x in source.position_m]
        near = {"position_m": place, "error_m": source.error_m and _digits(source.error_m, 3)}
    if source.distance_m is not None:
        near["distance_m"] = round(source.distance_m, 6)
        near["distance_error_m"] = source.distance_error_m and _digits(source.distance_error_m, 3)
    return {
        "id": source.id,
        "direction": [round(x, 8) + 0.0 for x in source.direction],
        "azimuth_deg": round(source.azimuth_deg, 4) % 360,
        "elevation_deg": round(source.elevation_deg, 4) + 0.0,
        **near,
        **(
            {}
            if source.bearing_deg is None
            else {"bearing_deg": round(source.bearing_deg, 4) % 360}
        ),
        **_celestial(source),
        **_slowness_fields(source),
        "power": _digits(source.power),
        "power_interval": [_digits(end) for end in source.power_interval],
        "error_deg": source.error_deg and _digits(source.error_deg, 3),
        "band_hz": source.band_hz and [_digits(end, 10) for end in source.band_hz],
        "active": source.active,
    }


def _celestial(source: Source) -> dict[str, float]:
    if source.ra_deg is None or source.dec_deg is None:
        return {}
    return {"ra_deg": round(source.ra_deg, 4) % 360, "dec_deg": round(source.dec_deg, 4) + 0.0}


def _slowness_fields(source: Source) -> dict[str, float | None]:
    if source.slowness_s_km is None:
        return {}
    values = ((name, getattr(source, name)) for name in _SLOWNESS_FIELDS)
    return {name: value and _digits(value) for name, value in values}


def utc_field(frame: Posed) -> dict[str, str]:
    """A frame's `utc`, if its stream's start is known."""
    return {} if frame.epoch_s is None else {"utc": iso(frame.epoch_s + frame.time)}


def world_fields(frame: Sources) -> list[str]:
    """The optional fields of a line or its sources that this stream has, for a table's columns."""
    sky = [] if lacking_for_sky(frame) else ["ra_deg", "dec_deg"]
    slowness = _SLOWNESS_FIELDS * frame.grid.startswith("slowness")
    bearing = ["bearing_deg"] * (frame.heading_deg is not None)
    depth = ["distance_m", "distance_error_m"] * frame.grid.startswith("box")
    return [*utc_field(frame), *bearing, *sky, *slowness, *depth]


def sources_line(frame: Sources) -> dict[str, Any]:
    """The JSON line for the sources at one time."""
    return {
        "type": "sources",
        "time": round(frame.time, 6),
        **utc_field(frame),
        "sources": [source_object(source) for source in frame.sources],
        "unexplained": round(frame.unexplained, 4),
        "gap": frame.gap,
        "degraded": frame.degraded,
    }


def summary_line(summary: Summary, last: Sources | None) -> dict[str, Any]:
    """The JSON line for a whole run. `last` is its final frame of sources, if any."""
    fields = dataclasses.asdict(summary)
    del fields["total_seconds"]
    return {
        "type": "summary",
        "sources": [source_object(source) for source in last.seen] if last else [],
        "unexplained": round(last.seen_unexplained, 4) if last else 0.0,
        "reported_side": last.reported_side if last else None,
        "ambiguity": ambiguity(last) if last else "",
        **fields,
    }


def ambiguity(frame: Sources) -> str:
    """Describe the array's mirror ambiguity in words; empty if it has none."""
    if (side := frame.reported_side) is None:
        return ""
    axis = max(range(3), key=lambda index: abs(side[index]))
    pair = "above from below" if axis == 2 and not frame.seen_from else "front from back"
    name = "+-"[side[axis] < 0] + "xyz"[axis]
    return f"this layout cannot tell {pair}; sources are given on the {name} side"


def diagnosis_fields(frame: Diagnosis) -> dict[str, Any]:
    """What a diagnosis adds to the summary's line. A figure that is unknown is null."""
    figures = {
        "level_db": frame.levels_db,
        "noise_db": frame.noise_db,
        "sign": frame.signs,
        "delay_s": frame.delays_s,
    }
    return {
        "faults": [msgspec.structs.asdict(fault) for fault in frame.faults],
        "unseen": frame.unseen,
        "channels": [
            {"channel": number}
            | {
                name: _digits(values[index], 4) if math.isfinite(values[index]) else None
                for name, values in figures.items()
            }
            for index, number in enumerate(frame.channels)
        ],
        "scale": round(frame.scale, 3),
        "misfit": frame.misfit and round(frame.misfit, 3),
    }


def delay_unit(frame: Diagnosis) -> tuple[str, float]:
    """The unit that suits the channels' delays, and how many of it make a second."""
    longest = np.nanmax(np.abs(frame.delays_s), initial=0) or 1e-6
    units = ("s", 1.0), ("ms", 1e3), ("µs", 1e6)
    return next((unit for unit in units if longest * unit[1] >= 1), ("ns", 1e9))


def field_line(frame: Field) -> dict[str, Any]:
    """The JSON line for a field: its values at the requested points, or the map's statistics."""
    when = {"time": frame.moment} | ({"date": moment(frame)} if frame.dated else {})
    flags = {"quantity": frame.quantity, "model": frame.model, "gap": frame.gap}
    flags |= {"waypoint": frame.waypoint} if frame.waypoint else {}
    if len(frame.mean_at) or frame.mean is None or frame.variance is None:
        values = {"mean": frame.mean_at.tolist(), "variance": frame.variance_at.tolist()}
        return {"type": "values", **when, **values, **flags}
    outline = {
        "sensors": len(frame.sensors),
        "lowest": float(frame.mean.min()),
        "highest": float(frame.mean.max()),
        "rms_error": float(frame.variance.mean()) ** 0.5,
    }
    return {"type": "map", **when, **outline, **flags}


def moment(frame: Field) -> str:
    """A map's time as text: an ISO date if the readings are dated, and otherwise a number."""
    if not frame.dated:
        return f"time {frame.moment:.10g}"
    return iso(frame.moment).replace(".000000", "").removesuffix("T00:00:00Z")


def caption(frame: Field) -> str:
    """A map's time, unless its readings have none, and its model."""
    return f"{moment(frame)}; " * bool(frame.dated or frame.moment) + model(frame)


def model(frame: Field) -> str:
    """How a map was made, in words."""
    made = frame.model
    if "modes" in made:
        return f"{made['modes']} {made['basis']} modes"
    if "covariance" not in made:
        return ""
    radii = " by ".join(f"{radius:.3g}" for radius in np.ravel(made["radius"]))
    form = made["covariance"] + f" {made['smoothness']:g}" * (made["covariance"] == "matern")
    turn = f" at {made['angle_deg']:.0f}°" if " " in radii else ""
    return (
        f"{len(frame.sensors):,} sensors; {form} covariance, "
        f"radius {radii}{' km' * frame.geographic}{turn}, noise ±{made['noise'] ** 0.5:.2g}"
    )


def point_objects(frame: Decomposition) -> list[dict[str, Any]]:
    """The point sources as JSON objects, without fields that are unset or do not apply."""
    unused = {"z"} if frame.diffuse.ndim < 3 else set()
    return [
        {
            name: float(f"{value:.8g}")
            for name, value in msgspec.structs.asdict(source).items()
            if value is not None and math.isfinite(value) and name not in unused
        }
        for source in frame.sources
    ]


def decomposition_line(frame: Decomposition) -> dict[str, Any]:
    """The point sources at one time."""
    flags = {"gap": frame.gap, "degraded": frame.degraded}
    return {
        "type": "sources",
        "time": round(frame.time, 6),
        "sources": point_objects(frame),
        **flags,
    }


def tally(frame: Decomposition) -> str:
    """What was found, in words."""
    total, count = float(np.nansum(frame.counts)), len(frame.sources)
    share = sum(source.counts for source in frame.sources) / (total or 1)
    return (
        f"{total:,.0f} counts; {count:,} point source{'s' * (count != 1)}, with {share:.1%} of them"
    )


def _digits(value: float, count: int = 6) -> float:
    return float(f"{value:.{count}g}")

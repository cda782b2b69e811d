"""A measurement as plain objects, for JSON, and as words."""

import math
from typing import Any

import numpy as np

from rtfield._nominal import nominal_hz
from rtfield._types import Array

from .frames.measurement import Measurement
from .frames.results import Source
from .reports import source_object, utc_field
from .source_tables import distance_text


def total_db(levels_db: Array, axis: int = -1) -> Array:
    """The level of the sum of the powers that are not NaN; NaN if all are."""
    with np.errstate(divide="ignore"):
        total = 10 * np.log10(np.nansum(10 ** (levels_db.astype(float) / 10), axis=axis))
    return np.where(np.isnan(levels_db).all(axis=axis), np.nan, total)


def names(frame: Measurement) -> list[str]:
    """What to call each row of `levels_db`."""
    return [f"source {source.id}" for source in frame.sources] + list(frame.regions)


def band_names(frame: Measurement) -> list[str]:
    """The bands' nominal centres in Hz, such as 2000 for 1995.26."""
    if frame.band_kind == "narrow":
        return [f"{centre:.6g}" for centre in frame.bands_hz]
    return [f"{nominal_hz(centre):g}" for centre in frame.bands_hz]


def _place(source: Source) -> str:
    """Where a source is, in words."""
    if source.position_m is None:
        return f"azimuth {source.azimuth_deg:.1f}°, elevation {source.elevation_deg:.1f}°"
    place = ", ".join(f"{round(metres, 3) + 0.0:.3f}" for metres in source.position_m) + " m"
    return place if source.distance_m is None else f"{place}; distance {distance_text(source)}"


def scale(frame: Measurement) -> str:
    """The levels' unit, weighting and place, in words."""
    unit = "dB SPL re 20 µPa" if frame.unit == "dB SPL" else "dB of full scale"
    weighted = "unweighted" if frame.weighting == "Z" else f"{frame.weighting}-weighted"
    place = f"{frame.distance_m:g} m from the source" if frame.distance_m else "the array's centre"
    return f"{unit}, {weighted}, at {place}"


def levels_object(frame: Measurement) -> dict[str, Any]:
    """The fields that a line of levels and the summary have in common."""
    rows = [
        {
            "levels_db": _rounded(levels),
            "intervals_db": [_rounded(ends) for ends in intervals],
            "total_db": _rounded(total_db(levels)[None])[0],
        }
        for levels, intervals in zip(frame.levels_db, frame.intervals_db, strict=True)
    ]
    sources = zip(frame.sources, rows, strict=False)
    return {
        "bands_hz": [float(f"{centre:.7g}") for centre in frame.bands_hz],
        "unit": frame.unit,
        "weighting": frame.weighting,
        "distance_m": frame.distance_m,
        "scale": scale(frame),
        "sources": [source_object(source) | row for source, row in sources],
        "regions": dict(zip(frame.regions, rows[len(frame.sources) :], strict=True)),
        "sensors_db": _rounded(frame.sensors_db),
    }


def levels_line(frame: Measurement) -> dict[str, Any]:
    """The JSON line for the levels at one time."""
    flags = {"gap": frame.gap, "degraded": frame.degraded}
    when = {"time": round(frame.time, 6), **utc_field(frame)}
    return {"type": "levels", **when, **levels_object(frame), **flags}


def totals(frame: Measurement) -> tuple[list[str], list[list[str]]]:
    """Headings, and a row for each source and region: its place and its level over all bands."""
    places = [_place(source) for source in frame.sources] + [""] * len(frame.regions)
    rows = [
        [name, place, cell(float(total_db(row))), f"{np.isfinite(row).sum()} of {len(row)}"]
        for name, place, row in zip(names(frame), places, frame.levels_db, strict=True)
    ]
    return ["", "place", f"total ({frame.unit})", "bands measured"], rows


def cell(level_db: float, upper_db: float = math.nan) -> str:
    """A level for a table; if it cannot be measured, its upper bound or a dash."""
    if math.isfinite(level_db):
        return f"{level_db:.1f}"
    return f"<{math.ceil(upper_db)}" if math.isfinite(upper_db) else "-"


def _rounded(values: Array) -> list[float | None]:
    return [round(value, 2) + 0.0 if math.isfinite(value) else None for value in values.tolist()]

"""Fixes as plain objects, for JSON. Fields may be added, and none is ever taken away."""

from collections.abc import Sequence
from typing import Any

from rtfield._io.utc import iso

from .frames.fixes import Fix, Fixes, Station


def fix_object(fix: Fix) -> dict[str, Any]:
    """One fix as a JSON object, with its numbers rounded."""
    major_m, minor_m, bearing_deg = fix.ellipse
    return {
        **({"doubt": fix.doubt} if fix.doubt else {"id": fix.id}),
        "position_m": _metres(fix.position_m),
        **_site(fix.site),
        "covariance": [[float(f"{x:.8g}") + 0.0 for x in row] for row in fix.covariance],
        "error_m": float(f"{fix.error_m:.3g}"),
        "ellipse": {
            "major_m": float(f"{major_m:.3g}"),
            "minor_m": float(f"{minor_m:.3g}"),
            "bearing_deg": round(bearing_deg, 1) % 180,
        },
        **({"mirror_m": _metres(fix.mirror_m)} if fix.mirror_m else {}),
        "stations": list(fix.stations),
        "band_hz": fix.band_hz and [float(f"{end:.10g}") for end in fix.band_hz],
        "active": fix.active,
    }


def station_object(station: Station) -> dict[str, Any]:
    """A station's pose, and when it was heard."""
    return {
        "name": station.name,
        "state": station.state,
        "position_m": station.position_m and _metres(station.position_m),
        **_site(station.site),
        "heading_deg": station.heading_deg,
        "heard_s": station.heard_s and [round(time, 6) for time in station.heard_s],
        "offset_s": round(station.offset_s, 3),
    }


def utc_field(frame: Fixes) -> dict[str, str]:
    """A frame's `utc`, if a station's start is known."""
    return {} if frame.epoch_s is None else {"utc": iso(frame.epoch_s + frame.time)}


def fixes_line(frame: Fixes) -> dict[str, Any]:
    """The JSON line for the fixes at one time."""
    return {
        "type": "sources",
        "time": round(frame.time, 6),
        **utc_field(frame),
        "sources": [fix_object(fix) for fix in frame.sources],
        "candidates": [fix_object(fix) for fix in frame.candidates],
        "stations": [
            {
                "name": station.name,
                "state": station.state,
                "bearings": [
                    {
                        "bearing_deg": round(line.bearing_deg, 3) % 360,
                        "error_deg": round(line.error_deg, 2),
                        "source": line.source or None,
                    }
                    for line in station.bearings
                ],
            }
            for station in frame.stations
        ],
        "gap": frame.gap,
        "degraded": frame.degraded,
    }


def summary_fields(last: Fixes) -> dict[str, Any]:
    """What the final frame of fixes adds to the summary's line."""
    return {
        "sources": [fix_object(fix) for fix in last.seen],
        "candidates": [fix_object(fix) for fix in last.seen_candidates],
        "stations": [station_object(station) for station in last.stations],
        "ambiguity": ambiguity(last),
    }


def ambiguity(frame: Fixes) -> str:
    """In words, which sources may as well be at another height; empty if none may."""
    heights = [f"{fix.id} at {fix.mirror_m[2]:.2f} m" for fix in frame.seen if fix.mirror_m]
    return bool(heights) * (
        "flat arrays cannot tell above from below, so other heights fit as well "
        f'(id {", ".join(heights)}); a station\'s side = "+z" or "-z" settles it'
    )


def _metres(place: Sequence[float]) -> list[float]:
    return [round(x, 4) + 0.0 for x in place]


def _site(site: tuple[float, float] | None) -> dict[str, float]:
    return {"latitude": round(site[0], 8), "longitude": round(site[1], 8)} if site else {}

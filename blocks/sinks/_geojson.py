"""A run's fixes as GeoJSON (RFC 7946): longitude before latitude, and rings counter-clockwise."""

from typing import Any

import numpy as np

from rtfield.array.model.earth import Site, places_of
from rtfield.flow import Fix, Fixes, fix_reports

_CORNERS = 48


def collection(last: Fixes, courses: dict[int, list[Fix]]) -> dict[str, Any]:
    """A feature for each source, candidate, ellipse and station, and each moving source's course.

    Features have no geometry if no station has a site.
    """
    features = []
    for fix in (*last.seen, *last.seen_candidates):
        kind = "candidate" if fix.doubt else "source"
        features.append(_feature(kind, _point(fix.site), fix_reports.fix_object(fix)))
    for fix in last.seen:
        if fix.site:
            features.append(_feature("ellipse", _ellipse(fix, fix.site), {"source": fix.id}))
        course = [each.site[::-1] for each in courses.get(fix.id, ()) if each.site]
        if fix.moved and len(course) > 1:
            line = {"type": "LineString", "coordinates": np.round(course, 8).tolist()}
            features.append(_feature("course", line, {"source": fix.id}))
    for station in last.stations:
        properties = fix_reports.station_object(station)
        features.append(_feature("station", _point(station.site), properties))
    return {"type": "FeatureCollection", "features": features}


def _feature(kind: str, geometry: object, properties: dict[str, Any]) -> dict[str, Any]:
    return {"type": "Feature", "geometry": geometry, "properties": {"kind": kind, **properties}}


def _point(site: Site | None) -> dict[str, Any] | None:
    return site and {"type": "Point", "coordinates": [round(site[1], 8), round(site[0], 8)]}


def _ellipse(fix: Fix, site: Site) -> dict[str, Any]:
    major_m, minor_m, bearing_deg = fix.ellipse
    turns = 2 * np.pi * (np.arange(_CORNERS + 1) % _CORNERS) / _CORNERS
    rim = major_m * np.cos(turns) + 1j * minor_m * np.sin(turns)
    rim *= np.exp(1j * np.radians(90 - bearing_deg))
    latitudes, longitudes, _ = places_of(np.column_stack([rim.real, rim.imag, 0 * turns]), site).T
    longitudes = site[1] + (longitudes - site[1] + 180) % 360 - 180  # unbroken at the date line
    ring = np.column_stack([longitudes, latitudes]).round(8).tolist()
    return {"type": "Polygon", "coordinates": [ring]}

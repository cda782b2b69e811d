"""Maps of fields, and photons' decompositions."""

from collections import defaultdict
from typing import Any

import numpy as np

from rtfield._io.text import legible
from rtfield._types import Array
from rtfield.flow import Decomposition, Field, reports
from rtfield.viewer.pictures import panels, skies

from .feed import Feed, Query, max_pooled
from .steady_scale import SteadyScale

_MOST_POINTS = 2048  # Of a curve, and of one kind of mark.
_MOST_ROWS = 500  # Of a table.


class MapFeed(Feed[Field | Decomposition]):
    """The latest map's panels, the marks on them, and a table of points or of sources."""

    kinds = (Field, Decomposition)

    def __init__(self) -> None:
        self._scales: dict[str, SteadyScale] = defaultdict(SteadyScale)
        self._encoded: tuple[object, dict[str, Any]] = None, {}

    def encode(self, query: Query) -> dict[str, Any]:
        """Each frame is encoded once, so that a second browser does not move the scales."""
        if (frame := self.latest) is not self._encoded[0]:
            self._encoded = frame, self._encode(frame)
        return self._encoded[1]

    def _encode(self, frame: Field | Decomposition) -> dict[str, Any]:
        if isinstance(frame, Field):
            plate, rest = panels.of_field(frame), _of_field(frame)
        else:
            plate, rest = skies.of_decomposition(frame), _of_photons(frame)
        shown = [
            self._image(each, plate) if isinstance(each, panels.Panel) else _curve(each)
            for each in plate.panels
        ]
        return {"heading": plate.heading, "degraded": frame.degraded, "panels": shown} | rest

    def _image(self, panel: panels.Panel, plate: panels.Plate) -> dict[str, Any]:
        """Values travel as float32, bottom row first, so that the page can give them exactly."""
        limits = self._scales[panel.title].update(*panel.limits)
        data = _fitted(panel.data)
        # Readings such as 101,325.004 Pa have more digits than float32, so an offset is taken out.
        offset = limits[0] if abs(limits[0]) > limits[1] - limits[0] else 0.0
        plain = ("box", "palette", "axes", "aspect", "stretched")
        return {key: getattr(panel, key) for key in plain} | {
            "title": legible(panel.title),
            "limits": limits,
            "shape": data.shape,
            "cells": panel.data.shape,
            "offset": offset,
            "values": _float32(data - offset),
            "errors": None if panel.error is None else _float32(_fitted(panel.error)),
            "quoted": all(panel.data is not other.error for other in plate.panels),
        }


def _fitted(data: Array) -> Array:
    return max_pooled(max_pooled(data).T).T


def _float32(data: Array) -> bytes:
    with np.errstate(over="ignore"):
        return data.astype("<f4").tobytes()


def _curve(curve: panels.Curve) -> dict[str, Any]:
    series = {"x": curve.x, "y": curve.y, "error": curve.error}
    lists = {k: max_pooled(v, _MOST_POINTS).tolist() for k, v in series.items() if v is not None}
    return vars(curve) | lists | {"quoted": not curve.logarithmic}


def _of_field(frame: Field) -> dict[str, Any]:
    """The marks, by kind, and the values at the points that were asked for."""
    read = frame.sensors[-_MOST_POINTS:].tolist()
    marks: dict[str, Any] = {"sensor": read}
    if frame.waypoint:  # then one vehicle has taken the readings, in this order
        marks = {"trail": read, "vehicle": read[-1:], "waypoint": [frame.waypoint]}
    places = [] if frame.points_at is None else frame.points_at[:_MOST_ROWS].tolist()
    errors = np.sqrt(np.maximum(frame.variance_at[:_MOST_ROWS], 0)).tolist()
    rows = zip(places, frame.mean_at[:_MOST_ROWS].tolist(), errors, strict=False)
    return {
        "marks": marks | {"point": places},
        "marked_panels": [0, 1],
        "points": [{"place": place, "value": mean, "error": error} for place, mean, error in rows],
        "count": len(frame.mean_at),
        "quantity": legible(frame.quantity),
        "geographic": frame.geographic,
    }


def _of_photons(frame: Decomposition) -> dict[str, Any]:
    """The brightest sources, and their marks."""
    found = sorted(reports.point_objects(frame), key=lambda each: -each.get("flux", 0))[:_MOST_ROWS]
    places = [(each.get("x", np.nan), each.get("y", np.nan)) for each in found]
    if frame.healpix:
        places = [((longitude + 180) % 360 - 180, latitude) for longitude, latitude in places]
    return {
        "marks": {"source": places},
        "marked_panels": [2],
        "sources": found,
        "count": len(frame.sources),
        "axes": [] if frame.healpix else [*"xyz"[: frame.diffuse.ndim]],
    }

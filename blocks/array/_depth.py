"""What a box adds to a source: its distance, and what to say when that cannot be told."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from msgspec import structs

from rtfield.array.model.box import UNTOLD_SHARE, Box
from rtfield.flow import Source

_CURES = {
    "face": "it lies on a face of the box, and may be beyond it; enlarge the box (--grid)",
    "flat": "its wavefront is too flat for this array; move closer, or use a higher band",
}
_STRUNG_OUT = 0.05
"""Of the distance: a spread along the ray that is four times a talker's error in a mild room."""


def with_distance(source: Source, box: Box | None, path_error_m: float = 0.0) -> Source:
    """A `source` in a box with its distance, and its `error_m` split along and across the ray."""
    if box is None or source.position_m is None:
        return source
    point = np.array(source.position_m)
    error = max(source.error_m or 0.0, box.error_from(point, path_error_m))
    distance, along, across, doubt = box.ranging(point, error)
    if not error:
        return structs.replace(source, distance_m=distance)
    lost = bool(source.id and (doubt or box.layout.rank < 2))  # the tracker needs the bare error
    return structs.replace(
        source,
        distance_m=distance,
        distance_error_m=None if doubt else along,
        error_m=max(error, UNTOLD_SHARE * distance * lost),
        error_deg=math.degrees(min(across / (distance + 1e-300), math.pi)),
    )


def ray_doubts(sources: Sequence[Source], spreads_m: Mapping[int, float]) -> list[str]:
    """Warnings for the `sources` that were heard at many distances, `spreads_m` rms by id."""
    return [
        f"source {source.id} was heard at distances that vary by ±{spread:.2f} m, so it moved or "
        "is several in line; it is listed as one, between them"
        for source in sources
        if (spread := spreads_m.get(source.id, 0)) > _STRUNG_OUT * (source.distance_m or math.inf)
    ]


def distance_doubts(sources: Sequence[Source], box: Box | None) -> list[str]:
    """Warnings for the `sources` whose distance or place cannot be told."""
    if box is None or not sources:
        return []
    untold: dict[str, list[str]] = {}
    for source in sources:
        if source.distance_error_m is None and source.position_m and source.error_m:
            floor = 1.001 * UNTOLD_SHARE * (source.distance_m or 0)
            flat = source.error_m > floor and not box.touches(np.array(source.position_m))
            untold.setdefault("flat" if flat else "face", []).append(str(source.id))
    notes = [
        f"the distance of source {', '.join(ids)} cannot be told, only its direction: {_CURES[why]}"
        for why, ids in untold.items()
    ]
    if box.layout.rank < 2:
        notes.append(
            "a line of sensors cannot tell where round its axis a source is, so places are given "
            "towards the middle of the box; only the distance and the angle to the axis hold"
        )
    return notes

"""Results as plain objects, for JSON. Fields may be added, and none is ever taken away."""

import dataclasses
from typing import Any

from .budget import Summary
from .frames import Source, Sources


def source_object(source: Source) -> dict[str, Any]:
    """One source."""
    near = (
        {}
        if source.position_m is None
        else {"position_m": [round(x, 6) for x in source.position_m]}
    )
    return {
        "id": source.id,
        "direction": [round(x, 8) + 0.0 for x in source.direction],
        "azimuth_deg": round(source.azimuth_deg, 4) % 360,
        "elevation_deg": round(source.elevation_deg, 4) + 0.0,
        **near,
        "power": _digits(source.power),
        "power_interval": [_digits(end) for end in source.power_interval],
    }


def sources_line(frame: Sources) -> dict[str, Any]:
    """The sources at one time."""
    return {
        "type": "sources",
        "time": round(frame.time, 6),
        "sources": [source_object(source) for source in frame.sources],
        "gap": frame.gap,
        "degraded": frame.degraded,
    }


def summary_line(summary: Summary, last: Sources | None) -> dict[str, Any]:
    """The whole run."""
    fields = dataclasses.asdict(summary)
    del fields["total_seconds"]
    return {
        "type": "summary",
        "sources": [source_object(source) for source in last.seen] if last else [],
        "reported_side": last.reported_side if last else None,
        "ambiguity": ambiguity(last) if last else "",
        **fields,
    }


def ambiguity(frame: Sources) -> str:
    """What the layout cannot tell, in words, if anything."""
    if (side := frame.reported_side) is None:
        return ""
    axis = max(range(3), key=lambda index: abs(side[index]))
    pair = "above from below" if axis == 2 and not frame.seen_from else "front from back"
    name = "+-"[side[axis] < 0] + "xyz"[axis]
    return f"this layout cannot tell {pair}; sources are given on the {name} side"


def _digits(value: float) -> float:
    return float(f"{value:.6g}")

"""What a picture shows when the array's heading is known, and how the sky's sources are marked."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import patheffects

from rtfield._types import Array
from rtfield.flow import Source

OUTLINE = [patheffects.withStroke(linewidth=2.5, foreground="black")]

_POINTS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")
_MOST_LISTED = 6
_GAP_PT, _LEAD_PT = 7.0, 24.0
"""A sky source's pointer ends this far from it, and its number stands this far away."""
_SKY_RADIUS_PT = 165.0
"""About that of the sky's disc, as it is drawn."""


def turn_dial(axes: Any, heading_deg: float, from_below: bool) -> None:
    """Turn polar `axes`, whose angles are azimuths, so that north is up, and label the bearings."""
    sense = -1 if from_below else 1
    axes.set_theta_direction(sense)
    axes.set_theta_offset(np.radians(90 - sense * heading_deg))
    labels = [f"{point}\n{45 * n}°" for n, point in enumerate(_POINTS)]
    axes.set_thetagrids((heading_deg - 45 * np.arange(8)) % 360, labels)
    axes.tick_params(axis="x", pad=8)
    axes.set_rlabel_position((heading_deg - 22.5) % 360)


def label_bearings(axes: Any, heading_deg: float) -> None:
    """Give `axes`, whose x is the azimuth, a scale of bearings along the top."""
    top = axes.secondary_xaxis("top")
    labels = [f"{point}\n{45 * n}°" for n, point in enumerate(_POINTS)]
    top.set_xticks((heading_deg - 45 * np.arange(8)) % 360, labels)
    top.set_xlabel("bearing")


def north_arrow(axes: Any, heading_deg: float) -> None:
    """Draw an arrow in a corner of `axes`, in which x runs right and y up."""
    north = 16 * np.array([np.cos(np.radians(heading_deg)), np.sin(np.radians(heading_deg))])
    style = {"arrowstyle": "<|-", "color": "white", "path_effects": OUTLINE, "shrinkB": 0}
    axes.annotate(
        "N", (0.1, 0.9), 2 * north, "axes fraction", "offset points", style,
        color="white", weight="bold", ha="center", va="center", path_effects=OUTLINE,
    )  # fmt: skip


def bearings(sources: Sequence[Source]) -> str:
    """A caption with the strongest sources' bearings; empty if they have none."""
    known = [each for each in sources if each.bearing_deg is not None]
    listed = [f"{s.id} at {round(s.bearing_deg or 0) % 360}°" for s in known[:_MOST_LISTED]]
    more = " and more" * (len(known) > _MOST_LISTED)
    return f"bearings: {', '.join(listed)}{more}" if known else ""


def point_at(axes: Any, sources: Sequence[Source], marks: Sequence[tuple[float, float]]) -> None:
    """Number the `marks` on polar `axes`, each by a pointer that keeps clear of all of them."""
    angles, radii = np.reshape(marks, (-1, 2)).T
    spokes = np.arange(7.5, 360, 15)  # the rings' labels go where they are farthest from a source
    apart = np.cos(np.radians(spokes)[:, None] - angles).max(axis=1, initial=-1)
    axes.set_rlabel_position(spokes[apart.argmin()])
    angles = axes.get_theta_direction() * angles + axes.get_theta_offset()
    taken: Array = _SKY_RADIUS_PT * radii / 90 * np.exp(1j * angles)
    ways = np.exp(2j * np.pi * (np.arange(16) + 2) / 16)
    for source, mark, place in zip(sources, marks, taken.copy(), strict=True):
        pointers = place + ways[:, None] * np.linspace(1.5 * _GAP_PT, _LEAD_PT, 3)
        room = np.abs(pointers[..., None] - taken[taken != place])
        best = int(room.min(axis=(1, 2), initial=_LEAD_PT).argmax())
        taken, offset = np.r_[taken, pointers[best]], _LEAD_PT * ways[best]
        line = {"arrowstyle": "-", "color": "#7fe3f0", "shrinkA": 0, "shrinkB": _GAP_PT, "lw": 1}
        axes.annotate(
            str(source.id), mark, (offset.real, offset.imag), textcoords="offset points",
            arrowprops=line, color="white", size=9, weight="bold", ha="center", va="center",
            path_effects=OUTLINE, annotation_clip=False,
        )  # fmt: skip

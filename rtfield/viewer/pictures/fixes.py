"""Fixes as a map: the stations, their bearings, and each source's 95 % ellipse."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from rtfield._io.text import legible
from rtfield._types import Array
from rtfield.flow import Fix, Fixes
from rtfield.flow.frames.fixes import Sightline

_GREY = "0.55"


def draw_fixes(
    last: Fixes,
    lines: Sequence[tuple[str, Sightline]],
    courses: Mapping[int, Sequence[Fix]],
    title: str = "",
) -> Figure:
    """Draw a run's final frame, north up. `lines` are bearings, each with its station's name."""
    figure = Figure(figsize=(8, 7.6), dpi=110, layout="constrained")
    axes = figure.add_subplot(xlabel="east (m)", ylabel="north (m)", aspect="equal")
    places = {s.name: np.array(s.position_m[:2]) for s in last.stations if s.position_m}
    moved = {
        fix.id: np.array([f.position_m[:2] for f in courses[fix.id]])
        for fix in last.seen
        if fix.moved and fix.id in courses
    }
    near = [fix for fix in last.seen_candidates if fix.doubt != "parallel"]
    points: list[Any] = [fix.position_m[:2] for fix in (*last.seen, *near)]
    points += [*places.values(), *moved.values()]
    reach = _frame(axes, np.vstack(points))
    for name, line in lines:
        colour = _colour(line.source)
        for direction, style in ((line.direction, "-"), (line.mirror, ":")):
            if direction and (length := np.hypot(*direction[:2])):
                end = places[name] + 3 * reach * np.array(direction[:2]) / length
                axes.plot(*np.transpose([places[name], end]), style, c=colour, lw=0.8, alpha=0.6)
    for number, course in moved.items():
        axes.plot(*course.T, ".", c=_colour(number), ms=3)
    for fix in (*last.seen_candidates, *last.seen):
        _fix(axes, fix)
    for station in last.stations:
        if station.name in places:
            heard = station.state == "heard"
            axes.plot(*places[station.name], "^", ms=10, mec="k", mfc="k" if heard else "w")
            _label(
                axes,
                legible(station.name) + f" ({station.state})" * (not heard),
                places[station.name],
                "k",
            )
    key = "ellipses hold 95 %" + "; dashed ones are in doubt" * bool(last.seen_candidates)
    key = key if last.seen or last.seen_candidates else "no source was placed"
    figure.suptitle(f"{legible(title)}\n{key}".strip(), parse_math=False, size=11)
    axes.grid(alpha=0.25)
    return figure


def _frame(axes: Any, points: Array) -> float:
    """Show a square about the `points` (n, 2), and return half its side."""
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    reach = 0.68 * float(np.ptp(points, axis=0).max()) or 1.0
    axes.set(xlim=middle[0] + [-reach, reach], ylim=middle[1] + [-reach, reach])
    return reach


def _fix(axes: Any, fix: Fix) -> None:
    (major_m, minor_m, bearing_deg), colour = fix.ellipse, _colour(fix.id)
    place, style = fix.position_m[:2], "--" if fix.doubt else "-"
    shape = {"angle": 90 - bearing_deg, "ec": colour, "fc": (colour, 0.15), "ls": style, "lw": 1.4}
    axes.add_artist(Ellipse(place, 2 * major_m, 2 * minor_m, **shape))  # type: ignore[arg-type]
    axes.plot(*place, "+", c=colour, ms=8)
    radio = fix.band_hz and fix.band_hz[0] > 1e6
    channel = f", {sum(fix.band_hz or ()) / 2e6:.3f} MHz" if radio else ""
    _label(axes, "?" if fix.doubt else f"{fix.id}{channel}", place, colour)


def _label(axes: Any, text: str, place: Any, colour: str) -> None:
    axes.annotate(text, place, (9, 9), textcoords="offset points", c=colour, parse_math=False)


def _colour(number: int) -> str:
    return f"C{(0, 1, 2, 3, 4, 5, 6, 8, 9)[(number - 1) % 9]}" if number else _GREY  # C7 is grey

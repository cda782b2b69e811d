"""A run on a slowness grid: the plane with north up, and each arrival against time."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, MultipleLocator, NullFormatter

from rtfield._io.text import legible
from rtfield._io.utc import iso
from rtfield._types import Array
from rtfield.array import Grid
from rtfield.flow import Image, Source, Sources

from . import captions

_OUTLINE = [patheffects.withStroke(linewidth=2, foreground="black")]
_MOST_IN_LEGEND = 10

Marker = Callable[[Any, Sequence[Source], Sequence[tuple[float, float]]], None]


def draw_slowness(
    image: Image,
    decibels: Array,
    sources: Sequence[Source],
    history: Sequence[Sources],
    title: str,
    mark: Marker,
) -> Figure:
    """Draw an image's `decibels`, and `mark` its sources; beside it, their course in `history`."""
    grid, tracked = Grid.parse(image.grid), len(history) > 1 and bool(sources)
    figure = Figure(figsize=(12.5 if tracked else 7.5, 6.4), dpi=110, layout="constrained")
    cells = figure.add_gridspec(1, 1 + tracked, width_ratios=[1.25, 1][: 1 + tracked])
    axes = figure.add_subplot(cells[0])
    mesh = _plane(axes, grid, decibels, 90.0 if image.heading_deg is None else image.heading_deg)
    figure.colorbar(mesh, ax=axes, label="dB below the peak", shrink=0.8, pad=0.03)
    mark(axes, sources, [_east_north(source) for source in sources])
    if tracked:
        _arrivals(cells[1], grid.slowness, sources, history)
    heading = captions.heading(image) + ", while a source is heard" * bool(sources)
    figure.suptitle(f"{legible(title)}\n{heading}" if title else heading, parse_math=False)
    return figure


def _east_north(source: Source) -> tuple[float, float]:
    bearing, slowness = np.radians(source.bearing_deg or 0), source.slowness_s_km or 0
    return slowness * np.sin(bearing), slowness * np.cos(bearing)


def _plane(axes: Any, grid: Grid, decibels: Array, heading_deg: float) -> Any:
    """The disc that was searched, with rings of equal speed."""
    most = grid.slowness
    places = (grid.columns + 1j * grid.rows[:, None]) * np.exp(1j * np.radians(90 - heading_deg))
    inside = decibels[np.abs(places) <= 1.001 * most] if len(places) > 2 else decibels
    floor = min(float(np.floor(inside.min() - inside.max())), -1.0)
    decibels = decibels - inside.max()
    mesh = axes.pcolormesh(
        places.real, places.imag, decibels, cmap="magma", vmin=floor, vmax=0, shading="gouraud"
    )
    mesh.set_clip_path(Circle((0, 0), most, transform=axes.transData))
    for slowness in MaxNLocator(4, steps=[1, 2, 2.5, 5]).tick_values(0, most)[1:]:
        if slowness < 0.95 * most:
            axes.add_patch(Circle((0, 0), slowness, fill=False, color="white", alpha=0.3))
            axes.text(
                0, -slowness, f"{1000 / slowness:,.0f} m/s", ha="center", va="center",
                color="white", size=8, path_effects=_OUTLINE,
            )  # fmt: skip
    axes.set(xlim=(-most, most), ylim=(-most, most), aspect=1, title="N")
    axes.set(xlabel="slowness towards the source, east (s/km)", ylabel="north (s/km)")
    return mesh


def _arrivals(
    cell: Any, most: float, sources: Sequence[Source], history: Sequence[Sources]
) -> None:
    """Back-azimuth above apparent speed, whenever a source was heard."""
    bearings, speeds = cell.subgridspec(2, 1).subplots(sharex=True)
    for number in sorted(source.id for source in sources):
        heard = [
            (frame.time, each.bearing_deg, each.apparent_speed)
            for frame in history
            for each in frame.sources
            if each.id == number and each.active
        ]
        times, *values = np.array(heard, float).reshape(-1, 3).T
        for axes, column in zip((bearings, speeds), values, strict=True):
            axes.plot(times, column, ".", ms=5, label=str(number))
            axes.grid(True, alpha=0.3)
    bearings.set(ylabel="back-azimuth (°)", ylim=(0, 360))
    bearings.yaxis.set_major_locator(MultipleLocator(90))
    # A wave from straight below has no limit to its speed.
    fastest = min(max(each.apparent_speed or 0 for each in sources), 50_000 / most)
    speeds.set(ylabel="apparent speed (m/s)", yscale="log", ylim=(1000 / most, 2 * fastest))
    speeds.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
    speeds.yaxis.set_major_formatter(FuncFormatter(lambda speed, _: f"{speed:,.0f}"))
    speeds.yaxis.set_minor_formatter(NullFormatter())
    first, last = history[0], history[-1]
    since = (
        ""
        if last.epoch_s is None
        else f" since {iso(round(last.epoch_s, 3)).replace('.000000', '')}"
    )
    speeds.set(xlabel=f"seconds{since}", xlim=(first.time - first.span_s, last.time + last.span_s))
    if len(sources) <= _MOST_IN_LEGEND:
        bearings.legend(
            title="source", loc="upper left", bbox_to_anchor=(1, 1), frameon=False, markerscale=2
        )

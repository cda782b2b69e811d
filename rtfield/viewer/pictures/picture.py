"""A run as one picture: its mean image in decibels, its sources, and their tracks."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MultipleLocator

from rtfield._io.text import legible
from rtfield._types import Array
from rtfield.array import Grid
from rtfield.flow import Image, Source, Sources

from . import captions, compass
from .camera import Camera, Pose

_SCALE = "dB below the peak"
_OUTLINE = compass.OUTLINE


def draw(
    image: Image,
    sources: Sequence[Source],
    history: Sequence[Sources],
    title: str,
    range_db: float,
    over: tuple[Pose, Array, Camera] | None = None,
    sky: bool = False,
) -> Figure:
    """Draw the image with its sources, and a panel of their tracks if there are several frames.

    `over` is a photograph to draw the image on, as `draw_overlay` takes it. A `sky` is seen from
    below if north is known, and nothing is drawn over its peaks.
    """
    tracked = len(history) > 1 and bool(sources)
    # The usual margins clip a caption under axes that keep their aspect.
    layout = ConstrainedLayoutEngine(h_pad=0.12, w_pad=0.1)
    figure = Figure(figsize=(12.5 if tracked else 7.5, 6.4), dpi=110, layout=layout)
    cells = figure.add_gridspec(1, 1 + tracked, width_ratios=[1.35, 1][: 1 + tracked])
    known = {source.id for source in sources}
    trail = [source for frame in history for source in frame.sources if source.id in known]
    if over:
        _photograph(figure.add_subplot(cells[0]), image, range_db, sources, trail, *over)
    else:
        draw_image(figure, cells[0], image, range_db, sources, [] if sky else trail, sky)
    if tracked:
        _tracks(cells[1], Grid.parse(image.grid), sources, history)
    heading = captions.heading(image) + captions.when(image, history)
    figure.suptitle(f"{legible(title)}\n{heading}" if title else heading, parse_math=False)
    return figure


def draw_image(
    figure: Figure,
    cell: Any,
    image: Image,
    range_db: float,
    sources: Sequence[Source] = (),
    trail: Sequence[Source] = (),
    sky: bool = False,
) -> None:
    """An image with its scale, in one cell of a figure."""
    grid = Grid.parse(image.grid)
    axes = figure.add_subplot(cell, polar=grid.kind == "hemisphere")
    decibels = _decibels(image, range_db)
    floor = min(float(np.floor(decibels.min())), -1.0)

    if grid.kind == "circle":
        marks = _curve(axes, grid, decibels, floor, sources)
    else:
        panel = {"hemisphere": _sky, "sphere": _globe, "plane": _plane}[grid.kind]
        x, y, values, marks = panel(axes, grid, decibels, image, [*sources, *trail])
        marks, path = marks[: len(sources)], np.reshape(marks[len(sources) :], (-1, 2))
        axes.plot(*path.T, ".", ms=2, color="#1f8a99")
        mesh = axes.pcolormesh(
            x, y, values, cmap="magma", vmin=floor, vmax=0, shading="gouraud", zorder=0
        )
        figure.colorbar(mesh, ax=axes, label=_SCALE, shrink=0.8, pad=0.04)
    sky &= grid.kind == "hemisphere"
    lines = [axes.get_xlabel(), captions.viewpoint(image)]
    if image.heading_deg is not None:
        if grid.kind == "hemisphere":
            compass.turn_dial(axes, image.heading_deg, from_below=sky)
            lines = [f"bearing, with elevation in rings; seen from {'below' if sky else 'above'}"]
        elif grid.kind in ("circle", "sphere"):
            compass.label_bearings(axes, image.heading_deg)
        elif grid.kind == "plane":
            compass.north_arrow(axes, image.heading_deg)
    axes.set_xlabel("\n".join(filter(None, [*lines, compass.bearings(sources)])), parse_math=False)
    (compass.point_at if sky else _mark)(axes, sources, marks)


def _decibels(image: Image, range_db: float) -> Array:
    peak = float(image.data.max())
    shares = image.data / peak if peak > 0 else np.zeros_like(image.data)
    return np.asarray(10 * np.log10(np.maximum(shares, 10 ** (-range_db / 10))))


def _photograph(
    axes: Any,
    image: Image,
    range_db: float,
    sources: Sequence[Source],
    trail: Sequence[Source],
    pose: Pose,
    photo: Array,
    camera: Camera,
) -> None:
    from .overlay import draw_overlay  # it imports SciPy, which is slow

    limits = None if image.data.max() > 0 else (-1.0, 0.0)  # silence is clear
    decibels = _decibels(image, range_db) - (limits is not None)
    draw_overlay(axes, decibels, pose, photo, camera, limits, range_db, _SCALE)
    points = [(pose.grid.near and s.position_m) or s.direction for s in (*sources, *trail)]
    marks, path = np.split(pose.project(np.reshape(points, (-1, 3)), camera), [len(sources)])
    axes.plot(*path.T, ".", ms=2, color="#1f8a99")
    seen = (np.abs(marks) <= [axes.get_xlim()[1], axes.get_ylim()[1]]).all(axis=1)
    _mark(axes, list(compress(sources, seen)), marks[seen].tolist())
    if unseen := sorted(source.id for source in compress(sources, ~seen)):
        names = ", ".join(map(str, unseen[:10])) + " and more" * (len(unseen) > 10)
        axes.set_xlabel(f"{axes.get_xlabel()}\nout of view: source {names}")
    if listed := compass.bearings(sources):
        axes.set_xlabel(f"{axes.get_xlabel()}\n{listed}")


def _mark(axes: Any, sources: Sequence[Source], marks: Sequence[tuple[float, float]]) -> None:
    for source, mark in zip(sources, marks, strict=True):
        axes.plot(
            *mark, "o", ms=13, mew=1.5, mfc="none", mec="white",
            path_effects=_OUTLINE, clip_on=False,
        )  # fmt: skip
        axes.annotate(
            str(source.id), mark, xytext=(9, 8), textcoords="offset points",
            color="white", weight="bold", path_effects=_OUTLINE,
        )  # fmt: skip


Marks = list[tuple[float, float]]
Panel = tuple[Array, Array, Array, Marks]


def _closed(grid: Grid, decibels: Array) -> tuple[Array, Array]:
    """Azimuths and values, with the first repeated at 360°."""
    return np.r_[grid.columns, 360], np.concatenate([decibels, decibels[..., :1]], axis=-1)


def _curve(
    axes: Any, grid: Grid, decibels: Array, floor: float, sources: Sequence[Source]
) -> Marks:
    azimuths, values = _closed(grid, decibels)
    axes.fill_between(azimuths, floor, values, color="#b73779", alpha=0.8, linewidth=0)
    axes.set(xlim=(0, 360), ylim=(floor, -0.08 * floor), xlabel="azimuth (°)", ylabel=_SCALE)
    axes.xaxis.set_major_locator(MultipleLocator(45))
    axes.grid(alpha=0.3)
    return [(s.azimuth_deg, float(np.interp(s.azimuth_deg, azimuths, values))) for s in sources]


def _sky(axes: Any, grid: Grid, decibels: Array, image: Image, sources: Sequence[Source]) -> Panel:
    azimuths, values = _closed(grid, decibels)
    axes.set_rgrids(
        [30, 60], ["60°", "30°"], angle=67.5, color="white", path_effects=_OUTLINE, size=8
    )
    axes.set_thetagrids(
        range(0, 360, 45), ["0°\n+x", "45°", "90° +y", *(f"{a}°" for a in range(135, 360, 45))]
    )
    axes.set(ylim=(0, 90), xlabel="azimuth, with elevation in rings")
    axes.grid(color="white", alpha=0.25)
    marks = [(np.radians(s.azimuth_deg), 90 - s.elevation_deg) for s in sources]
    return np.radians(azimuths), 90 - grid.rows, values, marks


def _globe(
    axes: Any, grid: Grid, decibels: Array, image: Image, sources: Sequence[Source]
) -> Panel:
    azimuths, values = _closed(grid, decibels)
    axes.set(xlim=(0, 360), ylim=(-90, 90), xlabel="azimuth (°)", ylabel="elevation (°)", aspect=1)
    axes.xaxis.set_major_locator(MultipleLocator(45))
    axes.yaxis.set_major_locator(MultipleLocator(30))
    return azimuths, grid.rows, values, [(s.azimuth_deg, s.elevation_deg) for s in sources]


def _plane(
    axes: Any, grid: Grid, decibels: Array, image: Image, sources: Sequence[Source]
) -> Panel:
    axes.plot(*image.positions[:, :2].T, ".", ms=3, color="#35b8c4")
    axes.set(
        xlabel=f"x (m), at z = {grid.z:g} m; dots are sensors",
        ylabel="y (m)",
        aspect=1,
    )
    return grid.columns, grid.rows, decibels, [s.position_m[:2] for s in sources if s.position_m]


def _angle(source: Source) -> float:
    return source.azimuth_deg if source.bearing_deg is None else source.bearing_deg


def _tracks(cell: Any, grid: Grid, sources: Sequence[Source], history: Sequence[Sources]) -> None:
    """Bearing, or else azimuth, against time; on a plane, x above y."""
    angle = "azimuth (°)" if sources[0].bearing_deg is None else "bearing (°)"
    scales = [("x (m)", grid.columns), ("y (m)", grid.rows)] if grid.near else [(angle, None)]
    panels = cell.subgridspec(len(scales), 1).subplots(sharex=True, squeeze=False)[:, 0]
    for source in sorted(sources, key=lambda source: source.id):
        path = np.reshape(
            [
                (frame.time, *(s.position_m or (np.nan,) * 2)[:2], _angle(s))
                for frame in history
                for s in frame.sources
                if s.id == source.id
            ],
            (-1, 4),
        )
        for axes, values in zip(panels, path.T[1 if grid.near else 3 :], strict=False):
            axes.plot(path[:, 0], values, ".", ms=4, label=str(source.id))
    for axes, (name, pixels) in zip(panels, scales, strict=True):
        axes.set(ylabel=name, ylim=(0, 360) if pixels is None else pixels[[0, -1]])
        axes.grid(alpha=0.3)
        if pixels is None:
            axes.yaxis.set_major_locator(MultipleLocator(45))
    panels[-1].set(xlabel="time (s)", xlim=(0, None))
    if len(sources) <= 10:
        panels[0].legend(
            title="source", loc="upper left", bbox_to_anchor=(1, 1), frameon=False, markerscale=3
        )

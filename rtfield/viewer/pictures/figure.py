"""Panels as one picture."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from rtfield._io.text import legible

from .panels import Curve, Panel, Plate


def save(plate: Plate, path: Path, title: str = "") -> None:
    """Write the panels to a PNG file, two to a row."""
    count, aspect = len(plate.panels), plate.panels[0].aspect
    columns, rows = min(count, 2), -(-count // 2)
    height = min(4.4 / aspect, 5.6)
    size = (max(columns * (height * aspect + 1.7), 8), rows * (height + 0.9) + 0.6)
    figure = Figure(figsize=size, dpi=110, layout="constrained")
    for number, panel in enumerate(plate.panels, 1):
        axes = figure.add_subplot(rows, columns, number)
        axes.set(xlabel=panel.axes[0], ylabel=panel.axes[1], box_aspect=1 / aspect)
        axes.set_title(legible(panel.title), parse_math=False, size=10)
        if isinstance(panel, Panel):
            _image(figure, axes, panel)
        elif len(panel.x):
            _curve(axes, panel)
    figure.suptitle(
        "\n".join(filter(None, [legible(title), plate.heading])), parse_math=False, size=11
    )
    figure.savefig(path, format="png", bbox_inches="tight")


def _curve(axes: Any, curve: Curve) -> None:
    (axes.loglog if curve.logarithmic else axes.plot)(curve.x, curve.y, lw=1)
    axes.grid(alpha=0.3)


def _image(figure: Figure, axes: Any, panel: Panel) -> None:
    x0, x1, y0, y1 = panel.box
    dx, dy = np.array([x1 - x0, y1 - y0]) / np.maximum(np.array(panel.data.shape[::-1]) - 1, 1) / 2
    edges = x0 - dx, x1 + dx, y0 - dy, y1 + dy
    norm = PowerNorm(0.5 if panel.stretched else 1, *panel.limits)
    image = axes.imshow(
        panel.data, panel.palette, norm, origin="lower", extent=edges, aspect="auto"
    )
    axes.plot(
        *panel.dots.T, "o", ms=3 if len(panel.dots) < 300 else 2, mfc="white", mec="black", mew=0.4
    )
    axes.plot(*panel.rings.T, "o", ms=7, mfc="none", mec="#5ec8f2", mew=0.8)
    axes.set(xlim=edges[:2], ylim=edges[2:])
    figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)))

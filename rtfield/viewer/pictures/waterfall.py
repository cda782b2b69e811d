"""A radio's spectrum and waterfall, coloured by bearing."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rtfield._types import Array
from rtfield.flow import Source, Sources

MOST_ROWS, MOST_COLUMNS = 256, 1024

_LEAST_SHARE = 0.04
"""A band takes a source's colour if that has this share of its power: about the least found."""
_LEAST_RANGE_DB = 15.0  # of the scale, so that noise alone stays dark
_HEIGHT_IN = 4.6


def row_of(frame: Sources) -> tuple[Array, Array]:
    """Each column's level in dB, and the bearing or azimuth of its strongest source, or NaN.

    A column is a band; of more than `MOST_COLUMNS`, the strongest of some neighbours.
    """
    assert frame.band_powers is not None
    powers = np.nan_to_num(frame.band_powers, posinf=0)
    angles = np.full(len(powers), np.nan)
    if (
        frame.spectra is not None
        and frame.sources
        and frame.spectra.shape == (len(frame.sources), len(powers))
    ):
        own = frame.spectra * [[source.active] for source in frame.sources]
        leading = np.array([_angle(source) for source in frame.sources])[own.argmax(axis=0)]
        angles = np.where(own.max(axis=0) > _LEAST_SHARE * powers, leading, np.nan)
    width = -(-len(powers) // MOST_COLUMNS)
    groups = np.pad(powers, (0, -len(powers) % width)).reshape(-1, width)
    best = groups.argmax(axis=1) + width * np.arange(len(groups))
    return 10 * np.log10(np.maximum(powers[best], 1e-20)), angles[best]


def edges_hz(frame: Sources) -> tuple[float, float]:
    """The outer edges of the frame's bands."""
    assert frame.frequencies_hz is not None
    low, high = frame.frequencies_hz[[0, -1]].tolist()
    half = (high - low) / (len(frame.frequencies_hz) - 1) / 2 if high > low else 0.5
    return low - half, high + half


def _angle(source: Source) -> float:
    return source.azimuth_deg if source.bearing_deg is None else source.bearing_deg


class Waterfall:
    """A run's rows since its last retune, in bounded memory.

    When the rows are full, pairs are joined. A cell keeps its loudest moment, so bursts remain.
    """

    def __init__(self) -> None:
        self._latest: Sources | None = None

    def add(self, frame: Sources) -> None:
        """Add a frame, if it is of IQ."""
        if frame.band_powers is None or frame.frequencies_hz is None or not frame.span_s:
            return
        levels, angles = row_of(frame)
        before, self._latest = self._latest, frame
        if before is None or (edges_hz(before), self._total.shape) != (
            edges_hz(frame),
            levels.shape,
        ):
            self._retuned = before is not None
            self._start_s, self._row_s = frame.time - frame.span_s / 2, frame.span_s
            self.levels_db: Array = np.full((MOST_ROWS, len(levels)), -np.inf, np.float32)
            self.angles_deg: Array = np.full_like(self.levels_db, np.nan)
            self._total: Array = np.zeros(len(levels))
            self._count = self._rows = 0
        while (row := max(int((frame.time - self._start_s) / self._row_s), 0)) >= MOST_ROWS:
            self._halve()
        louder = levels > self.levels_db[row]
        self.levels_db[row, louder], self.angles_deg[row, louder] = levels[louder], angles[louder]
        self._total += 10 ** (levels / 10)
        self._count, self._rows = self._count + 1, max(self._rows, row + 1)

    def _halve(self) -> None:
        later = self.levels_db[1::2] > self.levels_db[::2]
        for cells, blank in ((self.levels_db, -np.inf), (self.angles_deg, np.nan)):
            cells[: MOST_ROWS // 2] = np.where(later, cells[1::2], cells[::2])
            cells[MOST_ROWS // 2 :] = blank
        self._row_s, self._rows = 2 * self._row_s, -(-self._rows // 2)

    def draw_under(self, figure: Any) -> None:
        """Make a figure with a constrained layout taller, and draw in the new space."""
        if (latest := self._latest) is None:
            return
        width, height = figure.get_size_inches() + np.array([0, _HEIGHT_IN])
        figure.set_size_inches(width, height)
        figure.get_layout_engine().set(rect=(0, _HEIGHT_IN / height, 1, 1 - _HEIGHT_IN / height))

        def axes_at(*inches: float) -> Any:
            return figure.add_axes(np.divide(inches, [width, height] * 2), in_layout=False)

        spectrum, falls = axes_at(0.9, 3.05, width - 2.1, 1.3), axes_at(0.9, 0.6, width - 2.1, 2.4)
        hertz, unit = (1e6, "MHz") if edges_hz(latest)[1] >= 1e6 else (1e3, "kHz")
        low, high = np.divide(edges_hz(latest), hertz)
        levels, angles = self.levels_db[: self._rows], self.angles_deg[: self._rows]
        mean_db = 10 * np.log10(self._total / self._count)
        floor = float(np.quantile(mean_db, 0.1))
        floor = (
            min(floor, levels.max() - _LEAST_RANGE_DB)
            if np.isfinite(angles).mean() > 0.9
            else floor
        )
        top = max(float(levels.max()), floor + _LEAST_RANGE_DB)
        extent = low, high, self._start_s + self._rows * self._row_s, self._start_s
        shades = _colours(angles, (levels - floor) / (top - floor))
        falls.imshow(shades, extent=extent, aspect="auto", interpolation="nearest")
        since = ", since the last retune" * self._retuned
        falls.set(xlabel=f"frequency ({unit}){since}", ylabel="time (s)")
        falls.ticklabel_format(useOffset=False)
        spectrum.set(xlim=(low, high), ylim=(floor - 4, top + 0.35 * (top - floor)), xticklabels=[])
        self._spectrum(spectrum, mean_db)
        _label(spectrum, latest.seen or latest.sources, hertz)
        _key(axes_at(width - 1.05, 0.6, 0.16, 3.75), latest.heading_deg is not None)

    def _spectrum(self, axes: Any, mean_db: Array) -> None:
        loudest = self.levels_db.argmax(axis=0), np.arange(len(mean_db))
        peaks, angles = self.levels_db[loudest], self.angles_deg[loudest]
        (low, high), bottom = axes.get_xlim(), axes.get_ylim()[0]
        edges = np.linspace(low, high, len(peaks) + 1)
        centres, known = (edges[1:] + edges[:-1]) / 2, np.isfinite(angles)
        axes.stairs(peaks, edges, baseline=bottom, fill=True, color="0.82")
        colours = _colours(angles[known], np.full(known.sum(), 0.8))
        axes.bar(centres[known], peaks[known] - bottom, edges[1] - edges[0], bottom, color=colours)
        axes.plot(centres, mean_db, color="black", lw=0.5)
        axes.set_ylabel("peak and mean\n(dB of full scale)")


def _colours(angles_deg: Array, shares: Array) -> Array:
    """RGBA: the angle is the hue, and the share of the scale the brightness. -inf is clear."""
    from matplotlib.colors import hsv_to_rgb

    known, light = np.isfinite(angles_deg), np.clip(shares, 0, 1)
    value = np.where(known, 0.45 + 0.55 * light, 0.08 + 0.8 * light)
    hsv = np.stack([np.nan_to_num(angles_deg) % 360 / 360, 0.85 * known, value], axis=-1)
    return np.concatenate([hsv_to_rgb(hsv), np.isfinite(shares)[..., None]], axis=-1)


def _label(axes: Any, sources: Sequence[Source], hertz: float) -> None:
    """Name the sources above their channels, as far as there is room."""
    (low, high), taken = axes.get_xlim(), list[tuple[float, int]]()
    room = 0.6 / (axes.get_position().width * axes.figure.get_figwidth())
    for source in sources:
        across = (sum(source.band_hz or (0, 0)) / 2 / hertz - low) / (high - low)
        free = [n for n in (0, 1) if all(abs(across - x) > room or n != line for x, line in taken)]
        if 0 <= across <= 1 and free:
            taken.append((across, free[0]))
            text, place = (
                f"{source.id}: {round(_angle(source)) % 360}°",
                (across, 0.89 - 0.11 * free[0]),
            )
            axes.text(*place, text, transform=axes.transAxes, ha="center", size=8)


def _key(axes: Any, compass: bool) -> None:
    angles = np.arange(360.0)[:, None]
    axes.imshow(
        _colours(angles, 0 * angles + 0.9), extent=(0, 1, 0, 360), origin="lower", aspect="auto"
    )
    names = [f"{90 * n}° {'NESWN'[n] * compass}" for n in range(5)]
    axes.set_yticks(range(0, 361, 90), names)
    axes.set(xticks=[], ylabel="bearing" if compass else "azimuth")
    axes.yaxis.set(ticks_position="right", label_position="right")

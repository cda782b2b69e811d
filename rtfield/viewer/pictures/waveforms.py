"""Separated signals against time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from rtfield._types import Array

_COLUMNS = 1500
"""A signal is drawn as its range in each of this many spans, about two to a pixel."""


def draw_waveforms(data: Array, rate_hz: float, names: Sequence[str]) -> Figure:
    """A row for each column of `data` (time, source), all on one scale. Of IQ it shows I."""
    figure = Figure(figsize=(8, 0.7 + 1.1 * max(len(names), 1)), dpi=110, layout="constrained")
    rows = figure.subplots(max(len(names), 1), sharex=True, sharey=True, squeeze=False)[:, 0]
    starts = np.arange(0, len(data), max(len(data) // _COLUMNS, 1))
    for number, (axes, name, signal) in enumerate(zip(rows, names, data.real.T, strict=False)):
        low, high = (each.reduceat(signal, starts) for each in (np.minimum, np.maximum))
        axes.fill_between(starts / rate_hz, low, high, color=f"C{number}", linewidth=0.6)
        axes.set_title(name, loc="left", size=9)
    rows[-1].set(xlabel="time (s)", xlim=(0, len(data) / rate_hz or 1))
    return figure

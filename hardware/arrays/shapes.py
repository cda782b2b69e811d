"""Presets that take a size, such as circle:5,0.25."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rtfield._types import Array
from rtfield.array.model.geometry import MAX_SENSORS
from rtfield.errors import InputError

_KRAKEN_SOURCE = "krakenrf/krakensdr_doa@003b6b2 kraken_sdr_signal_processor.py"
_SIZES_M = (1e-6, 1e7)


def _circle(count: int, radius: float) -> Array:
    angles = 2 * np.pi * np.arange(count) / count
    return np.asarray(radius * np.c_[np.cos(angles), np.sin(angles), np.zeros(count)].round(15))


def _line(count: int, spacing: float) -> Array:
    return np.outer(spacing * (np.arange(count) - (count - 1) / 2), [1, 0, 0])


@dataclass(frozen=True)
class Shape:
    """A layout of `count` sensors, or of any number. Its `size` is named as the user writes it."""

    title: str
    size: str
    layout: Callable[[int, float], Array]
    count: int | None = None
    origin: str = ""

    def usage(self, name: str) -> str:
        """How it is written, such as circle:N,RADIUS."""
        return f"{name}:{'' if self.count else 'N,'}{self.size}"

    def positions(self, name: str, numbers: str) -> Array:
        """The positions (L, 3) for the `numbers` that follow the colon."""
        *first, last = numbers.split(",")
        try:
            (count,), size = [*map(int, first), *filter(None, [self.count])], float(last)
        except ValueError:
            count, size = 0, math.nan
        if not _SIZES_M[0] <= size <= _SIZES_M[1]:
            example = self.usage(name).replace(self.size, "0.25").replace("N", "5")
            raise InputError(
                f"cannot read the array {f'{name}:{numbers}'.rstrip(':')!r}; write "
                f"{self.usage(name)} in metres, with a decimal point, as in {example}"
            )
        if not 2 <= count <= MAX_SENSORS:
            raise InputError(f"an array has 2 to {MAX_SENSORS} sensors, not {count}")
        return self.layout(count, size) + 0.0  # no negative zeros


SHAPES = {
    "circle": Shape("A circle: sensor 0 on +x, then counter-clockwise", "RADIUS", _circle),
    "line": Shape("A line along x: sensor 0 at the -x end", "SPACING", _line),
    "kraken": Shape(
        "KrakenSDR's circle: antenna 0 on +x, then clockwise",
        "RADIUS",
        lambda count, radius: _circle(count, radius) * [1, -1, 1],
        5,
        _KRAKEN_SOURCE,
    ),
    "kraken-line": Shape(
        "KrakenSDR's line, facing +x: antenna 0 at the left, +y, end",
        "SPACING",
        lambda count, spacing: -_line(count, spacing)[:, [1, 0, 2]],
        5,
        _KRAKEN_SOURCE,
    ),
}

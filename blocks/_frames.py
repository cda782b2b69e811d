"""Between frames and the estimators' own types."""

import math
import operator
from collections.abc import Iterable

import numpy as np

from rtfield import array
from rtfield._types import Array
from rtfield.flow import Covariances, Levels, Source, Sources

BANDS_KEPT = (1.0, 0.6, 0.35, 0.2)
"""The share of the bands, lowest first, that is worked on at each step of degradation."""


def covariance_of(frame: Covariances) -> array.Covariance:
    """The frame's matrices."""
    return array.Covariance(frame.data, frame.snapshots, frame.factored)


def levels_of(frame: Levels, degradation: int = 0) -> array.Eigenlevels:
    """The frame's eigenlevels; when degraded, those of the lower bands only."""
    if not degradation:
        return array.Eigenlevels(frame.values, frame.vectors, frame.counts)
    wanted = np.arange(len(frame.counts)) < bands_kept(frame, degradation)
    return array.Eigenlevels(frame.values * wanted[:, None], frame.vectors, frame.counts * wanted)


def bands_kept(frame: Covariances, degradation: int) -> int:
    """How many bands are worked on."""
    return math.ceil(len(frame.frequencies_hz) * BANDS_KEPT[degradation])


def whole_band(frame: Covariances) -> Array:
    """Its frequencies, with those of any other shards, since a default must suit them all."""
    return frame.frequencies_hz if frame.whole_hz is None else frame.whole_hz


def view_of(frame: Covariances, grid: str | None) -> tuple[array.Steering, array.Grid]:
    """The array's response in the frame's bands, and the named or the fitting grid."""
    wavelength = frame.speed / whole_band(frame).max()
    pixels = array.Grid.suiting(array.Layout(frame.positions), wavelength, grid)
    steering = array.Steering.of(
        frame.positions, frame.frequencies_hz, frame.speed, near=pixels.near, weights=frame.weights
    )
    return steering, pixels


def as_sources(
    domain: array.Domain,
    points: Array,
    powers: array.Powers,
    ids: Iterable[int],
    evidence: Iterable[float],
) -> tuple[Source, ...]:
    """Points and powers as sources, strongest first."""
    centre = domain.layout.centre.tolist() if domain.near else (0, 0, 0)
    columns = (points.tolist(), powers.values.tolist(), powers.variances.tolist(), ids, evidence)
    sources = []
    for point, power, variance, number, weight in zip(*columns, strict=False):
        x, y, z = map(operator.sub, point, centre)
        length = math.hypot(x, y, z) + 1e-300
        sources.append(
            Source(
                id=int(number),
                direction=(x / length + 0.0, y / length + 0.0, z / length + 0.0),
                position_m=tuple(point) if domain.near else None,
                power=power,
                power_sigma=math.sqrt(variance),
                evidence=float(weight),
            )
        )
    return tuple(sorted(sources, key=lambda source: -source.power))


def detections_of(frame: Sources) -> array.Detections:
    """The frame's sources as arrays."""
    rows = [
        (*(s.position_m or s.direction), s.power, s.power_sigma**2, s.evidence)
        for s in frame.sources
    ]
    table = np.array(rows).reshape(-1, 6)
    return array.Detections(table[:, :3], array.Powers(table[:, 3], table[:, 4]), table[:, 5])

"""Waves of unknown speed, as at seismic and infrasound arrays.

To a level array, the disc of horizontal slownesses up to MAX is the disc of direction cosines at
the speed 1 / MAX. So a stream is given that speed, and every estimator serves as it is.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from msgspec import structs

from rtfield._types import Array
from rtfield.array import Domain, Grid, Layout
from rtfield.array.model.earth import X_EAST_DEG
from rtfield.errors import InputError
from rtfield.flow import REQUIRED, Block, Covariances, Samples, Source, setting

_STEEP = 0.05
"""The slope of the ground that draws a warning. Under a wave that rises as fast as it advances, it
shifts the slowness by this share."""
_RIM = 0.98
"""A source beyond this share of MAX is at the rim, where the search stops any that is slower."""


class Slowness(Block):
    """Prepare samples for the grid slowness:MAX: a level array, and the speed 1 / MAX."""

    most_s_km: float = setting(REQUIRED, "the grid's MAX", least=1e-6, most=1e6)

    rehearses = True

    def prepare(self, samples: Samples) -> None:
        """Check the array, and warn if its heights matter."""
        offsets = Layout(samples.need_positions()).offsets
        self._fields = _level_fields(samples, self.most_s_km)
        slope = math.hypot(*np.linalg.lstsq(offsets[:, :2], offsets[:, 2])[0])
        if slope > _STEEP:
            self.warn(
                f"the array slopes by {slope:.0%}, and a slowness grid leaves heights out; a wave "
                f"that arrives steeply is misplaced by up to {slope:.0%} of its whole slowness"
            )

    def _next_need(self, time: float, onward: Callable[[float], float]) -> float:
        return onward(time)

    def process(self, samples: Samples) -> Samples:
        """The same samples, from the levelled array."""
        return Samples.following(samples, **self._fields, any_faster=True)


@lru_cache(maxsize=16)
def slowness_of(grid: str | None) -> float:
    """The MAX of a slowness grid in s/km; 0 for any other."""
    return Grid.parse(grid).slowness if grid else 0.0


def levelled(frame: Covariances, most: float) -> Covariances:
    """The frame as a slowness grid with the MAX `most` takes it; as it is, if that is 0."""
    if not most or (
        frame.speed == 1000 / most
        and not (frame.heading_deg is None or frame.facing or frame.model)
        and not frame.positions[:, 2].any()
    ):
        return frame
    return frame.following(frame, **_level_fields(frame, most))


def check_prepared(frame: Covariances, most: float, warn: Callable[[str], None]) -> None:
    """Warn if spectra were made for another speed than a slowness grid's."""
    if most and frame.leakage > 1 and not 0.5 < frame.speed * most / 1000 < 2:
        warn(
            f"the band and the transform may suit {frame.speed:g} m/s, and not this grid; "
            f"put a block slowness, with most_s_km = {most:g}, after the input"
        )


def _level_fields(frame: Samples | Covariances, most: float) -> dict[str, Any]:
    if frame.model is not None:
        raise InputError("a slowness grid is for plain sensors; pass --model free-field")
    assert frame.positions is not None
    positions: Array = frame.positions * [1, 1, 0]
    if not np.ptp(positions, axis=0).any() or Layout(positions).rank < 2:
        raise InputError(
            "the sensors lie in a line, which cannot tell a wave's speed from its bearing; "
            "add one off the line, or pass --speed and leave out the slowness grid"
        )
    heading_deg = X_EAST_DEG if frame.heading_deg is None else frame.heading_deg
    return {
        "positions": positions,
        "speed": 1000 / most,
        "heading_deg": heading_deg,
        "facing": None,
    }


def as_slowness(source: Source, most: float) -> Source:
    """Give a source its slowness. Its `error_deg` comes as that of its direction cosines."""
    share = math.hypot(*source.direction[:2])
    if source.error_deg is None:
        return structs.replace(source, slowness_s_km=share * most)
    each = math.radians(source.error_deg) / math.sqrt(2)  # along the bearing, and across it
    return structs.replace(
        source,
        slowness_s_km=share * most,
        error_s_km=each * most,
        error_deg=math.degrees(min(each / (share + 1e-300), math.pi)),
    )


def error_of(source: Source, grid: str) -> float:
    """The error of the direction cosines that `as_slowness` was given; 0 on any other grid."""
    return source.error_s_km * math.sqrt(2) / slowness_of(grid) if source.error_s_km else 0.0


def rim_warning(sources: Sequence[Source], domain: Domain) -> str:
    """A warning if a source lies at the rim of a slowness grid; else empty."""
    most = domain.slowness
    for source in sources if most else ():
        if (source.slowness_s_km or 0) > _RIM * most:
            return (
                f"source {source.id} lies at the grid's rim, so it may be slower than "
                f"{1000 / most:,.0f} m/s and misplaced; try --grid slowness:{2 * most:g}"
            )
    return ""

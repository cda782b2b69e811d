"""Nulling interference in a stream's covariances, and telling the user what it was."""

import math
from collections.abc import Callable

from rtfield import array
from rtfield._types import Array
from rtfield.array.sky.interference import FEWEST_ANTENNAS, Interferer, Nuller
from rtfield.array.sky.wavefronts import Fit
from rtfield.flow import Covariances
from rtfield.flow.frames.sky import is_light

_SAME_WAVEFRONT = 0.5
"""A null that overlaps one that was reported by this share is not reported again."""
_MOST_WARNINGS = 8


class Interference:
    """Nulls what `Nuller` finds, and warns once of each wavefront."""

    def __init__(self, nuller: Nuller, warn: Callable[[str], None]) -> None:
        self._nuller, self._warn = nuller, warn
        self._told: list[tuple[int, Array]] = []

    @classmethod
    def of(
        cls,
        frame: Covariances,
        steering: array.Steering,
        grid: array.Grid,
        warn: Callable[[str], None],
    ) -> "Interference | None":
        """One for a correlator's matrices, from many plain antennas that look far; else `None`."""
        plain = steering.layout.model is None and frame.weights is None
        correlator = is_light(frame) and frame.leakage == 1 and not frame.factored
        many = len(frame.positions) >= FEWEST_ANTENNAS and steering.layout.rank > 1
        if not (plain and correlator and many and grid.kind in ("hemisphere", "sphere")):
            return None
        domain = array.Domain.of(steering.layout, grid, float(steering.wavelengths.min()))
        return cls(Nuller(steering, domain, horizon=frame.site is not None), warn)

    def nulled(self, frame: Covariances) -> tuple[Covariances, Array | None]:
        """The frame without its interference, and the nulls (B, n, L) if there are any."""
        data, nulls, found = self._nuller(frame.data)
        if not nulls.size:
            return frame, None
        for band, interferers in enumerate(found):
            for null, interferer in zip(nulls[band], interferers, strict=False):
                if len(self._told) < _MOST_WARNINGS and self._is_new(null, band):
                    self._told.append((band, null))
                    place = interferer.place or self._nuller.locate(null, band)
                    self._warn(_in_words(interferer, place, frame, band))
        return Covariances.following(frame, data=data), nulls

    def _is_new(self, null: Array, band: int) -> bool:
        told = (each for its_band, each in self._told if its_band == band)
        return bool(sum(abs(each.conj() @ null) ** 2 for each in told) < _SAME_WAVEFRONT)


def _in_words(interferer: Interferer, place: Fit | None, frame: Covariances, band: int) -> str:
    origin = "that fits no one place, as if it were scattered or came through the cables"
    if place is not None:
        azimuth = math.degrees(math.atan2(place.direction[1], place.direction[0]))
        way = f"azimuth {round(azimuth) % 360}°"
        if frame.heading_deg is not None:
            way = f"bearing {round(frame.heading_deg - azimuth) % 360}°"
        where = "the horizon"
        if math.isfinite(place.range_m):
            where = f"about {float(f'{place.range_m:.2g}'):g} m away"
        origin = f"from {where}, at {way}"
    return (
        f"interference {origin}, is nulled; at {frame.frequencies_hz[band] / 1e6:.6g} MHz and "
        f"{frame.time:g} s it was {interferer.over_sky_db:.0f} dB over the sky's strongest level. "
        "To keep it, set null_interference = false"
    )

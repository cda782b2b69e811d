"""Sources as the rows of a table, for people."""

import math
from collections.abc import Iterator, Sequence

from .frames.results import Source


def listed(sources: Sequence[Source], radio: bool = False) -> tuple[list[str], list[list[str]]]:
    """Headings, and a row for each source. For `radio` they have the frequency too."""
    radio = radio and all(source.band_hz for source in sources)
    rows = [dict(_cells(source, radio)) for source in sources]
    headings = list({heading: None for row in rows for heading in row})
    return headings, [[row.get(heading, "") for heading in headings] for row in rows]


def distance_text(source: Source) -> str:
    """A source's distance in a box, with its error rounded up so that it is never zero."""
    if source.distance_error_m is None:
        return "unknown"
    return f"{source.distance_m:.3f} ±{_rounded_up(source.distance_error_m, 3)} m"


def _cells(source: Source, radio: bool) -> Iterator[tuple[str, str]]:
    yield "id", str(source.id)
    low, high = source.power_interval
    power = _decibels(source.power) if source.power > 0 else ""  # a detector may give none
    if source.slowness_s_km is not None:
        error = f" ±{source.error_s_km:.2g}" if source.error_s_km else ""
        yield "back-azimuth", _angle(source.bearing_deg or 0)
        yield "error", _error(source)
        yield "speed (m/s)", f"{source.apparent_speed:,.0f}"
        yield "slowness (s/km)", f"{source.slowness_s_km:#.3g}{error}"
        yield "power (dB)", power
        return
    if source.bearing_deg is not None:
        yield "bearing", _angle(source.bearing_deg)
    yield "azimuth", _angle(source.azimuth_deg)
    yield "elevation", f"{round(source.elevation_deg, 1) + 0:.1f}°"
    for axis, metres in zip("xyz", source.position_m or (), strict=False):
        yield f"{axis} (m)", f"{metres:.3f}"
    if source.ra_deg is not None:
        yield from {"RA": f"{source.ra_deg:.2f}°", "dec": f"{source.dec_deg:.2f}°"}.items()
    ranged = source.distance_m is not None
    yield ("distance", distance_text(source)) if ranged else ("error", _error(source))
    if radio:
        yield "MHz", f"{sum(source.band_hz or ()) / 2e6:.4f}"
    yield "power (dB)", power
    yield "95 % interval", power and f"{_decibels(low) if low else 'up'} to {_decibels(high)}"


def _angle(degrees: float) -> str:
    return f"{round(degrees, 1) % 360:.1f}°"


def _error(source: Source) -> str:
    if source.error_m is not None:
        return f"±{_rounded_up(source.error_m, 3)}"
    return "" if source.error_deg is None else f"±{_rounded_up(source.error_deg, 1)}°"


def _rounded_up(error: float, digits: int) -> str:
    return f"{math.ceil(error * 10**digits) / 10**digits:.{digits}f}"


def _decibels(power: float) -> str:
    return f"{10 * math.log10(power):.1f}"

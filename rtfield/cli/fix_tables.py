"""Fixes as people read them."""

import math
from collections.abc import Sequence

from rich.console import Group, RenderableType

from ..flow import Fix, Fixes
from .console import printable, results, table

_RADIO_HZ = 1e6


def fixes_table(sources: Sequence[Fix], candidates: Sequence[Fix]) -> RenderableType:
    """One row a source, and then one for each candidate, with its doubt in place of an id."""
    if not (fixes := [*sources, *candidates]):
        return "no sources"
    sited = all(fix.site for fix in fixes)
    radio = all(fix.band_hz and fix.band_hz[0] > _RADIO_HZ for fix in fixes)
    rows = [
        [
            f"{fix.doubt}?" if fix.doubt else str(fix.id),
            *(_metres(x, fix) for x in fix.position_m),
            *(f"{degrees:.6f}" for degrees in (fix.site or ()) * sited),
            *(f"±{_metres(x, fix)}" for x in (fix.error_m, fix.covariance[2][2] ** 0.5)),
            *([f"{sum(fix.band_hz or ()) / 2e6:.4f}"] * radio),
        ]
        for fix in fixes
    ]
    headings = ["id", "east (m)", "north (m)", "up (m)", *["latitude", "longitude"] * sited]
    headings += ["error", "in height", *["MHz"] * radio]
    stations = [", ".join(fix.stations) for fix in fixes]
    named = ([*row, names] for row, names in zip(rows, stations, strict=True))
    whole = table([*headings, "stations"], named, left=[len(headings)])
    unbounded = results.options.update_width(2 * results.width)
    if results.measure(whole, options=unbounded).maximum <= results.width:
        return whole
    return _narrow(headings, rows, stations)


def _narrow(headings: list[str], rows: list[list[str]], stations: list[str]) -> RenderableType:
    """The table with its stations under it, so that no number is folded."""
    numbers = table([heading.replace(" ", "\n") for heading in headings], rows)
    numbers.collapse_padding = True
    ids: dict[str, list[str]] = {}
    for row, names in zip(rows, stations, strict=True):
        ids.setdefault(names, []).append(row[0])
    return Group(numbers, *(printable(f"{', '.join(ids[names])} from {names}") for names in ids))


def fixes_line(frame: Fixes) -> str:
    """The sources at one time in one line, with what is in doubt or missing."""
    parts = [
        f"{fix.id}: {', '.join(_metres(x, fix) for x in fix.position_m[:2])} m"
        for fix in frame.sources
    ]
    parts += [f"{len(frame.candidates)} in doubt"] * bool(frame.candidates)
    parts += [f"({printable(s.name)} {s.state})" for s in frame.stations if s.state != "heard"]
    return f"{frame.time:6.1f} s   {'   '.join(parts)}".rstrip()


def _metres(value: float, fix: Fix) -> str:
    """A length, to the second digit of the fix's error."""
    digits = max(1 - math.floor(math.log10(fix.error_m or 1)), 0)
    return f"{round(value, digits) + 0:.{digits}f}"

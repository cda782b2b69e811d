"""Results as people read them."""

import math
from collections.abc import Sequence

from rich.console import Group, RenderableType
from rich.progress_bar import ProgressBar
from rich.table import Table

from ..flow import (
    Decomposition,
    Diagnosis,
    Field,
    Measurement,
    Run,
    Source,
    Sources,
    Summary,
    level_reports,
    reports,
    source_tables,
)
from .console import printable, table

_MOST_POINTS = 20
_MOST_COLUMNS = 8


def sources_table(sources: Sequence[Source], radio: bool = False) -> RenderableType:
    """One row a source. For `radio` it has the frequency too."""
    if not sources:
        return "no sources"
    return table(*source_tables.listed(sources, radio))


def sources_line(frame: Sources) -> str:
    """The sources at one time, in one line."""
    places = (
        f"{s.id}: {s.azimuth_deg:.0f}°, {s.elevation_deg:.0f}° up"
        if s.bearing_deg is None
        else f"{s.id}: from {s.bearing_deg:.0f}° at {s.apparent_speed:,.0f} m/s"
        if s.apparent_speed
        else f"{s.id}: bearing {s.bearing_deg:.0f}°, {s.elevation_deg:.0f}° up"
        for s in frame.sources
    )
    return f"{frame.time:6.1f} s   {'   '.join(places)}".rstrip()


def totals_table(frame: Measurement) -> RenderableType:
    """Each source's place and each region's name, with its level over all bands."""
    headings, rows = level_reports.totals(frame)
    return table(headings, rows, left=[0, 1]) if rows else "no sources"


def totals_line(frame: Measurement) -> str:
    """The same levels in one line."""
    pairs = zip(level_reports.names(frame), level_reports.total_db(frame.levels_db), strict=True)
    parts = (f"{printable(name)}: {level_reports.cell(db)}" for name, db in pairs)
    return f"{frame.time:6.1f} s   {'   '.join(parts)}".rstrip()


def levels_tables(frame: Measurement) -> RenderableType:
    """The totals, and a row for each band. The regions and the loudest sources have columns."""
    names, count = level_reports.names(frame), len(frame.sources)
    shown = [*range(count, len(names)), *range(count)][: max(_MOST_COLUMNS, len(frame.regions))]
    rows = [
        [
            label,
            *(
                level_reports.cell(frame.levels_db[n, b], frame.intervals_db[n, b, 1])
                for n in shown
            ),
            level_reports.cell(frame.sensors_db[b]),
        ]
        for b, label in enumerate(level_reports.band_names(frame))
    ]
    headings = [
        "band (Hz)",
        *(printable(names[n].removeprefix("source ")) for n in shown),
        "sensors",
    ]
    caption = f"{level_reports.scale(frame)}; < is a bound on what cannot be measured"
    return Group(totals_table(frame), "", table(headings, rows), caption)


def channels_table(frame: Diagnosis) -> Table:
    """One row a channel. A figure that is unknown is blank."""
    unit, factor = reports.delay_unit(frame)
    columns = frame.levels_db, frame.noise_db, frame.delays_s * factor
    rows = []
    for number, sign, *values in zip(frame.channels, frame.signs, *columns, strict=True):
        level, noise, delay = (f"{round(x, 1) + 0:.1f}" * math.isfinite(x) for x in values)
        kinds = ", ".join(fault.kind for fault in frame.faults if number in fault.channels)
        rows.append([str(number), level, noise, {1: "+", -1: "-"}.get(sign, ""), delay, kinds])
    headings = ["channel", "level (dB)", "own noise (dB)", "sign", f"delay ({unit})", "fault"]
    return table(headings, rows, left=[5])


def faults_lines(frame: Diagnosis) -> str:
    """A line for each fault, and for each thing that could not be seen."""
    faults = [f"{fault.kind}: {fault.advice}" for fault in frame.faults] or ["no fault found"]
    return "\n".join([*faults, *(f"cannot see {words}" for words in frame.unseen)])


def points_table(frame: Decomposition) -> RenderableType:
    """The strongest point sources."""
    found = reports.point_objects(frame)
    if not found:
        return ""
    axes = [] if frame.healpix else [*"xyz"[: frame.diffuse.ndim]]
    forms = dict.fromkeys(axes, ".2f") | dict.fromkeys(["lon_deg", "lat_deg"], ".4f")
    forms |= {"counts": ",.0f", "counts_sigma": ",.0f", "significance": ".1f"}
    forms = {name: form for name, form in forms.items() if name in found[0]}
    rows = [[format(each.get(n, math.nan), form) for n, form in forms.items()] for each in found]
    more = [[f"{len(rows) - _MOST_POINTS:,} more"]] * (len(rows) > _MOST_POINTS)
    headings = [name.replace("_deg", " (°)").replace("counts_sigma", "±") for name in forms]
    return table(headings, rows[:_MOST_POINTS] + more)


def map_line(frame: Field) -> str:
    """One line on a map: its quantity, range, error and caption."""
    line = reports.field_line(frame)
    outline = "from {lowest:.4g} to {highest:.4g}, ±{rms_error:.2g}; " if "lowest" in line else ""
    return f"{printable(frame.quantity)}: " + outline.format(**line) + reports.caption(frame)


def values_rows(frame: Field, headed: bool) -> str:
    """CSV: a row for each point that was asked for, counted from 1."""
    when = reports.moment(frame) if frame.dated else f"{frame.moment:.15g}"
    pairs = enumerate(zip(frame.mean_at, frame.variance_at, strict=True), 1)
    rows = (f"{when},{number},{mean:.9g},{variance:.6g}" for number, (mean, variance) in pairs)
    return "time,point,mean,variance\n" * headed + "\n".join(rows)


def blocks_table(summary: Summary) -> Table:
    """Each block against its budget."""
    rows = [
        [
            name,
            *(str(count) for count in (block.frames, block.dropped, block.overruns)),
            "" if block.budget_ms is None else f"{block.budget_ms:g}",
            *(f"{ms:.1f}" for ms in (block.p50_ms, block.p99_ms, block.max_ms)),
        ]
        for name, block in summary.blocks.items()
    ]
    headings = ["block", "frames", "dropped", "overruns", "budget ms", "p50 ms", "p99 ms", "max ms"]
    if any(block.worker for block in summary.blocks.values()):
        headings.append("worker")
        for row, block in zip(rows, summary.blocks.values(), strict=True):
            row.append(block.worker or "")
    return table(headings, rows, left=[0, 8])


def progress(run: Run) -> Table:
    """A bar, the time so far, and any loss. A block's gauge `progress` overrides the time."""
    summary, row = run.summary, Table.grid(padding=(0, 1))
    total = summary.total_seconds
    done = f"{summary.signal_seconds:.1f}" + (f" of {total:.1f} s" if total else " s")
    bar = ProgressBar(total, summary.signal_seconds, width=30)
    for name in () if run.live else summary.blocks:
        if isinstance(share := run.gauges(name).get("progress"), float):
            bar, done = ProgressBar(1, share, width=30), f"{share:.0%}"
    row.add_row(bar, f"{done}, {losses(summary)}")
    return row


def losses(summary: Summary) -> str:
    """What was lost, in words."""
    dropped = sum(block.dropped for block in summary.blocks.values())
    parts = [f"{summary.lost_samples:,} samples lost"] * bool(summary.lost_samples)
    parts += [f"{dropped:,} frames dropped"] * bool(dropped)
    return ", ".join(parts) or ("nothing lost" if summary.complete else "incomplete")

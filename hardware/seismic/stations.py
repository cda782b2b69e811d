"""Matching traces by name with the channels of StationXML, or with the rows of a table."""

from collections import Counter, defaultdict
from dataclasses import replace

from rtfield.errors import InputError

from ..arrays.station_xml import Epoch
from .selection import Warn, listed, names_of
from .trace_files import Trace


def epochs_of(traces: list[Trace], epochs: list[Epoch]) -> dict[Trace, list[Epoch]]:
    """The epochs of each trace that has any, those that cover most of it first.

    A channel that is not listed takes the place, and no more, of another at its location or of a
    station without channels.
    """
    known: dict[tuple[str, ...], list[Epoch]] = defaultdict(list)
    for epoch in epochs:
        for network in {epoch.codes[0], ""}:  # SAC files often name none
            known[network, *epoch.codes[1:]].append(epoch)
            if epoch.codes[2:]:
                bare = Epoch(epoch.codes, epoch.place, epoch.begin_s, epoch.end_s)
                known[network, *epoch.codes[1:3]].append(bare)
    return {
        trace: sorted(own, key=lambda epoch: -_overlap_s(trace, epoch))
        for trace in traces
        if (own := known[trace.codes] or known[trace.codes[:3]] or known[trace.codes[:2]])
    }


def _overlap_s(trace: Trace, epoch: Epoch) -> float:
    """The time that they share; or, negative, the time between them."""
    begin_s, end_s = min(s.start_s for s in trace.segments), max(s.end_s for s in trace.segments)
    return min(end_s, epoch.end_s) - max(begin_s, epoch.begin_s)


def in_one_unit(traces: list[Trace], epochs: dict[Trace, list[Epoch]], warn: Warn) -> list[Trace]:
    """Without those that measure another quantity than most, since their phases differ."""
    units = Counter(unit for trace in traces if (unit := epochs[trace][0].unit))
    usual = units.most_common(1)[0][0] if units else ""
    if others := [trace for trace in traces if epochs[trace][0].unit not in (usual, "")]:
        warn(f"left out, as they do not measure {usual} like the rest: {names_of(others)}")
    return [trace for trace in traces if trace not in others]


def gains_of(
    traces: list[Trace], epochs: dict[Trace, list[Epoch]], name: str, warn: Warn
) -> list[float]:
    """What turns each trace's counts into the common unit and polarity. `name` is the file's."""
    best = [epochs[trace][0] for trace in traces]
    unknown = [trace for trace, epoch in zip(traces, best, strict=True) if not epoch.scale]
    if unknown and len(unknown) < len(traces):
        warn(f"all traces stay in counts, as {name} has no sensitivity for {names_of(unknown)}")
    if turned := [trace for trace, epoch in zip(traces, best, strict=True) if epoch.sign < 0]:
        warn(f"turned over, as {name} says that their polarity is reversed: {names_of(turned)}")
    if untimely := [trace for trace in traces if _overlap_s(trace, epochs[trace][0]) <= 0]:
        warn(f"{name} has no epoch at the time of {names_of(untimely)}; the nearest is used")
    if changed := [trace for trace in traces if _changes(trace, epochs[trace])]:
        warn(
            f"{name} changes the place, gain or polarity of {names_of(changed)} within the "
            "recording, and the longest epoch is used throughout; split the files there"
        )
    return [epoch.sign * (1.0 if unknown else epoch.scale) for epoch in best]


def _changes(trace: Trace, epochs: list[Epoch]) -> bool:
    during = (epoch for epoch in epochs if _overlap_s(trace, epoch) > 1 / trace.rate_hz)
    return len({replace(epoch, codes=(), begin_s=0, end_s=0) for epoch in during}) > 1


def without_traces(traces: list[Trace], epochs: list[Epoch]) -> str:
    """The stations that had the traces' channel at their time, and have no trace; else empty."""
    sites, channels = {t.codes[1:3] for t in traces}, {t.codes[3:] for t in traces}
    return listed(
        ".".join(epoch.codes[:3]).rstrip(".")
        for epoch in epochs
        if epoch.codes[3:] in channels
        and epoch.codes[1:3] not in sites
        and _overlap_s(traces[0], epoch) > 0
    )


def rows_by_name(
    traces: list[Trace], labels: tuple[tuple[str, ...], ...], name: str
) -> dict[Trace, int]:
    """The row of each trace that a table names. Empty if its `labels` are not the traces' names.

    A row names a trace by its station, with or without the other codes, in one cell or several.
    """
    rows = [{part for cell in row for part in cell.upper().split(".") if part} for row in labels]
    found = {}
    for trace in traces:
        _, station, location, _ = trace.codes
        own = {*trace.codes, station + location}
        scores = [len(own & row) * bool({station, station + location} & row) for row in rows]
        if any(scores) and scores.count(max(scores)) == 1:
            found[trace] = scores.index(max(scores))
    for row, count in Counter(found.values()).items():
        if count > 1 and len({*found.values()}) > 1:
            sharing = names_of(trace for trace in found if found[trace] == row)
            raise InputError(
                f"one row of {name} names {sharing}; give each a row with its location code, "
                "or choose with --channels"
            )
    return found if len({*found.values()}) > 1 else {}

"""Which traces are the array's: by the user's names, by component, and by distance."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from fnmatch import fnmatchcase

import numpy as np

from rtfield._types import Array
from rtfield.errors import InputError

from .trace_files import Trace

Warn = Callable[[str], None]

_MOST_NAMED = 20
_FAR_SPACINGS, _FAR_M = 4.0, 5000.0
"""A station belongs to no array that is farther away than both of these: so many times the usual
distance between neighbours, and more than the widest infrasound arrays measure."""


def listed(names: Iterable[str]) -> str:
    """Names for a message, each once, and not too many."""
    each = [*dict.fromkeys(names)]
    more = f" and {len(each) - _MOST_NAMED:,} more" * (len(each) > _MOST_NAMED)
    return ", ".join(each[:_MOST_NAMED]) + more


def names_of(traces: Iterable[Trace]) -> str:
    """The traces' names, for a message."""
    return listed(trace.name for trace in traces)


def by_name(traces: list[Trace], patterns: list[str]) -> list[Trace]:
    """The traces that match any of the patterns, and none of those that begin with `!`."""
    wanted: set[Trace] = set()
    unwanted: set[Trace] = set()
    for pattern in patterns:
        if not (found := _matching(traces, pattern.removeprefix("!").upper())):
            raise InputError(f"no trace is named like {pattern!r}; there are {names_of(traces)}")
        (unwanted if pattern.startswith("!") else wanted).update(found)
    return [trace for trace in traces if trace in (wanted or traces) and trace not in unwanted]


def _matching(traces: list[Trace], pattern: str) -> list[Trace]:
    """A word is a station, or else a channel. With dots it is NET.STA[.LOC[.CHA]], or STA.LOC."""
    parts = pattern.replace("--", "").split(".")
    for first in (0, 1) if parts[1:] else (1, 3):
        codes = ((trace, trace.codes[first : first + len(parts)]) for trace in traces)
        if found := [
            trace
            for trace, own in codes
            if len(own) == len(parts) and all(map(fnmatchcase, own, parts))
        ]:
            return found
    return []


def one_component(traces: list[Trace], upright: set[Trace], warn: Warn) -> list[Trace]:
    """One trace for each station and location: the vertical, or else the pressure.

    `upright` are those that are known to be vertical, whatever their codes. Of several, the channel
    that most stations have is taken, and then the fastest.
    """
    vertical = [t for t in traces if (t.codes[3][-1:] == "Z" or t in upright) and not _is_air(t)]
    kinds = vertical, [trace for trace in traces if _is_air(trace)]
    candidates = max(kinds, key=lambda kind: len({trace.codes[:3] for trace in kind})) or traces
    counts = Counter(trace.codes[3] for trace in candidates)
    if candidates is traces:  # unlike components must not be mixed
        last = counts.most_common(1)[0][0][-1:]
        candidates = [trace for trace in traces if trace.codes[3][-1:] == last]
    sites: dict[tuple[str, ...], list[Trace]] = defaultdict(list)
    for trace in candidates:
        sites[trace.codes[:3]].append(trace)
    best = {max(own, key=lambda t: (counts[t.codes[3]], t.rate_hz)) for own in sites.values()}
    kept = [trace for trace in traces if trace in best]
    if others := [trace for trace in traces if trace not in best]:
        warn(
            f"the channel {listed(t.codes[3] for t in kept)} is used, and not "
            f"{listed(t.codes[3] for t in others)}; --channels takes another by its name"
        )
    return kept


def _is_air(trace: Trace) -> bool:
    """Whether SEED's code for the instrument is that of pressure."""
    return trace.codes[3][1:2] == "D"


def in_the_array(positions: Array) -> Array:
    """A mask (L,) of the stations that stand together, if those are most; else of all."""
    from scipy.sparse.csgraph import connected_components

    apart = np.linalg.norm(positions[:, None] - positions, axis=-1)
    # Sensors that share a site say nothing of the spacing.
    nearest = np.where(apart > 1e-4 * apart.max(), apart, np.inf).min(axis=1)
    _, groups = connected_components(apart < max(_FAR_SPACINGS * np.median(nearest), _FAR_M))
    core = groups == np.bincount(groups).argmax()
    return np.asarray(core | (core.sum() <= max(len(core) / 2, 2)))

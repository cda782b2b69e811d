"""Finding miniSEED and SAC files, and reading their traces."""

import io
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from rtfield._extras import need
from rtfield._types import Array
from rtfield.errors import InputError

from ..files.channel_files import in_natural_order, matching
from ..paths import existing

MAX_BYTES = 512 << 20
"""Of all the files together, since they are held in memory."""

_ENDINGS = {".mseed": "MSEED", ".miniseed": "MSEED", ".ms": "MSEED", ".seed": "MSEED"}
_ENDINGS |= {".sac": "SAC"}
_RECORD = re.compile(rb"[\d \0]{6}[DRQM][ \0][ -~\0]{12}(\x07.|.\x07|\x08.|.\x08)|\d{6}V ", re.S)
"""A data record's number, quality, names and year; or the start of a full SEED volume."""
_SAC_HEADER_BYTES = 632


class Segment(NamedTuple):
    """Samples without a break, from a POSIX time."""

    start_s: float
    rate_hz: float
    data: Array

    @property
    def end_s(self) -> float:
        """The time just after the last sample."""
        return self.start_s + len(self.data) / self.rate_hz


@dataclass(eq=False)
class Trace:
    """All of one channel. `codes` are its network, station, location and channel.

    `place` is a latitude, a longitude and a height, if a SAC header has them.
    """

    codes: tuple[str, ...]
    segments: list[Segment] = field(default_factory=list)
    place: tuple[float, float, float] | None = None

    @property
    def name(self) -> str:
        """Such as GR.GRA1..BHZ."""
        return ".".join(self.codes)

    @property
    def rate_hz(self) -> float:
        """The rate of its longest segment."""
        return max(self.segments, key=lambda segment: segment.end_s - segment.start_s).rate_hz


def format_of(name: str) -> str | None:
    """ObsPy's name for a file's format, by its content or else its ending; None for any other."""
    path, start, size = Path(name), b"", 0
    try:
        if path.is_file():
            with path.open("rb") as file:
                start, size = file.read(_SAC_HEADER_BYTES), path.stat().st_size
    except OSError:
        pass
    if _RECORD.match(start) or start.startswith(b"MS\3"):
        return "MSEED"
    for order in ("little", "big"):
        version, count = (int.from_bytes(start[at : at + 4], order) for at in (304, 316))
        if version == 6 and size == _SAC_HEADER_BYTES + 4 * count:
            return "SAC"
    return _ENDINGS.get(path.suffix.lower())


def files_of(path: str | list[str]) -> list[str]:
    """The files that a list or a name means, or the traces' files in a folder or a pattern."""
    if not isinstance(path, str):
        return path
    if Path(path).is_file():
        return [path]
    found = map(str, Path(path).iterdir()) if Path(path).is_dir() else matching(path)
    names = [name for name in found if Path(name).name[0] != "." and format_of(name)]
    return in_natural_order(names) or [path]


def are_traces(inputs: list[str]) -> bool:
    """Whether a command's inputs are miniSEED or SAC."""
    try:
        return format_of(files_of(inputs if inputs[1:] else inputs[0])[0]) is not None
    except OSError:
        return False


def read_traces(names: list[str], warn_of_loss: Callable[[str], None]) -> list[Trace]:
    """The files' traces, in the order in which they first appear."""
    paths = [existing(name) for name in names]
    if (size := sum(path.stat().st_size for path in paths)) > MAX_BYTES:
        raise InputError(
            f"the traces take {size >> 20:,} MB, and the limit is {MAX_BYTES >> 20} MB; "
            "give fewer days at a time"
        )
    traces: dict[tuple[str, ...], Trace] = {}
    for part in (part for path in paths for part in _parts(path, warn_of_loss)):
        stats = part.stats
        if part.data.dtype.kind not in "iuf" or not (len(part.data) and stats.sampling_rate > 0):
            continue  # a station's log
        given = stats.network, stats.station, stats.location.strip("-"), stats.channel
        codes = tuple(re.sub(r"[^!-~]", "", code).upper() for code in given)
        trace = traces.setdefault(codes, Trace(codes))
        trace.segments.append(Segment(stats.starttime.timestamp, stats.sampling_rate, part.data))
        if {"stla", "stlo"} <= (sac := stats.get("sac", {})).keys():
            trace.place = float(sac["stla"]), float(sac["stlo"]), float(sac.get("stel", 0))
    if not traces:
        raise InputError(f"{paths[0].name} holds no samples")
    return [*traces.values()]


def _parts(path: Path, warn_of_loss: Callable[[str], None]) -> Iterator[Any]:
    content, form = path.read_bytes(), format_of(str(path))
    if form is None:
        raise InputError(f"{path.name} is neither miniSEED nor SAC")
    if content.startswith(b"MS\3"):
        raise InputError(f"{path.name} is miniSEED 3; convert it to miniSEED 2")
    with warnings.catch_warnings(action="ignore"):
        obspy = need("obspy", "seismic", "reading miniSEED and SAC")
    with warnings.catch_warnings(record=True, action="always") as caught, _garbled() as garbled:
        try:
            # Given a name, or no format, ObsPy would fetch addresses and try to unpickle.
            stream = obspy.read(io.BytesIO(content), format=form, check_compression=False)
        except Exception as error:  # it raises plain `Exception` too
            reason = " ".join(str(error).partition("<_io")[0].split())[:200]
            kind = "SAC" if form == "SAC" else "miniSEED"
            raise InputError(f"{path.name} is damaged, or no {kind}: {reason}") from None
    if damage := [each for each in caught if each.category.__name__ == "InternalMSEEDWarning"]:
        reason = " ".join(str(damage[0].message).split())[:200]
        warn_of_loss(f"{path.name} is damaged or cut off: {reason}")
    elif garbled:
        warn_of_loss(f"{path.name} is damaged or cut off: a record and its name are garbled")
    elif form == "MSEED" and len(content) % min(part.stats.mseed.record_length for part in stream):
        warn_of_loss(f"{path.name} is damaged or cut off: its last record is not whole")
    yield from stream


@contextmanager
def _garbled() -> Iterator[list[BaseException]]:
    """Collect ObsPy's failures to decode libmseed's complaints, which Python would only print."""
    failures: list[BaseException] = []
    usual = sys.unraisablehook

    def collect(failure: "sys.UnraisableHookArgs") -> None:
        if isinstance(failure.exc_value, UnicodeDecodeError):
            failures.append(failure.exc_value)
        else:
            usual(failure)

    sys.unraisablehook = collect
    try:
        yield failures
    finally:
        sys.unraisablehook = usual

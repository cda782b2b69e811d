"""One moment in UTC, between text and POSIX seconds."""

import re
from datetime import UTC, datetime, timedelta

from rtfield.errors import InputError

_ZERO = datetime(1970, 1, 1, tzinfo=UTC)
_YEARS = 2, 9998
"""The first and the last. A stream that begins in them has dates that can be written."""
_REDUNDANT_UTC = re.compile(r"(?<=[+-]\d\d:\d\d)Z$|(?<=[+-]\d{4})Z$| ?(UTC|GMT|Z)(?=[+-]\d|$)")
"""A name for UTC, which is the default, alone or beside an offset."""


def posix_time(text: str) -> float:
    """Read ISO 8601, or another spelling of a whole date and time. Without a zone it is UTC.

    Raises `InputError` if the text is neither, could be either of two dates, or is out of range.
    """
    seconds, (first, last) = _seconds(text), _YEARS
    begin, end = (datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (first, last + 1))
    if not begin <= seconds < end:
        raise InputError(f"the time {text[:40]!r} is not in the years {first} to {last}")
    return seconds


def _seconds(text: str) -> float:
    from .cells import Clock

    plain, clock = _REDUNDANT_UTC.sub("", text.strip().upper()), Clock()
    try:
        try:
            when = datetime.fromisoformat(plain)
            return when.replace(tzinfo=when.tzinfo or UTC).timestamp()
        except ValueError:
            if re.search(r"\d{4}\b", plain) and re.search(r"\d:\d\d", plain):
                seconds = float(clock.read([plain], set())[0])
                if not clock.doubt:
                    return seconds
    except (ValueError, OverflowError):
        pass
    raise InputError(f"cannot read the time {text[:40]!r}; write it like 2024-01-31T12:00:00Z")


def iso(seconds: float) -> str:
    """A POSIX time as ISO 8601, to the microsecond."""
    when = _ZERO + timedelta(seconds=seconds)
    return when.isoformat(timespec="microseconds").replace("+00:00", "Z")

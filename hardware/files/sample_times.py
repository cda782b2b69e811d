"""What a table's column of times, or of row numbers, says about its samples."""

import re
from collections.abc import Sequence

import numpy as np

from rtfield._types import Array
from rtfield.errors import InputError

_TIME = (
    r"t|ts|time ?(?:stamp)?s?|datetime|elapsed(?:time)?|uptime|runtime|epoch|clock|zeit(?:stempel)?"
    r"|temps|tiempo|tempo|tijd"
)
_SECOND = r"(?:s|se[ck]s?|seconde?[ns]?|sekunden?|segundos?|secondi)"
_UNITS_S = {
    _SECOND: 1.0,
    rf"(?:m|mill?i){_SECOND}|millis?": 1e-3,
    rf"(?:u|\N{{GREEK SMALL LETTER MU}}|mi[ck]ro){_SECOND}|micros?": 1e-6,
    rf"(?:n|nano){_SECOND}|nanos?": 1e-9,
    rf"(?:p|pico){_SECOND}": 1e-12,
    r"mins?|minut(?:e[ns]?|os?|i)": 60.0,
    r"h|hrs?|hours?|std|stunden?|heures?|horas?": 3600.0,
    r"d|days?|tage?|jours?": 86_400.0,
}
_PLAIN_WORDS = re.compile(rf"{_TIME}|in|en|utc|gmt|unix|posix|rel(ative)?|abs(olute)?|x|value")
_MULTIPLE = re.compile(r"(?<![^\W_])(?:x?\d[\d.e^/-]*) ?([^\W\d_]+)")
_SLOW_HZ = 200.0
"""Below this rate the times may be in ms: 192 kHz audio timed in ms would read as 192 Hz."""
_USUAL_RATES_HZ = np.outer([1, 100, 11_025], 2.0 ** np.arange(17)).ravel()
"""Common rates that are not round in decimal, such as 1,024, 51,200 and 44,100."""


def _words(heading: str) -> list[str]:
    parted = re.sub(rf"\b({_TIME})(?:in)?({'|'.join(_UNITS_S)})\b", _split_unit, heading)
    parted = re.sub(r"(milli|mi[ck]ro|nano|pico)[ _-](?=s)", r"\1", parted)
    return re.findall(r"[^\W\d_]+", re.sub(r"of[ _](the[ _])?(day|hour)", "", parted))


def _split_unit(joined: re.Match[str]) -> str:
    """Split "timems" into "time ms", but leave "times" whole."""
    return joined[0] if re.fullmatch(_TIME, joined[0]) else f"{joined[1]} {joined[2]}"


def _unit_s(word: str) -> float | None:
    return next((size for form, size in _UNITS_S.items() if re.fullmatch(form, word)), None)


def may_be_time(heading: str) -> bool:
    """Whether a heading in lower case has a word for time, or a unit of it."""
    return any(re.fullmatch(_TIME, word) or _unit_s(word) for word in _words(heading))


def rate_of(
    times: Array, lines: Sequence[int], headings: Sequence[str]
) -> tuple[float | None, str]:
    """The sample rate in Hz from `times` (n,), and a warning if their unit is in doubt.

    The rate is None if the unit in the column's `headings` is unknown. `lines` are the rows' line
    numbers, for errors.
    """
    heading = " ".join(headings).strip()
    words = _words(heading)
    units = {unit for word in words if (unit := _unit_s(word))}
    scaled = any(_unit_s(word) for word in _MULTIPLE.findall(heading))  # as in "time (10 ms)"
    if len(units) == 1 and not scaled:
        return even_rate(times, lines, units.pop()), ""
    rate_hz = even_rate(times, lines, 1.0)
    unknown = not all(map(_PLAIN_WORDS.fullmatch, words))
    named = f"its times, headed {heading[:40]!r}," if heading else "its times"
    cure = "head them like 'time (ms)', or pass --sample-rate"
    if units or (unknown and rate_hz < _SLOW_HZ):
        return None, f"{named} are in no known unit; {cure}"
    if unknown or rate_hz < _SLOW_HZ:
        return rate_hz, f"{named} are taken as seconds, for {rate_hz:g} Hz; if they are not, {cure}"
    return rate_hz, ""


def even_rate(times: Array, lines: Sequence[int], unit_s: float) -> float:
    """The roundest rate in Hz that fits `times` (n,), which count in units of `unit_s` seconds.

    The times may be rounded. A missing row raises `InputError`, with its number from `lines`.
    """
    if np.isnan(times).any():
        raise InputError(f"line {lines[int(np.isnan(times).argmax())]} has no time")
    resolution = float(np.spacing(np.abs(times.real).max()))
    times = times.real - times.real[0]
    if len(times) < 2 or not (step := times[-1] / (len(times) - 1)) > 0:
        raise InputError("its times do not rise")
    steps = np.diff(times)
    rounding = steps[steps > 0].min() if (steps == 0).any() else 0.0
    errors = times - step * np.arange(len(times))
    off = np.abs(errors).max()
    if off > max(0.75 * step, 1.01 * rounding) or steps.max() > 1.9 * max(step, rounding):
        raise InputError(
            f"its times are not evenly spaced, as at line {lines[int(steps.argmax()) + 1]}; "
            "samples need one rate, with none missing"
        )
    # The first and last times set the rate, and are as uncertain as the others are scattered.
    return _roundest(1 / (step * unit_s), (np.ptp(errors) + 2 * resolution) / times[-1])


def _roundest(rate_hz: float, precision: float) -> float:
    """The simplest rate that differs by no more than that fraction, or else one of 7 digits."""
    rounded = [float(f"{rate_hz:.{digits}g}") for digits in range(2, 8)]
    usual = min([rounded[0], *_USUAL_RATES_HZ.tolist()], key=lambda hz: abs(hz - rate_hz))
    near = (hz for hz in (usual, *rounded) if abs(hz - rate_hz) <= precision * rate_hz)
    return float(next(near, rounded[-1]))


def rises(values: Array) -> bool:
    """Whether values never fall and rise several times: coarse times do, and a trigger does not."""
    steps = np.diff(values.real[~np.isnan(values)])
    return bool(len(steps) and steps.min() >= 0 and np.count_nonzero(steps) > 2)


def counts(values: Array) -> bool:
    """Whether most rows go up by one and the same whole number."""
    steps = np.diff(values.real[~np.isnan(values)])
    usual = np.median(steps) if len(steps) else 1.0
    return bool(usual >= 1 and usual % 1 == 0 and 2 * (steps == usual).sum() >= len(steps))


def jump_in(numbers: Array, lines: Sequence[int], timed: bool) -> str:
    """A message, if rows' numbers show that some are missing or out of order.

    A counter may wrap at a power of two; in rows that are evenly `timed`, at any number.
    """
    if not counts(numbers) or len(numbers) < 2:
        return ""
    if np.isnan(numbers).any():
        line = lines[int(np.isnan(numbers).argmax())]
        raise InputError(f"line {line} has no row number; number it, or delete it if it is a total")
    steps = np.diff(numbers := numbers.real)
    step = np.median(steps)
    period, odd = int(np.ptp(numbers) + step), steps != step
    if timed or period.bit_count() == 1:
        odd &= steps != step - period
    if not odd.any():
        return ""
    at = int(odd.argmax())
    return (
        f"its row numbers jump from {numbers[at]:.0f} to {numbers[at + 1]:.0f} at line "
        f"{lines[at + 1]}; the rows are joined as they stand, so later times are off"
    )

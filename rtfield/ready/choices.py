"""The options that shape an array's graph: as flags, as keywords, or as a station's keys."""

import re
from collections.abc import Mapping
from typing import Any, Literal, Self, get_type_hints

import msgspec

from ..errors import InputError
from ..flow.block import nearest, plain


class Choices(msgspec.Struct, kw_only=True):
    """Each is the flag of that name; `None` leaves it to the input or the ready graph."""

    array: str | list[list[float]] | None = None
    model: Literal["free-field", "rigid-sphere"] | None = None
    speed: float | None = None
    calibration: str | None = None
    self_calibrate: bool | None = None
    heading: float | None = None
    site: tuple[float, ...] | None = None
    start: str | None = None
    channels: str | list[int] | None = None
    reference: str | int | list[int] | None = None
    sample_rate: float | None = None
    frequency: float | None = None
    format: str | None = None
    stream_channels: int | None = None
    offset: float | None = None
    loop: bool | None = None
    band: tuple[float, float] | None = None
    grid: str | None = None
    sector: tuple[float, float] | None = None
    side: str | None = None
    sources: int | None = None
    rate: float | None = None

    @classmethod
    def of(cls, values: Mapping[str, Any], noun: str) -> Self:
        """Check `values`. An error calls each of their names a `noun`."""
        for name in values.keys() - cls.__struct_fields__:
            raise InputError(f"there is no {noun} {name!r}; {nearest(name, cls.__struct_fields__)}")
        kinds = get_type_hints(cls)
        return cls(**{name: converted(name, value, kinds[name]) for name, value in values.items()})


def converted(name: str, value: Any, kind: Any) -> Any:
    """`value` as plain data of that `kind`. Raises `InputError`, which calls it `name`."""
    try:
        return msgspec.convert(plain(list(value) if isinstance(value, range) else value), kind)
    except (msgspec.ValidationError, TypeError) as error:
        reason = str(error).replace("`", "").partition(" - at $")[0].lower()
        shown = " ".join(repr(value).split())
        raise InputError(f"{name} cannot be {shown:.80}; {reason}") from None


def without_flags(error: InputError, noun: str) -> str:
    """The message of an error, with each flag written as the `noun` of its name."""
    text = re.sub(r"(?<![\w-])pass --", f"give it the {noun} --", str(error))
    return re.sub(r"(?<![^ ])--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), text)

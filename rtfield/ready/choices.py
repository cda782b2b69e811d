"""The options that shape an array's graph: as flags, as keywords, or as a station's keys."""

import re
from collections.abc import Mapping
from typing import Any, Literal, Self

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
    reference: str | list[int] | None = None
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
        try:
            return msgspec.convert(plain(dict(values)), cls)
        except (msgspec.ValidationError, TypeError) as error:
            reason, _, where = str(error).replace("`", "").partition(" - at $.")
            name = where.partition("[")[0]
            subject = (
                f"{name} cannot be {values[name]!r:.80}" if name in values else f"a bad {noun}"
            )
            raise InputError(f"{subject}; {reason.lower()}") from None


def without_flags(error: InputError, noun: str) -> str:
    """The message of an error, with each flag written as the `noun` of its name."""
    text = re.sub(r"(?<![\w-])pass --", f"give it the {noun} --", str(error))
    return re.sub(r"(?<![^ ])--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), text)

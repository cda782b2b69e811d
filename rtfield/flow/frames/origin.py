"""What an array's frames say of their origin: where, when and how it listened."""

from typing import Any

from rtfield._types import Array

from .base import Frame, fixed


class Posed(Frame):
    """A frame that may know its array's place in the world.

    Attributes:
        epoch_s: The POSIX time at which the stream's `time` is 0.
        heading_deg: The compass bearing of the array's +x, clockwise from north; +z is up.
        site: The latitude and longitude of the array's centre, in degrees (WGS 84).
    """

    epoch_s: float | None = None
    heading_deg: float | None = fixed(None)
    site: tuple[float, float] | None = fixed(None)


class Sensed(Posed):
    """A frame that also knows how its sensors respond.

    Attributes:
        carrier_hz: The centre frequency of IQ samples.
        seen_from: The side from which x runs right and y up, if the array says.
        facing: The direction that the sensors face. Of a source and its mirror image, the one on
            this side is reported.
        model: The array model's kind and settings, as plain data; `None` in free field.
        model_values: The model's numbers, if it has any, with one row for each channel.
    """

    carrier_hz: float | None = fixed(None)
    seen_from: str = fixed("")
    facing: tuple[float, float, float] | None = fixed(None)
    model: dict[str, Any] | None = fixed(None)
    model_values: Array | None = fixed(None)

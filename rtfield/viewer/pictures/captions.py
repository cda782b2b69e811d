"""What a picture and the live page say about an image."""

from collections.abc import Sequence

from rtfield._io.utc import iso
from rtfield._types import Array
from rtfield.flow import Image, Sources
from rtfield.flow.frames.sky import is_light

_METHODS = {"fpca": "fPCA intensity", "das": "Delay-and-sum", "mvdr": "MVDR", "music": "MUSIC"}


def heading(image: Image) -> str:
    """The image's method and band."""
    return f"{_METHODS.get(image.method, image.method)}, {band(image.frequencies_hz)}"


def when(image: Image, history: Sequence[Sources]) -> str:
    """The span of a run in UTC, to follow its heading; empty if that is not known."""
    if image.epoch_s is None:
        return ""
    times = history[0].time if history else image.time, image.time
    first, last = (iso(image.epoch_s + time)[:19].replace("T", " ") for time in times)
    return f", {first}{f' to {last.removeprefix(first[:11])}' * (last != first)} UTC"


def is_sky(image: Image, sources: Sources) -> bool:
    """Whether it is a telescope's image, from a correlator, and not a direction finder's."""
    return is_light(image) and sources.carrier_hz is None and image.grid.startswith("hemisphere")


def viewpoint(image: Image) -> str:
    """A caption that says from which side the image is seen."""
    if image.grid.startswith("sphere"):
        return "seen from outside the sphere, looking in"
    if image.grid.startswith("slowness"):
        return "slowness towards the source, in s/km"
    if image.grid.startswith("circle"):
        return "azimuth is counter-clockwise from +x, " + seen_from(image.seen_from)
    return seen_from(image.seen_from)


def seen_from(side: str) -> str:
    """The caption for a drawing with x to the right and y up, seen from `side` or else +z."""
    return f"seen from {side or '+z'}"


def band(frequencies_hz: Array) -> str:
    """The lowest and highest frequency as text, in Hz, kHz or MHz."""
    low, high = frequencies_hz.min(), frequencies_hz.max()
    scale, unit = next(
        (s, u) for s, u in ((1e6, "MHz"), (1e3, "kHz"), (1, "Hz")) if high >= s or s == 1
    )
    digits = 2 if high > 2 * low else 3 if high > 1.1 * low else 6
    edges = dict.fromkeys(f"{float(f'{edge / scale:.{digits}g}'):g}" for edge in (low, high))
    return f"{' to '.join(edges)} {unit}"

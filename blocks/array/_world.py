"""Sources in the world's terms."""

from msgspec import structs

from rtfield.flow import Source
from rtfield.flow.frames.origin import Posed


def in_world(sources: tuple[Source, ...], frame: Posed) -> tuple[Source, ...]:
    """The sources with their compass bearings, if the `frame` that they come from has a heading."""
    if frame.heading_deg is None:
        return sources
    return tuple(
        structs.replace(source, bearing_deg=(frame.heading_deg - source.azimuth_deg) % 360 % 360)
        for source in sources
    )

"""Sources in the world's terms."""

from collections.abc import Mapping

import numpy as np
from msgspec import structs

from rtfield.array.sky.celestial import Observatory, ra_dec_deg
from rtfield.flow import Image, Source, Sources
from rtfield.flow.frames.origin import Posed
from rtfield.flow.frames.sky import lacking_for_sky


def in_world(sources: tuple[Source, ...], frame: Posed) -> tuple[Source, ...]:
    """The sources with their compass bearings, if the `frame` that they come from has a heading."""
    if frame.heading_deg is None:
        return sources
    return tuple(
        structs.replace(source, bearing_deg=(frame.heading_deg - source.azimuth_deg) % 360 % 360)
        for source in sources
    )


def observatory_of(frame: Image | Sources) -> Observatory | None:
    """The frame's place and time, if it looks at the sky and knows them."""
    if frame.site is None or frame.heading_deg is None or frame.epoch_s is None:
        return None
    site = frame.site[0], frame.site[1]
    return None if lacking_for_sky(frame) else Observatory(site, frame.heading_deg, frame.epoch_s)


def on_sky(frame: Sources, heard: Mapping[int, float] | None = None) -> Sources:
    """The frame with its sources' right ascensions and declinations, if they have any.

    `heard` gives, by id, the times of the directions in `seen`.
    """
    if (observatory := observatory_of(frame)) is None:
        return frame

    def placed(source: Source, time: float) -> Source:
        ra, dec = ra_dec_deg(observatory.to_icrs(np.array(source.direction), time))
        return structs.replace(source, ra_deg=float(ra), dec_deg=float(dec))

    return Sources.following(
        frame,
        sources=tuple(placed(each, frame.time) for each in frame.sources),
        outside=tuple(placed(each, frame.time) for each in frame.outside),
        seen=tuple(placed(each, (heard or {}).get(each.id, frame.time)) for each in frame.seen),
    )

"""Whether a stream's results have a place among the stars."""

from .results import Image, Sources
from .spectra import Covariances

_SLOWEST_LIGHT = 1e8
"""In m/s. No other wave comes near it, and self-calibration changes the speed by far less."""


def is_light(frame: Covariances | Image | Sources) -> bool:
    """Whether its waves are electromagnetic."""
    return (frame.speed or 0) > _SLOWEST_LIGHT


def lacking_for_sky(frame: Image | Sources) -> list[str]:
    """What it would need to have right ascensions and declinations, in words; empty if nothing."""
    needs = {
        "radio waves, not sound or seismic waves": is_light(frame),
        "--grid hemisphere or sphere": frame.grid.startswith(("hemisphere", "sphere")),
        "the array's place (--site LAT LON)": frame.site is not None,
        "its --heading": frame.heading_deg is not None or frame.site is None,
        "the date and time (--start TIME)": frame.epoch_s is not None,
    }
    return [words for words, met in needs.items() if not met]

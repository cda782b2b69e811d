"""Sky coordinates, as FITS headers state them."""

import warnings
from typing import Any

warnings.filterwarnings("ignore", module="astropy")  # it remarks on every card that it mends


def cards(header: str) -> Any:
    """Parse the text of a FITS header, as frames carry it, into an Astropy `Header`."""
    from astropy.io import fits

    return fits.Header.fromstring(header)


def celestial(header: str) -> Any:
    """The Astropy `WCS` of an image's first two axes; None unless they are on the sky."""
    if "CTYPE2" not in header:
        return None
    from astropy.wcs import WCS

    whole = WCS(cards(header), fix=False)
    whole.wcs.set()
    return whole.celestial if {whole.wcs.lng, whole.wcs.lat} == {0, 1} else None

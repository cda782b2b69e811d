"""One image of counts."""

from collections.abc import Iterator

import numpy as np

from rtfield.errors import InputError
from rtfield.fields.photons import observations
from rtfield.flow import REQUIRED, Counts, setting

from .instrument import PhotonSource
from .sky_images import read_image


class CountsFile(PhotonSource):
    """Read a line, plane, cube or HEALPix sphere of counts from FITS or .npy."""

    path: str = setting(REQUIRED, "the file; NAME.fits[EXTENSION] picks a part", file=True)

    def start(self) -> None:
        """Read and check the images."""
        image = read_image(self.path, "counts")
        fixed = self._instrument(image)
        try:
            data, _ = observations.checked(image.data, fixed["exposure"], image.data.shape)
        except InputError as error:
            raise InputError(f"{image.name}: {error}") from None
        hidden = image.data[(fixed["exposure"] == 0) & np.isfinite(image.data) & (image.data > 0)]
        if len(hidden):
            self.warn(
                f"{hidden.sum():,.0f} counts are masked or have no exposure, and are left out"
            )
        if (data % 1).any():
            self.warn("the counts are not whole numbers; the errors hold only for raw counts")
        self._frame = Counts(time=0.0, data=data, **fixed)

    def process(self) -> Iterator[Counts]:
        """The one frame."""
        yield self._frame

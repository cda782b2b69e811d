"""The processing blocks and sinks: each a thin layer over one estimator."""

from .covariance import Covariance
from .fpca import Fpca
from .health import Health
from .image_files import Maps, Picture
from .images import Beamform, Intensity
from .localise import Localise
from .record import Record
from .spectra import Stft
from .tracks import Track

__all__ = [
    "Beamform",
    "Covariance",
    "Fpca",
    "Health",
    "Intensity",
    "Localise",
    "Maps",
    "Picture",
    "Record",
    "Stft",
    "Track",
]

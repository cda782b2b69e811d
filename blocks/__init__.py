"""The processing blocks and sinks: each a thin layer over one estimator."""

from .covariance import Covariance
from .delay_line import DelayLine
from .fpca import Fpca
from .health import Health
from .image_files import Maps, Picture
from .images import Beamform, Intensity
from .localise import Localise
from .record import Record
from .separate import Separate
from .spectra import Stft
from .tracks import Track
from .waveform_file import WaveformFile

__all__ = [
    "Beamform",
    "Covariance",
    "DelayLine",
    "Fpca",
    "Health",
    "Intensity",
    "Localise",
    "Maps",
    "Picture",
    "Record",
    "Separate",
    "Stft",
    "Track",
    "WaveformFile",
]

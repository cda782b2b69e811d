"""The processing blocks and sinks: each a thin layer over one estimator."""

from .covariance import Covariance
from .delay_line import DelayLine
from .fpca import Fpca
from .health import Health
from .image_files import Maps, Picture
from .images import Beamform, Intensity
from .localise import Localise
from .publish import Publish
from .record import Record
from .result_sinks import Csv, JsonLines, Odas
from .separate import Separate
from .spectra import Stft
from .tracks import Track
from .waveform_file import WaveformFile

__all__ = [
    "Beamform",
    "Covariance",
    "Csv",
    "DelayLine",
    "Fpca",
    "Health",
    "Intensity",
    "JsonLines",
    "Localise",
    "Maps",
    "Odas",
    "Picture",
    "Publish",
    "Record",
    "Separate",
    "Stft",
    "Track",
    "WaveformFile",
]

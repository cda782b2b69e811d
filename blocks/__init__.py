"""The processing blocks and sinks: each a thin layer over one estimator."""

from .bin import Bin
from .covariance import Covariance
from .decompose import Decompose
from .decomposition_file import DecompositionFile
from .delay_line import DelayLine
from .field_file import FieldFile
from .fpca import Fpca
from .health import Health
from .image_files import Maps, Picture
from .images import Beamform, Intensity
from .krige import Krige
from .localise import Localise
from .modes import Modes
from .publish import Publish
from .record import Record
from .result_sinks import Csv, JsonLines, Odas
from .separate import Separate
from .spectra import Stft
from .tracks import Track
from .waveform_file import WaveformFile

__all__ = [
    "Beamform",
    "Bin",
    "Covariance",
    "Csv",
    "Decompose",
    "DecompositionFile",
    "DelayLine",
    "FieldFile",
    "Fpca",
    "Health",
    "Intensity",
    "JsonLines",
    "Krige",
    "Localise",
    "Maps",
    "Modes",
    "Odas",
    "Picture",
    "Publish",
    "Record",
    "Separate",
    "Stft",
    "Track",
    "WaveformFile",
]

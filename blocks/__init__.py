"""The processing blocks and sinks: each a thin layer over one estimator."""

from .bin import Bin
from .covariance import Covariance
from .decompose import Decompose
from .decomposition_writer import DecompositionWriter
from .delay_line import DelayLine
from .field_writer import FieldWriter
from .fpca import Fpca
from .health import Health
from .image_files import ImageWriter, Picture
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
from .waveform_writer import WaveformWriter

__all__ = [
    "Beamform",
    "Bin",
    "Covariance",
    "Csv",
    "Decompose",
    "DecompositionWriter",
    "DelayLine",
    "FieldWriter",
    "Fpca",
    "Health",
    "ImageWriter",
    "Intensity",
    "JsonLines",
    "Krige",
    "Localise",
    "Modes",
    "Odas",
    "Picture",
    "Publish",
    "Record",
    "Separate",
    "Stft",
    "Track",
    "WaveformWriter",
]

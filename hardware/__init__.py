"""Sources: devices, file readers, the simulator, and the arrays that they describe."""

from .arrays import load_array
from .audio_file import AudioFile
from .covariance_file import CovarianceFile
from .lofar import LofarFile
from .mcap_file import McapFile
from .microphone import Microphone
from .sigmf_file import SigmfFile
from .simulator import Simulator

__all__ = [
    "AudioFile",
    "CovarianceFile",
    "LofarFile",
    "McapFile",
    "Microphone",
    "SigmfFile",
    "Simulator",
    "load_array",
]

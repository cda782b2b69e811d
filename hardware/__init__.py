"""Devices, file readers, the simulator, and the arrays that they describe."""

from .arrays import load_array
from .audio_file import AudioFile
from .covariance_file import CovarianceFile
from .lofar import LofarFile
from .mcap_file import McapFile
from .microphone import Microphone
from .sigmf_file import SigmfFile
from .simulator import Simulator
from .speaker import Speaker

__all__ = [
    "AudioFile",
    "CovarianceFile",
    "LofarFile",
    "McapFile",
    "Microphone",
    "SigmfFile",
    "Simulator",
    "Speaker",
    "load_array",
]

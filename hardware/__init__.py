"""Sources: file readers, the simulator, and the arrays that they describe."""

from .arrays import load_array
from .audio_file import AudioFile
from .covariance_file import CovarianceFile
from .lofar import LofarFile
from .simulator import Simulator

__all__ = ["AudioFile", "CovarianceFile", "LofarFile", "Simulator", "load_array"]

"""Devices, file readers, the simulator, and the arrays that they describe."""

from .array_files import CsvFile, Hdf5File, MatFile, NumpyFile
from .arrays import SensorArray, load_array
from .audio_file import AudioFile
from .calibrate import Calibrate, FitCalibration
from .channel_files import ChannelFiles
from .counts_file import CountsFile
from .covariance_file import CovarianceFile
from .events_file import EventsFile
from .gnuradio import GnuRadio
from .kraken import Kraken
from .lofar import LofarFile
from .mcap_file import McapFile
from .microphone import Microphone
from .push import Push
from .raw_pcm import RawPcm
from .readings_file import ReadingsFile
from .readings_socket import ReadingsSocket
from .sigmf_file import SigmfFile
from .simulator import Simulator
from .speaker import Speaker
from .tart_file import TartFile
from .vehicle import Vehicle

__all__ = [
    "AudioFile",
    "Calibrate",
    "ChannelFiles",
    "CountsFile",
    "CovarianceFile",
    "CsvFile",
    "EventsFile",
    "FitCalibration",
    "GnuRadio",
    "Hdf5File",
    "Kraken",
    "LofarFile",
    "MatFile",
    "McapFile",
    "Microphone",
    "NumpyFile",
    "Push",
    "RawPcm",
    "ReadingsFile",
    "ReadingsSocket",
    "SensorArray",
    "SigmfFile",
    "Simulator",
    "Speaker",
    "TartFile",
    "Vehicle",
    "load_array",
]

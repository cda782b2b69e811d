"""Devices, file readers, the simulator, and the arrays that they describe."""

from typing import TYPE_CHECKING

from rtfield import _lazy

if TYPE_CHECKING:
    from .arrays.calibrate import Calibrate, FitCalibration
    from .arrays.fit_responses import FitResponses
    from .arrays.sensor_array import SensorArray, load_array
    from .arrays.sofa import write_sofa
    from .audio.microphone import Microphone
    from .audio.speaker import Speaker
    from .files.array_files import CsvFile, Hdf5File, MatFile, NumpyFile
    from .files.audio.audio_file import AudioFile
    from .files.channel_files import ChannelFiles
    from .files.covariance_file import CovarianceFile
    from .files.mcap_file import McapFile
    from .files.raw_pcm import RawPcm
    from .files.sigmf.sigmf_file import SigmfFile
    from .photons.counts_file import CountsFile
    from .photons.events_file import EventsFile
    from .push import Push
    from .radio.gnuradio import GnuRadio
    from .radio.kraken import Kraken
    from .radio.lofar import LofarFile
    from .radio.tart_file import TartFile
    from .readings.readings_file import ReadingsFile
    from .readings.readings_socket import ReadingsSocket
    from .seismic.seismic_file import SeismicFile
    from .simulated.simulator import Simulator
    from .simulated.vehicle import Vehicle
    from .subscribe import Subscribe
else:
    __getattr__, __dir__ = _lazy.exports(__name__)

__all__ = [
    "AudioFile",
    "Calibrate",
    "ChannelFiles",
    "CountsFile",
    "CovarianceFile",
    "CsvFile",
    "EventsFile",
    "FitCalibration",
    "FitResponses",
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
    "SeismicFile",
    "SensorArray",
    "SigmfFile",
    "Simulator",
    "Speaker",
    "Subscribe",
    "TartFile",
    "Vehicle",
    "load_array",
    "write_sofa",
]

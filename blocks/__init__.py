"""The processing blocks and sinks: each a thin layer over one estimator."""

from typing import TYPE_CHECKING

from rtfield import _lazy

if TYPE_CHECKING:
    from .array.covariance import Covariance
    from .array.diagnose import Diagnose
    from .array.fpca import Fpca
    from .array.fuse import Fuse
    from .array.health import Health
    from .array.images import Beamform, Intensity
    from .array.localise import Localise
    from .array.measure import Measure
    from .array.self_calibrate import SelfCalibrate
    from .array.slowness import Slowness
    from .array.spectra import Stft
    from .array.tracks import Track
    from .basic.channels import Merge, Select
    from .basic.filters import Bandpass, Gain, Resample, Shift
    from .basic.trigger import Trigger
    from .fields.bin import Bin
    from .fields.decompose import Decompose
    from .fields.krige import Krige
    from .fields.modes import Modes
    from .recorders.emitter_writer import EmitterWriter
    from .recorders.pcm_writer import PcmWriter
    from .recorders.record import Record
    from .recorders.waveform_writer import WaveformWriter
    from .sinks.decomposition_writer import DecompositionWriter
    from .sinks.diagnosis_writer import DiagnosisWriter
    from .sinks.field_writer import FieldWriter
    from .sinks.fits_writer import FitsWriter
    from .sinks.fix_files import FixPicture, FixWriter
    from .sinks.image_files import ImageWriter, Picture
    from .sinks.kraken_apps import KrakenPost, KrakenServer
    from .sinks.level_writer import LevelWriter
    from .sinks.publish import Publish
    from .sinks.result_sinks import Csv, JsonLines, Odas
    from .sinks.rttm import Rttm
    from .voices.delay_line import DelayLine
    from .voices.echo import Echo
    from .voices.separate import Separate
    from .voices.slots import Slots
    from .voices.tune import Tune
else:
    __getattr__, __dir__ = _lazy.exports(__name__)

__all__ = [
    "Bandpass",
    "Beamform",
    "Bin",
    "Covariance",
    "Csv",
    "Decompose",
    "DecompositionWriter",
    "DelayLine",
    "Diagnose",
    "DiagnosisWriter",
    "Echo",
    "EmitterWriter",
    "FieldWriter",
    "FitsWriter",
    "FixPicture",
    "FixWriter",
    "Fpca",
    "Fuse",
    "Gain",
    "Health",
    "ImageWriter",
    "Intensity",
    "JsonLines",
    "KrakenPost",
    "KrakenServer",
    "Krige",
    "LevelWriter",
    "Localise",
    "Measure",
    "Merge",
    "Modes",
    "Odas",
    "PcmWriter",
    "Picture",
    "Publish",
    "Record",
    "Resample",
    "Rttm",
    "Select",
    "SelfCalibrate",
    "Separate",
    "Shift",
    "Slots",
    "Slowness",
    "Stft",
    "Track",
    "Trigger",
    "Tune",
    "WaveformWriter",
]

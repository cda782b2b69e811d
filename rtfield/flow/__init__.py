"""The dataflow framework: frames, blocks, graphs and runs. It imports no estimators."""

from .block import REQUIRED, Block, setting
from .frames.base import Frame, fixed
from .frames.faults import Diagnosis, Fault
from .frames.fields import Field, Readings
from .frames.fixes import Fix, Fixes
from .frames.measurement import Measurement
from .frames.photons import Counts, Decomposition, Events, PointSource
from .frames.results import Image, Source, Sources
from .frames.samples import Samples, Waveforms
from .frames.spectra import Covariances, Levels, Spectra
from .graph import Graph
from .run import Run
from .summary import BlockSummary, Summary

__all__ = [
    "REQUIRED",
    "Block",
    "BlockSummary",
    "Counts",
    "Covariances",
    "Decomposition",
    "Diagnosis",
    "Events",
    "Fault",
    "Field",
    "Fix",
    "Fixes",
    "Frame",
    "Graph",
    "Image",
    "Levels",
    "Measurement",
    "PointSource",
    "Readings",
    "Run",
    "Samples",
    "Source",
    "Sources",
    "Spectra",
    "Summary",
    "Waveforms",
    "fixed",
    "setting",
]

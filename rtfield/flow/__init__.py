"""The dataflow: frames, blocks, graphs and their running. It knows no maths."""

from .block import REQUIRED, Block, setting
from .budget import BlockSummary, Summary
from .field_frames import Field, Readings
from .frames import (
    Covariances,
    Frame,
    Image,
    Levels,
    Samples,
    Source,
    Sources,
    Spectra,
    Waveforms,
    fixed,
)
from .graph import Graph
from .photon_frames import Counts, Decomposition, Events, PointSource
from .run import Run

__all__ = [
    "REQUIRED",
    "Block",
    "BlockSummary",
    "Counts",
    "Covariances",
    "Decomposition",
    "Events",
    "Field",
    "Frame",
    "Graph",
    "Image",
    "Levels",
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

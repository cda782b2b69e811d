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
from .run import Run

__all__ = [
    "REQUIRED",
    "Block",
    "BlockSummary",
    "Covariances",
    "Field",
    "Frame",
    "Graph",
    "Image",
    "Levels",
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

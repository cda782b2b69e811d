"""Streaming, real-time array processing."""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING

from .errors import InputError, RunError

if TYPE_CHECKING:
    from .flow import (
        REQUIRED,
        Block,
        Counts,
        Covariances,
        Decomposition,
        Events,
        Field,
        Frame,
        Graph,
        Image,
        Levels,
        Measurement,
        PointSource,
        Readings,
        Run,
        Samples,
        Source,
        Sources,
        Spectra,
        Summary,
        Waveforms,
        fixed,
        setting,
    )
    from .ready.calls import listen, locate

# In a checkout, `blocks`, `hardware` and `graphs` lie beside this folder.
__path__ = extend_path(__path__, __name__)

__all__ = [
    "REQUIRED",
    "Block",
    "Counts",
    "Covariances",
    "Decomposition",
    "Events",
    "Field",
    "Frame",
    "Graph",
    "Image",
    "InputError",
    "Levels",
    "Measurement",
    "PointSource",
    "Readings",
    "Run",
    "RunError",
    "Samples",
    "Source",
    "Sources",
    "Spectra",
    "Summary",
    "Waveforms",
    "fixed",
    "listen",
    "locate",
    "setting",
]


def __getattr__(name: str) -> object:
    """Load the runtime on first use: the maths needs none of it, and the command starts sooner."""
    if name not in __all__:
        raise AttributeError(f"module 'rtfield' has no attribute {name!r}")
    home = ".ready.calls" if name in ("listen", "locate") else ".flow"
    return getattr(import_module(home, __name__), name)

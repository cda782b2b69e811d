"""Streaming, real-time array processing."""

from pkgutil import extend_path

# In a checkout, `blocks`, `hardware` and `graphs` lie beside this folder.
__path__ = extend_path(__path__, __name__)

from .errors import InputError, RunError
from .flow import (
    Block,
    Covariances,
    Frame,
    Graph,
    Image,
    Levels,
    Samples,
    Source,
    Sources,
    Spectra,
    setting,
)

__all__ = [
    "Block",
    "Covariances",
    "Frame",
    "Graph",
    "Image",
    "InputError",
    "Levels",
    "RunError",
    "Samples",
    "Source",
    "Sources",
    "Spectra",
    "setting",
]

"""Pictures of a run, and its live page."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .server.live import Viewer

__all__ = ["Viewer"]


def __getattr__(name: str) -> object:
    """Load the web server only for those who want it."""
    if name not in __all__:
        raise AttributeError(f"module 'rtfield.viewer' has no attribute {name!r}")
    from .server import live

    return getattr(live, name)

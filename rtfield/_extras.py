"""Libraries that only some users need."""

from importlib import import_module
from typing import Any

from .errors import InputError


def need(module: str, extra: str, purpose: str) -> Any:
    """Import a module, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs the extra {extra!r}; in rtfield's folder, pip install '.[{extra}]'"
        ) from None

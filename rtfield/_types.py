"""Annotations shared by every layer."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

from numpy.typing import NDArray

Array = NDArray[Any]
"""Any NumPy array; docstrings give its shape."""

Function = TypeVar("Function", bound=Callable[..., Any])


def per_class(function: Function) -> Function:
    """`functools.cache` for a function of classes, keeping its signature for type checkers."""
    return cast(Function, cache(function))


def is_ours(thing: object) -> bool:
    """Whether a class or a function comes with rtfield, and is not a user's."""
    return str(getattr(thing, "__module__", "")).startswith("rtfield.")

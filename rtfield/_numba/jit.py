"""Marking functions for Numba, which is not loaded until one of them is called."""

import threading
from collections.abc import Callable
from functools import partial, update_wrapper
from importlib import import_module
from typing import Any, cast

from rtfield._types import Function

_lock = threading.RLock()


class Deferred:
    """Stands for an object of Numba's, which `make` gives when it is first needed."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make, self._made = make, None

    def made(self) -> Any:
        """The object itself."""
        with _lock:
            if self._made is None:
                self._made = self._make()
        return self._made

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        """Call it."""
        return (self._made or self.made())(*arguments, **keywords)


def kernel(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and release the GIL while running."""
    return cast(Function, update_wrapper(Deferred(partial(_compiled, function, False)), function))


def inlined(function: Function) -> Function:
    """A kernel's helper, compiled into it: passing arrays costs as much as a short loop."""
    return cast(Function, update_wrapper(Deferred(partial(_compiled, function, True)), function))


def _compiled(function: Any, inline: bool) -> Any:
    """Numba reads a kernel's globals, so the stand-ins among them give way to the real objects."""
    names = function.__globals__
    names[function.__name__] = made = import_module(".compiler", __package__).jit(function, inline)
    for name in function.__code__.co_names:
        if isinstance(used := names.get(name), Deferred):
            names[name] = used.made()
    return made

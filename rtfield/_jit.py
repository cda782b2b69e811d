"""Numba, set up the same way for every kernel."""

import logging
from typing import Any, cast

import numba
from numba.core import event

from ._types import Function

# Everything in fastmath but the promise that no NaN or infinity will come.
_FAST = {"nsz", "arcp", "contract", "afn", "reassoc"}


def kernel(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and release the GIL while running."""
    compiler = numba.njit(cache=True, nogil=True, fastmath=_FAST, error_model="numpy")
    return cast(Function, compiler(function))


def inlined(function: Function) -> Function:
    """A kernel's helper, compiled into it: passing arrays costs as much as a short loop."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


class _CompileNotice(event.Listener):
    """Explains the pause of a first run. Loading from the cache raises no event."""

    said = False

    def on_start(self, event: Any) -> None:
        if not self.said and event.data["dispatcher"].py_func.__module__.startswith("rtfield."):
            self.said = True
            logging.getLogger("rtfield").info("compiling kernels; later runs start at once")

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())  # type: ignore[no-untyped-call]

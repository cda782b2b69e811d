"""Numba, set up the same way for every kernel."""

import logging
from typing import Any, cast

import numba
from numba.core import event

from .._types import Function

_log = logging.getLogger("rtfield")

# Everything in fastmath but the promise that no NaN or infinity will come.
_FAST = {"nsz", "arcp", "contract", "afn", "reassoc"}


def kernel(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and release the GIL while running."""
    options: dict[str, Any] = {"nogil": True, "fastmath": _FAST, "error_model": "numpy"}
    if _notice.cached:
        try:
            return cast(Function, numba.njit(cache=True, **options)(function))
        except RuntimeError:  # neither the package's folder nor the user's can be written
            _notice.cached = False
    return cast(Function, numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    """A kernel's helper, compiled into it: passing arrays costs as much as a short loop."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


class _CompileNotice(event.Listener):
    """Explains the pause of a first run. Loading from the cache raises no event."""

    said, cached = False, True

    def on_start(self, event: Any) -> None:
        if not self.said and event.data["dispatcher"].py_func.__module__.startswith("rtfield."):
            self.said = True
            if self.cached:
                _log.info("compiling kernels; later runs start at once")
            else:
                _log.warning(
                    "compiling kernels, with nowhere to keep them; so that later runs start at "
                    "once, set NUMBA_CACHE_DIR to a folder that can be written"
                )

    def on_end(self, event: Any) -> None:
        pass


_notice = _CompileNotice()
event.register("numba:compile", _notice)  # type: ignore[no-untyped-call]

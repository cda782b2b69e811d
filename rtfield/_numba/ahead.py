"""Compiling on a second core, in a first run, the kernels that the run is about to need.

Numba compiles one function at a time in a process, and learns its types only when it is called.
So `talkers.toml` lists those of a run on sound. While the run compiles them from the first on, a
helper process does so from the last back, and they meet in the cache on disk.
"""

import os
import threading
import tomllib
from importlib import import_module
from pathlib import Path

from rtfield import _child, _garbage

LIST = Path(__file__).with_name("talkers.toml")

_expected = threading.Event()


def expect_talkers() -> None:
    """Say that sources of sound will be located, so that a helper would be of use."""
    _expected.set()


def note_miss() -> None:
    """A kernel was not in the cache: start the helper, once, if there is a core for it."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if _expected.is_set() and (cores or 1) > 1:
        _expected.clear()
        # A child ends with the thread that started it, so that thread stays to the end.
        threading.Thread(target=_attend, name="compiler", daemon=True).start()


def _attend() -> None:
    helper = _child.spawn(__name__, b"", piped=True)
    helper.wait()
    _child.dismiss(helper)


def main(job: bytes) -> None:
    """The helper."""
    _garbage.collect_seldom()
    os.nice(5)
    compile_listed()


def compile_listed() -> None:
    """Compile the kernels of the list, from the last back, or load them from the cache."""
    from numba.core.sigutils import normalize_signature

    for module, name, types in reversed(tomllib.loads(LIST.read_text())["kernels"]):
        kernel = getattr(import_module(module), name)
        dispatcher = kernel.made() if hasattr(kernel, "made") else kernel
        dispatcher.compile(tuple(normalize_signature(types)[0]))  # type: ignore[no-untyped-call]

"""Vectors of 16 floats for Numba kernels.

The compiler vectorises a loop through memory; it will not keep a tile of sums in registers. These
let a kernel say so, in LLVM's portable vector type, which becomes AVX-512, AVX2 or NEON.
They take + - * /, with each other or with a number. Offsets count floats from the start of a
C-ordered float32 or complex64 array, and are not checked. `intrinsics.py` describes each one.
"""

from importlib import import_module
from typing import Any

from .jit import Deferred

LANES = 16


def _intrinsic(name: str) -> Any:
    return Deferred(lambda: getattr(import_module(".intrinsics", __package__), name))


above = _intrinsic("above")
load = _intrinsic("load")
outer = _intrinsic("outer")
prefetch = _intrinsic("prefetch")
root = _intrinsic("root")
splat = _intrinsic("splat")
square = _intrinsic("square")
store = _intrinsic("store")
times_j = _intrinsic("times_j")
total = _intrinsic("total")

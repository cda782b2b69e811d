"""Checks that every reader of a file begins with."""

import os
import tokenize
from pathlib import Path

import numpy as np

from rtfield._types import Array
from rtfield.errors import InputError


def existing(name: str) -> Path:
    """The path of a file that is there, can be read, and is not empty."""
    path = Path(name)
    if not path.is_file():
        raise InputError(
            f"{name} is a folder, not a file" if path.is_dir() else f"there is no file {name}"
        )
    if not os.access(path, os.R_OK):
        raise InputError(f"cannot read {name}: permission denied")
    if not path.stat().st_size:
        raise InputError(f"{path.name} is empty")
    return path


def mapped_npy(path: Path) -> Array:
    """An .npy file's array, which is read as it is needed. Nothing is unpickled."""
    try:
        return np.asarray(np.lib.format.open_memmap(path, "r"))
    except (ValueError, TypeError, OverflowError, SyntaxError, tokenize.TokenError) as error:
        raise InputError(f"{path.name} is cut off, or no .npy of numbers: {error}") from None

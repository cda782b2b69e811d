"""What every writer of a file needs: a check before, and one message if it fails."""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path

from .errors import InputError, RunError


def writable(name: str | Path, overwrite: bool = True) -> Path:
    """The path, if a file can be written there. Better to know before the run than after."""
    path = Path(name)
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(
            f"cannot write {name}: "
            + ("it is a folder" if path.is_dir() else "its folder does not exist")
        )
    if path.is_file() and not overwrite:
        raise InputError(f"{name} exists; choose another name, or pass --overwrite")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"cannot write {name}: permission denied")
    return path


@contextlib.contextmanager
def writing(name: str | Path, aside: Callable[[], str] = str) -> Iterator[None]:
    """Turn the system's refusal into a `RunError` that names the file, and ends with `aside()`."""
    try:
        yield
    except OSError as error:
        raise RunError(f"cannot write {name}: {error.strerror or error}{aside()}") from None

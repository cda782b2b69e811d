"""Writing files safely: check the path first, and keep the old file if writing fails."""

import contextlib
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

from ..errors import InputError, RunError

_SIGNATURES = {".png": b"\x89PNG", ".npy": b"\x93NUMPY", ".fits": b"SIMPLE  ="}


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


def replaceable(name: str, suffix: str) -> Path:
    """As `writable`, for a sink that replaces without asking: it may replace only its own kind."""
    path, signature = writable(name), _SIGNATURES[suffix]
    if path.suffix.lower() != suffix and path.is_file():
        with writing(name), path.open("rb") as file:
            if file.read(len(signature)) not in (signature, b""):
                raise InputError(f"{name} exists, and is no {suffix} file; choose another name")
    return path


@contextlib.contextmanager
def writing(name: str | Path, aside: Callable[[], str] = str) -> Iterator[None]:
    """Turn the system's refusal into a `RunError` that names the file, and ends with `aside()`."""
    try:
        yield
    except OSError as error:
        raise RunError(f"cannot write {name}: {error.strerror or error}{aside()}") from None


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` if the `with` block succeeds.

    A file opened there may stay open and be appended to. A device, a pipe, or a file in a read-only
    folder is written directly.
    """
    target = path.resolve()
    if (path.exists() and not target.is_file()) or not os.access(target.parent, os.W_OK):
        yield path
        return
    draft = target.with_name(f".{os.urandom(4).hex()}.{path.name[-48:]}")
    try:
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)

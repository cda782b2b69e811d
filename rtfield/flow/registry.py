"""Finding a block's class from its name."""

import importlib
import importlib.util
import re
import sys
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import TypeGuard

from ..errors import InputError
from .block import Block, nearest


@cache
def installed() -> dict[str, EntryPoint]:
    """The block types of every installed package, from the entry points `rtfield.blocks`.

    Another package's type wins over a built-in one of its name, which may be newer than it.
    """
    points = entry_points(group="rtfield.blocks")
    ordered = sorted(points, key=lambda p: (p.name, not p.module.startswith("rtfield.")))
    return {point.name: point for point in ordered}


def find(name: str, folder: Path = Path()) -> type[Block]:
    """The class for an installed type, `MODULE:Class`, or `FILE.py:Class` within `folder`."""
    place, _, attribute = name.rpartition(":")
    if place.endswith(".py"):
        module = _load(folder / place)
        if (found := getattr(module, attribute, None)) is None:
            known = [key for key, value in vars(module).items() if _is_block(value)]
            raise InputError(f"{place} has no class {attribute!r}; {nearest(attribute, known)}")
    elif name in installed() or re.fullmatch(r"[\w.]+:\w+", name):
        try:
            found = (installed().get(name) or EntryPoint(name, name, "")).load()
        except Exception as error:
            raise InputError(
                f"the block type {name!r} cannot be loaded: {type(error).__name__}: {error}"
            ) from error
    else:
        raise InputError(f"there is no block type {name!r}; {nearest(name, installed())}")
    if not _is_block(found):
        raise InputError(f"{name!r} names no block class")
    return found


def _is_block(found: object) -> TypeGuard[type[Block]]:
    return isinstance(found, type) and issubclass(found, Block) and found is not Block


def address(kind: type[Block]) -> tuple[str, str]:
    """The module or file, and the name, by which another process can find a class."""
    module = sys.modules.get(kind.__module__)
    file = getattr(module, "__file__", None)
    if "<locals>" in kind.__qualname__ or file is None:
        raise InputError(
            f"{kind.__name__} cannot run in another process; define it at the top level of a file"
        )
    by_file = kind.__module__ == "__main__" or kind.__module__.endswith(".py")
    return str(Path(file).resolve()) if by_file else kind.__module__, kind.__qualname__


def at(place: str, name: str) -> type[Block]:
    """Import the class at `place` and `name`, as `address` gives them."""
    found = _load(Path(place)) if Path(place).is_absolute() else importlib.import_module(place)
    for part in name.split("."):
        found = getattr(found, part)
    assert isinstance(found, type)
    return found


def _load(path: Path) -> ModuleType:
    name = str(path.resolve())
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        if not path.is_file() or spec is None or spec.loader is None:
            raise InputError(f"there is no Python file {path}")
        if (folder := str(path.resolve().parent)) not in sys.path:
            sys.path.append(folder)  # for its sibling modules; last, so that it shadows nothing
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except Exception as error:
            del sys.modules[name]
            raise InputError(f"{path} cannot be loaded: {type(error).__name__}: {error}") from error
    return sys.modules[name]

"""The entry point of the `rtfield` command, and of `python -m rtfield`."""

import gc

from . import _interrupt


def main() -> None:
    """Load the command, and run it."""
    _interrupt.defer()
    gc.set_threshold(20_000)  # loading SciPy and Numba makes many objects, and no garbage
    from .cli import main as run

    run()


if __name__ == "__main__":
    main()

"""The entry point of the `rtfield` command, and of `python -m rtfield`."""

from . import _interrupt


def main() -> None:
    """Load the command, and run it."""
    _interrupt.defer()
    from .cli import main as run

    run()


if __name__ == "__main__":
    main()

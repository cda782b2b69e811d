"""`python -m rtfield` is the `rtfield` command."""

from .cli import main

main()

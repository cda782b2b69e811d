"""Results go to standard output, and all else to standard error. Users' text is never markup."""

import logging
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from .._io.text import legible

results = Console(markup=False, highlight=False, emoji=False)
if not results.is_terminal:
    results.width = 160  # so that a table in a file is not folded
notes = Console(stderr=True, markup=False, highlight=False, emoji=False)


def printable(text: str) -> str:
    """One line, with no control characters for a terminal to act on."""
    return "".join(letter if letter.isprintable() else " " for letter in legible(text))


def complain(text: str) -> None:
    """Print an error message to standard error."""
    notes.print(printable(text), style="red", soft_wrap=True)


class NoteHandler(logging.Handler):
    """Prints log records above whatever is live on the terminal."""

    def emit(self, record: logging.LogRecord) -> None:
        """Print a log record."""
        warning = record.levelno >= logging.WARNING
        text = printable("warning: " * warning + record.getMessage())
        notes.print(text, style="yellow" if warning else "dim", soft_wrap=True)


def table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = ()
) -> Table:
    """A plain table. Columns are right-aligned, except those whose index is in `left`."""
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, heading in enumerate(headings):
        made.add_column(heading, justify="left" if index in left else "right", overflow="fold")
    for row in rows:
        made.add_row(*map(printable, row))
    return made

"""A Ctrl-C that comes while the command is still loading."""

import signal
import threading

came = threading.Event()


def defer() -> None:
    """Note the first for the run to act on, rather than break an import. A second ends all."""

    def note(*_: object) -> None:
        came.set()
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    signal.signal(signal.SIGINT, note)

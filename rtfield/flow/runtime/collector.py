"""Keeping the garbage collector's pauses out of a live run, without upsetting its host."""

import gc
import threading

_BY_THE_INTERPRETER = 2000
"""Objects that may be frozen without a call of `gc.freeze`: some versions start with hundreds."""

_lock = threading.Lock()
_ours = False


def freeze() -> None:
    """A full collection of what the compiler left takes a tenth of a second, so set that aside.

    If the program has frozen objects itself, nothing is done: thawing would thaw those too.
    """
    global _ours
    with _lock:
        if _ours or gc.get_freeze_count() <= _BY_THE_INTERPRETER:
            _ours = True
            gc.freeze()


def thaw() -> None:
    """Undo `freeze`."""
    global _ours
    with _lock:
        if _ours:
            _ours = False
            gc.unfreeze()

"""Taking turns, for the light blocks of a replay.

Python runs one thread at a time, and changes thread at every call that lets go of its lock. Blocks
that make many short calls would spend more on changing than on working. So such a block takes the
baton, works through all that it can, and puts it down when it must wait. A heavy block never takes
it, and so has a core of its own. The baton is a courtesy: nobody waits long for it.
"""

import threading
from weakref import WeakValueDictionary

_LIGHT_MS = 2.5
_PATIENCE_S = 0.05

_locks: WeakValueDictionary[str, threading.Lock] = WeakValueDictionary()


class Baton:
    """One block's hold on the baton of a `run`."""

    def __init__(self, run: str) -> None:
        self._lock = _locks.setdefault(run, threading.Lock())
        self._asked = self._held = False
        self._usual_ms = 2 * _LIGHT_MS

    def take(self) -> None:
        """Before a frame."""
        if not self._asked and self._usual_ms < _LIGHT_MS:
            self._asked, self._held = True, self._lock.acquire(timeout=_PATIENCE_S)

    def spent(self, milliseconds: float) -> None:
        """After one."""
        self._usual_ms += (min(milliseconds, 4 * _LIGHT_MS) - self._usual_ms) / 8
        if self._usual_ms > _LIGHT_MS:
            self.put_down()

    def put_down(self) -> None:
        """Before waiting."""
        if self._held:
            self._lock.release()
        self._asked = self._held = False

"""Taking turns, for the light blocks of a replay.

Python runs one thread at a time, and changes thread at every call that lets go of its lock. Blocks
that make many short calls would spend more on changing than on working. So such a block takes the
baton, works through all that it can, and puts it down when it must wait. Only then is the next one
woken. A heavy block never takes it, and so has a core of its own. The baton is a courtesy: nobody
waits long for it.
"""

import contextlib
import threading
import time
from collections import OrderedDict
from weakref import WeakValueDictionary

from ..transport.links import Bell

_LIGHT_MS = 4.0
_STALLED_S = 0.05  # a holder that has begun no frame for this long is not waited for
_MOST_WAITS = 10


class _Turns:
    """What the blocks of one run share."""

    def __init__(self) -> None:
        self.lock, self.stirred = threading.Lock(), 0.0
        self.waiting: OrderedDict[Bell, None] = OrderedDict()

    @property
    def moving(self) -> bool:
        return time.monotonic() - self.stirred < _STALLED_S


_runs: WeakValueDictionary[str, _Turns] = WeakValueDictionary()


class Baton:
    """One block's hold on the baton of a `run`. `bell` wakes its thread."""

    def __init__(self, run: str, bell: Bell) -> None:
        self._turns, self._bell = _runs.setdefault(run, _Turns()), bell
        self._asked = self._held = False
        self._usual_ms, self._worked_s = 2 * _LIGHT_MS, 0.0

    def take(self) -> None:
        """Before a frame."""
        turns = self._turns
        if not self._asked and self._usual_ms < _LIGHT_MS:
            self._asked = True
            for _ in range(_MOST_WAITS):
                self._held = turns.lock.acquire(timeout=_STALLED_S * turns.moving)
                if self._held or not turns.moving:
                    break
        if self._held:
            turns.stirred = time.monotonic()

    def spent(self, milliseconds: float, given: int = 1) -> None:
        """After one, which took this long and gave this many."""
        before, self._worked_s = self._worked_s, time.thread_time()
        # By the clock alone, a light block that waits for Python's lock would stay heavy.
        each_ms = max(1000 * (self._worked_s - before), milliseconds / 8) / max(given, 1)
        self._usual_ms += (min(each_ms, 4 * _LIGHT_MS) - self._usual_ms) / 8
        self._bell.put_off = self._queue if self._usual_ms < _LIGHT_MS else None
        if self._usual_ms > _LIGHT_MS:
            self.put_down()

    def put_down(self) -> None:
        """Before waiting."""
        turns = self._turns
        if self._held:
            turns.lock.release()
        self._asked = self._held = False
        while turns.waiting and not turns.lock.locked():
            with contextlib.suppress(KeyError):  # another thread was quicker
                if turns.waiting.popitem(last=False)[0].wake():
                    return

    def _queue(self) -> bool:
        """Get in line to be woken, and say whether that will do."""
        turns = self._turns
        turns.waiting[self._bell] = None  # first, so that no putting down slips by unseen
        return turns.lock.locked() and turns.moving

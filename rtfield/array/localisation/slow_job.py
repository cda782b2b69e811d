"""Slow work that must not hold up a stream."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, TypeVar

_HEAD_START_S = 0.005
"""For the result that is under way to leave, before the job competes with it for Python's lock."""

Result = TypeVar("Result")


class SlowJob(Generic[Result]):
    """Runs one job at a time, in a thread if `aside` and else at once, for `collect` to fetch."""

    def __init__(self, aside: bool) -> None:
        self._aside = aside
        self._future: Future[Result] | None = None

    @property
    def idle(self) -> bool:
        """Whether the last result has been collected."""
        return self._future is None

    def submit(self, job: Callable[[], Result]) -> None:
        """Start a job."""
        if self._aside:
            pool = ThreadPoolExecutor(1, "rtfield slow path")
            pool.submit(time.sleep, _HEAD_START_S)
            self._future = pool.submit(job)
            pool.shutdown(wait=False)
        else:
            self._future = Future()
            self._future.set_result(job())

    def collect(self, wait: bool = False) -> Result | None:
        """Return the job's result once, or None if none is ready. Its error is raised here."""
        if self._future is None or not (wait or self._future.done()):
            return None
        future, self._future = self._future, None
        return future.result()

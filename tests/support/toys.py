"""Small blocks for testing the runtime."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from rtfield import Block, Frame, Samples


class Ramp(Block):
    """Frames whose samples are their own numbers, from one buffer that is used again."""

    frames: int = 20
    size: int = 10
    rate_hz: float = 1000.0

    def process(self) -> Iterator[Samples]:
        buffer = np.empty((self.size, 1))
        for start in range(0, self.frames * self.size, self.size):
            buffer[:, 0] = np.arange(start, start + self.size)
            yield Samples(data=buffer, start=start, rate_hz=self.rate_hz)


class Gain(Block):
    db: float = 0.0

    def process(self, samples: Samples) -> Samples:
        return samples.with_data(samples.data * 10 ** (self.db / 20))


class Slow(Block):
    ms: float = 1.0

    def process(self, samples: Samples) -> Samples:
        time.sleep(self.ms / 1000)
        return samples


class Every(Block):
    """Passes one frame in `n`."""

    n: int = 1

    def process(self, samples: Samples) -> Samples | None:
        return samples if samples.seq % self.n == self.n - 1 else None


class Pair(Frame):
    first: int
    second: int


class Join(Block):
    def process(self, a: Samples, b: Samples) -> Pair:
        return Pair(first=a.start, second=b.start)


class Fault(Block):
    """Fails at the frames numbered `at`; or at the first it gets once, if given a `flag` file."""

    at: tuple[int, ...] = (3,)
    how: str = "raise"
    flag: str = ""

    def process(self, samples: Samples) -> Samples:
        due = samples.seq in self.at
        if self.flag:
            due = samples.seq >= self.at[0] and not Path(self.flag).exists()
            if due:
                Path(self.flag).touch()
        if due and self.how == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        elif due and self.how == "hang":
            threading.Event().wait(60)
        elif due:
            raise ZeroDivisionError("no luck")
        return samples


def workers(pid=None):
    """The helper processes below a process."""
    children = psutil.Process(pid).children(recursive=True)
    return [
        child for child in children if alive(child) and "_child.py" in " ".join(child.cmdline())
    ]


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class LastGasp(Gain):
    """Its process dies once, after the stream's end has reached it."""

    flag: str = ""

    def finish(self):
        if not Path(self.flag).exists():
            Path(self.flag).touch()
            os.kill(os.getpid(), signal.SIGKILL)


class Clock:
    """Stands still until `now` is set."""

    def __init__(self, now=0.0):
        self.now = now

    def __call__(self):
        return self.now

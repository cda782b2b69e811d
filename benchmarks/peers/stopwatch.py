"""What every stage of a chain of hops notes, in rtfield and in its peer alike."""

import json
import os
import statistics
import time

import numpy as np

RATE_HZ, WARMING, FRAMES = 500, 500, 3000
VALUES = 8192
"""Of 8 bytes each."""


def stamped(number: int) -> np.ndarray:
    """A new frame's array, which begins with its number and the time."""
    data = np.zeros((VALUES, 1))
    data[:2, 0] = number, time.monotonic()
    return data


class Stopwatch:
    """Prints a line after the last frame."""

    def __init__(self) -> None:
        self._ages: list[float] = []

    def note(self, data: np.ndarray) -> bool:
        """Take a frame's array, and say whether it is the last."""
        number, sent = data[:2, 0].tolist()
        self._ages.append(time.monotonic() - sent)
        if number == WARMING:
            self._began, self._ages = time.process_time(), []
        if number == WARMING + FRAMES:
            cpu_s, age_s = time.process_time() - self._began, statistics.median(self._ages)
            line = {"pid": os.getpid(), "frames": len(self._ages), "cpu_s": cpu_s, "age_s": age_s}
            os.write(1, f"{json.dumps(line)}\n".encode())
        return number == WARMING + FRAMES

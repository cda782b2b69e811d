"""The block `resample` on 64 channels at 48 kHz, beside SciPy on the whole signal at once."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.signal import resample_poly

from rtfield import Graph, blocks, hardware

RATE_HZ, CHANNELS, SECONDS = 48_000, 64, 10


def cpu_share(work: Callable[[], object]) -> float:
    """CPU seconds for a second of signal: the least of three runs."""
    costs = []
    for _ in range(3):
        began = time.process_time()
        work()
        costs.append(time.process_time() - began)
    return min(costs) / SECONDS


def run(samples: np.ndarray, rate_hz: int, chunk: int) -> None:
    """A whole graph, so that the source and the runtime count too."""
    graph = Graph()
    graph.add("input", hardware.Push(rate_hz=RATE_HZ, chunk=chunk))
    graph.add("resample", blocks.Resample(rate_hz=rate_hz), "input")
    graph["input"].feed(samples)
    graph.run()


if __name__ == "__main__":
    noise = np.random.default_rng(0).standard_normal((SECONDS * RATE_HZ, CHANNELS), np.float32)
    print("to (Hz)  frames of 512  of 8192  SciPy  ratio")
    for to_hz in (8_000, 16_000, 44_100, 96_000):
        small, large = (cpu_share(partial(run, noise, to_hz, chunk)) for chunk in (512, 8192))
        peer = cpu_share(partial(resample_poly, noise, to_hz, RATE_HZ))
        print(f"{to_hz:7}  {small:13.3f}  {large:7.3f}  {peer:5.3f}  {peer / large:5.1f}")

"""How well `--grid box:…` finds distances, and whether the stated errors hold.

    python -m benchmarks.depth [SEEDS] [CASE ...]

A spiral of 16 or 64 microphones, 0.4 m across, hears 3 s at 16 kHz with its own noise 20 dB down.
One source is 0.8 m away, up to 25° off the axis. A case is named as in `locate-speech-16-room`.
"""

import itertools
import sys
import time

import numpy as np
import pyroomacoustics as pra

from rtfield import Graph
from rtfield.array import Emitter, Scene

from .rooms import RATE_HZ, speech

BOX = "box:-0.7,0.7,-0.7,0.7,0.3,1.6"
DISTANCES_M = {
    "one": [0.8], "three": [0.8, 0.55, 1.15], "behind": [0.8, 0.45], "room": [0.8], "errors": [0.8]
}  # fmt: skip
"""In `behind` both lie on one ray. `room` has an RT60 of 0.3 s. With `errors`, the microphones are
off by 1 mm along each axis, and by 0.5 dB."""
_SECONDS = 3.0


def spiral(count: int) -> np.ndarray:
    """Centred positions, 0.4 m across."""
    turns = np.arange(count) + 0.5
    places = np.sqrt(turns / count) * np.exp(1j * np.pi * (3 - 5**0.5) * turns)
    places = (places - places.mean()) * 0.4 / np.abs(places[:, None] - places).max()
    return np.column_stack([places.real, places.imag, np.zeros(count)])


def scene(signal: str, count: int, kind: str, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The samples, and the sources' places."""
    rng, distances = np.random.default_rng(seed), np.array(DISTANCES_M[kind])
    turns = rng.uniform(0, 2 * np.pi) + 2 * np.pi / 3 * np.arange(len(distances))
    tilts = np.radians(rng.uniform(15 * (kind == "three"), 25, len(distances)))
    rays = np.c_[np.sin(tilts) * np.cos(turns), np.sin(tilts) * np.sin(turns), np.cos(tilts)]
    places = distances[:, None] * (rays[:1] if kind == "behind" else rays)
    wrong, length = kind == "errors", int(_SECONDS * RATE_HZ)
    positions = spiral(count) + wrong * 1e-3 * rng.normal(size=(count, 3))
    if kind == "room":
        size, centre = [5.0, 3.0, 6.0], rng.uniform([2, 1.2, 1.5], [3, 1.6, 2.5])
        absorption, _ = pra.inverse_sabine(0.3, size)
        room = pra.ShoeBox(size, fs=RATE_HZ, materials=pra.Material(absorption), max_order=12)
        sound = speech(rng, _SECONDS) if signal == "speech" else rng.normal(size=length)
        room.add_source(centre + places[0], signal=sound)
        room.add_microphone_array((centre + positions).T)
        room.simulate()
        samples = room.mic_array.signals[:, :length].T
    else:
        emitters = [Emitter(position_m=tuple(place), signal=signal) for place in places.tolist()]
        samples = Scene(positions, emitters, RATE_HZ, seed=seed).read(length)
    samples = samples / samples.std() + 0.1 * rng.normal(size=samples.shape)
    gains = 10 ** (wrong * 0.5 / 20 * rng.normal(size=count))
    return (0.05 * samples * gains).astype(np.float32), places


def run(
    command: str, samples: np.ndarray, positions: np.ndarray | None = None
) -> tuple[tuple, list[str]]:
    """The summary's sources and warnings."""
    settings = {
        "input.type": "push",
        "input.array": spiral(samples.shape[1]) if positions is None else positions,
        "input.rate_hz": RATE_HZ,
        "fpca.grid" if command == "locate" else "measure.grid": BOX,
    }
    graph = Graph.load(command, settings)
    graph.remove(*(["image", "picture"] if command == "locate" else ["report"]))
    graph["input"].feed(samples)
    with graph.start() as running:
        *_, last = running
    return last.seen, list(running.summary.warnings)


def report(case: str, seeds: range) -> None:
    """Print one line of figures."""
    command, signal, count, kind = case.split("-")
    rows, missed, extra, warned, spent = [], 0, 0, 0, 0.0
    for seed in seeds:
        samples, places = scene(signal, int(count), kind, seed)
        began = time.process_time()
        sources, warnings = run(command, samples)
        spent, warned, left = (
            spent + time.process_time() - began,
            warned + bool(warnings),
            [*sources],
        )
        for place in places:
            ray = place / np.linalg.norm(place)
            close = [source for source in left if ray @ source.direction > np.cos(np.radians(4))]
            if not close:
                missed += 1
                continue
            left.remove(found := min(close, key=lambda s: np.linalg.norm(s.position_m - place)))
            miss = np.linalg.norm(found.position_m) - np.linalg.norm(place)
            angle = np.degrees(np.linalg.norm(found.direction - ray))
            rows.append((miss, found.distance_error_m, angle / found.error_deg))
        extra += len(left)
    misses, errors, angles = np.array(rows, float).reshape(-1, 3).T
    print(
        f"{case:26} missed {missed}, extra {extra}, warned {warned}; distance off by "
        f"{100 * np.mean(misses):+.1f} cm in the mean, {100 * np.abs(misses).max():.1f} at worst; "
        f"{(np.abs(misses) < 2 * errors).sum()} of {len(misses)} within two errors, "
        f"rms {np.sqrt(np.nanmean((misses / errors) ** 2)):.2f} errors "
        f"(angle {np.sqrt(np.mean(angles**2)):.2f}); "
        f"{spent / len(seeds) / _SECONDS:.2f} CPU s per s",
        flush=True,
    )


if __name__ == "__main__":
    paths = ("locate-noise", "locate-speech", "measure-noise")
    every = map("-".join, itertools.product(paths, ("16", "64"), DISTANCES_M))
    for name in sys.argv[2:] or every:
        report(name, range(200, 200 + int((sys.argv[1:] or [8])[0])))

"""Scenes and commands that many tests use."""

import json
import signal
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import soundfile

from rtfield import Graph
from rtfield.array import Scene
from rtfield.testing import run_block

from . import forked

RTFIELD = [sys.executable, "-m", "rtfield"]


def ring(count, radius):
    angles = 2 * np.pi * np.arange(count) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles), np.zeros(count)])


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5


def degrees_apart(a, b):
    return np.abs((np.asarray(a) - b + 180) % 360 - 180)


def record(folder, positions, emitters, seconds=1.5, rate_hz=16_000, name="scene.wav", **noise):
    """Write a simulated scene and its geometry; return both paths."""
    samples = Scene(positions, emitters, rate_hz, **{"noise": 1e-6} | noise).read(
        int(seconds * rate_hz)
    )
    soundfile.write(folder / name, samples, rate_hz, "PCM_24")
    np.savetxt(folder / "array.csv", positions, delimiter=",", header="x,y,z", comments="")
    return folder / name, folder / "array.csv"


def locating(settings, graph="locate"):
    """A ready graph without its picture."""
    made = Graph.load(graph, settings)
    made.remove("image", "picture")
    return made


def simulating(array, sources, settings=None, **scene):
    scene = {"type": "simulator", "array": array, "sources": sources, "seconds": 1.5} | scene
    return locating({f"input.{key}": value for key, value in scene.items()} | (settings or {}))


def frames_of(graph, *outputs, **options):
    with graph.start(outputs or None, **options) as run:
        return list(run)


def rtfield(*arguments, status=0, before=(), **options):
    """Run the command, and check its exit status and that it shows no traceback."""
    words = list(map(str, arguments))
    if before or not forked.can_take(options):
        command = [*before, *RTFIELD, *words]
        done = subprocess.run(command, capture_output=True, text=True, timeout=180, **options)
    else:
        done = forked.command(words, timeout=180, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def wait_for(condition, timeout_s=30):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


class Command:
    """The command with `--json`, running in the background. Leaving the `with` interrupts it."""

    def __init__(self, *arguments, before=(), **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        self.process = subprocess.Popen(
            [*before, *RTFIELD, *map(str, arguments), "--json"], **pipes, **options
        )
        self.lines, self.notes = [], []
        self._readers = [
            threading.Thread(
                target=lambda: self.lines.extend(map(json.loads, self.process.stdout))
            ),
            threading.Thread(target=lambda: self.notes.extend(self.process.stderr)),
        ]

    def __enter__(self):
        for reader in self._readers:
            reader.start()
        return self

    def __exit__(self, *_):
        self.process.send_signal(signal.SIGINT)
        try:
            self.process.wait(30)
        finally:
            self.process.kill()
            for reader in self._readers:
                reader.join()
        assert "Traceback" not in "".join(self.notes)

    def says(self, text):
        wait_for(lambda: text in "".join(self.notes))

    def finds(self, count=1):
        """Wait for new results with that many sources."""
        seen = len(self.lines)
        wait_for(lambda: any(len(line["sources"]) == count for line in self.lines[seen + 2 :]), 90)


def source_frames(block):
    """A source's frames, with its warnings in `block.said`."""
    block.said = []
    block.warn = block.said.append
    return run_block(block)


def joined(frames):
    return np.concatenate([frame.data for frame in frames])


def azimuths(frame):
    return sorted(source.azimuth_deg for source in frame.seen)


def found_in(samples, array, settings=None, rate_hz=16_000, **source):
    """The last result of `locate` on an array of samples, and the run's summary."""
    source = {"type": "push", "array": array, "rate_hz": rate_hz} | source
    graph = locating({f"input.{key}": value for key, value in source.items()} | (settings or {}))
    graph["input"].feed(samples)
    with graph.start() as run:
        *_, last = run
    return last, run.summary


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]

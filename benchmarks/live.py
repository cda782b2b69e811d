"""Live behaviour through real PortAudio: latency, a slow consumer, contention and outages."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import soundfile

from rtfield import Block, Graph, Samples
from rtfield.array import Emitter, Scene
from rtfield.hardware import Simulator, load_array

from .measure import RTFIELD, measure
from .virtual_device import VirtualDevice

ARRAY, RATE_HZ = "minidsp-uma16", 48_000
TALKERS = [Emitter(signal="speech", azimuth_deg=a, elevation_deg=30) for a in (40, 160, 270)]
LOCATE = [*RTFIELD, "locate", "device:vmic", "--array", ARRAY, "--json"]


def latency(recording: Path) -> None:
    """A minute of 16 channels at 48 kHz, from a server that does not wait for late clients too."""
    for patient in (True, False):
        with VirtualDevice(recording, loop=True, patient=patient) as device:
            cost = measure(*LOCATE, "--duration", 60, environment=device.environment)
        summary = cost.lines[-1]
        assert len(summary["sources"]) == len(TALKERS)
        blocks = summary["blocks"].values()
        print(
            f"latency, {'patient' if patient else 'impatient'} server: {summary['latency_ms']} ms; "
            f"{summary['lost_samples']} samples lost, {sum(b['dropped'] for b in blocks)} frames dropped, "
            f"{sum(b['degraded'] for b in blocks)} degraded; {cost.cpu_s / 60:.2f} CPU s per s"
        )


class Sluggish(Block):
    """Takes three times as long as its frames last."""

    def process(self, samples: Samples) -> None:
        """Sleep."""
        time.sleep(3 * samples.seconds * (self.queue_ms < 1e4))


def slow_consumer() -> None:
    """Ten seconds of 10 ms frames, to a consumer that is three times too slow and one that is not."""
    for name, slow in (("warn", Sluggish()), ("drop", Sluggish(budget_ms=20, policy="drop"))):
        graph = Graph()
        graph.add("slow", slow, graph.add("input", Simulator(array=ARRAY)))
        graph.add("other", Sluggish(queue_ms=1e4), "input")
        sent, got, other = graph.run(realtime=True).blocks.values()
        print(
            f"slow consumer, {name}: {got.frames} delivered + {got.dropped} dropped of {sent.frames}; "
            f"latency at most {got.max_ms:.0f} ms; the other branch dropped {other.dropped}"
        )


@contextmanager
def _hogs(count: int) -> Iterator[None]:
    spinning = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(count)]
    try:
        yield
    finally:
        for hog in spinning:
            hog.kill()
            hog.wait()


def contention(recording: Path, hogs: int = 6) -> None:
    """Dense images, before, while and after other processes spin."""
    for policy in ("warn", "degrade"):
        settings = {"input.path": recording, "input.array": ARRAY, "input.loop": True}
        graph = Graph.load(
            "locate",
            settings | {"fpca.grid": "hemisphere", "fpca.policy": policy, "image.policy": policy},
        )
        graph.remove("picture", "tracks", "localise")
        with graph.start(realtime=True) as run:
            frames = iter(run)

            def watch(seconds: float, frames: Iterator = frames) -> str:
                seen = [
                    (1000 * (time.monotonic() - f.captured), f.degraded)
                    for _, f in zip(range(int(10 * seconds)), frames, strict=False)
                ]
                ages, degraded = np.transpose(seen[len(seen) // 2 :])
                return f"p50 {np.median(ages):.0f} ms, {np.mean(ages > graph.budget_ms):.0%} over, {degraded.mean():.0%} degraded"

            before = watch(4)
            with _hogs(hogs):
                during = watch(16)
            print(f"contention, {policy}: before {before}; during {during}; after {watch(16)}")


def outages(recording: Path) -> None:
    """Seconds from each fault to its message."""
    for fault in (VirtualDevice.kill_server, VirtualDevice.unplug):
        with VirtualDevice(recording, loop=True) as device:
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
            with subprocess.Popen(LOCATE, env=device.environment, **pipes) as child:
                for _ in range(10):
                    child.stdout.readline()
                began = time.monotonic()
                fault(device)
                next(line for line in child.stderr if b"is lost" in line)
                print(f"{fault.__name__}: reported after {time.monotonic() - began:.2f} s")
                child.terminate()
                child.communicate()


def main() -> None:
    """Print every figure."""
    with tempfile.TemporaryDirectory() as folder:
        scene = Scene(load_array(ARRAY).positions, TALKERS, RATE_HZ, noise=1e-5, diffuse=3e-4)
        soundfile.write(
            recording := Path(folder, "talk.wav"), scene.read(10 * RATE_HZ), RATE_HZ, "PCM_24"
        )
        for part in sys.argv[1:] or ("latency", "slow_consumer", "contention", "outages"):
            slow_consumer() if part == "slow_consumer" else globals()[part](recording)


if __name__ == "__main__":
    main()

"""An acoustic camera, as a whole command with localisation, beside the NumPy baseline.

64 channels at 48 kHz; 0.5 to 8 kHz in 160 bands; a 64 x 64 plane 0.4 m wide at 0.3 m; 10 maps a
second. Each program runs on a short and a long file, so start-up can be told from the steady cost.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile

from rtfield.array import Emitter, Scene

from .measure import RTFIELD, measure

RATE_HZ, SECONDS = 48_000, (10, 30)
GRID = "plane:-0.2,0.2,-0.2,0.2,0.3,64,64"
SOURCES = {(-0.1, -0.1, 0.3): 0.01, (0.15, 0.0, 0.3): 0.005, (0.0, 0.1, 0.3): 0.0025}


def write_scene(folder: Path, seconds: float) -> tuple[Path, Path]:
    """Three noise sources before a spiral 0.38 m across; the recording and the geometry."""
    turns = np.arange(64) + 0.5
    spiral = 0.19 * np.sqrt(turns / 64) * np.exp(1j * np.pi * (3 - 5**0.5) * turns)
    positions = np.column_stack([spiral.real, spiral.imag, np.zeros(64)])
    emitters = [Emitter(position_m=place, power=power) for place, power in SOURCES.items()]
    scene = Scene(positions, emitters, RATE_HZ, noise=1e-3)
    recording, geometry = folder / f"camera{seconds}.wav", folder / "camera.csv"
    np.savetxt(geometry, positions, delimiter=",")
    with soundfile.SoundFile(recording, "w", RATE_HZ, 64, "PCM_16") as file:
        for _ in range(round(10 * seconds)):
            file.write(scene.read(RATE_HZ // 10))
    return recording, geometry


def main() -> None:
    """Print both programs' costs, and their ratio."""
    ours, theirs = [], []
    with tempfile.TemporaryDirectory() as name:
        for seconds in SECONDS:
            recording, geometry = write_scene(Path(name), seconds)
            maps = Path(name, "maps.npy")
            locate = [*RTFIELD, "locate", recording, "--array", geometry, "--band", 500, 8000]
            locate += ["--grid", GRID, "--image", maps, "--json"]
            measure(*locate, "--duration", 1)  # so that kernels are compiled
            ours.append(measure(*locate))
            theirs.append(
                measure(
                    sys.executable,
                    Path(__file__).with_name("camera_baseline.py"),
                    recording,
                    geometry,
                )
            )
            found = [source["position_m"] for source in ours[-1].lines[-1]["sources"]]
            np.testing.assert_allclose(found, list(SOURCES), atol=0.005)
            np.testing.assert_allclose(
                theirs[-1].lines[-1]["peak_m"], next(iter(SOURCES)), atol=0.01
            )
            assert np.load(maps).shape == (10 * seconds, 64, 64)

    for seconds, a, b in zip(SECONDS, ours, theirs, strict=True):
        print(
            f"{seconds} s: rtfield {a.cpu_s:.1f} s of CPU and {a.memory_mb:.0f} MB, "
            f"first result after {a.first_line_s:.1f} s; "
            f"baseline {b.cpu_s:.1f} s and {b.memory_mb:.0f} MB; "
            f"ratio {a.cpu_s / b.cpu_s:.2f}"
        )
    steady = [(long.cpu_s - short.cpu_s) / np.ptp(SECONDS) for short, long in (ours, theirs)]
    print(
        f"steady: {steady[0]:.2f} against {steady[1]:.2f} CPU s per s; "
        f"ratio {steady[0] / steady[1]:.2f}"
    )


if __name__ == "__main__":
    main()

"""A talker beside a loudspeaker that is 15 dB louder, with and without `--reference`."""

import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyroomacoustics as pra
import soundfile
from pystoi import stoi
from scipy.signal import fftconvolve

from rtfield.array import EchoCanceller, direction
from rtfield.ready.inputs import ready_graph

from . import rooms
from .accuracy import DATA
from .rooms import RATE_HZ, Floats

SCORED_FROM = 4 * RATE_HZ
WITHIN_DEG = 15
_BASELINE = "no loudspeaker, tail left in"


@dataclass
class Call:
    """The parts of what the microphones hear, what is played, and the truth."""

    positions: Floats
    near: Floats
    echo: Floats
    played: Floats
    direct: Floats
    talker_deg: float
    loudspeaker_deg: float


def voice(rng: np.random.Generator, speaker: str, seconds: float) -> Floats:
    """One speaker's recorded sentences with short pauses; synthetic speech if there are none."""
    if not (files := sorted(DATA.glob(f"speech/{speaker}*.wav"))):
        return rooms.speech(rng, seconds)
    parts: list[Floats] = []
    while sum(map(len, parts)) < (seconds + 1) * RATE_HZ:
        for index in rng.permutation(len(files)):
            sentence = soundfile.read(files[index])[0]
            parts += [sentence / sentence.std(), np.zeros(rng.integers(RATE_HZ // 3))]
    return np.concatenate(parts)[rng.integers(RATE_HZ // 2) :][: int(seconds * RATE_HZ)]


def call(seed: int, seconds: float = 12.0) -> Call:
    """RT60 0.6 s. The talker is 2 m away; the loudspeaker 13 cm, and 0, 200 or up to 200 ms late.

    Both speak throughout. Even seeds have 6 microphones on a radius of 4.6 cm, odd ones 4 on 3.2.
    """
    rng = np.random.default_rng(seed)
    count, radius_m = (4, 0.032) if seed % 2 else (6, 0.046)
    positions = radius_m * direction(np.arange(count) * 360 / count)
    size = rng.uniform([5.5, 5, 2.5], [7, 6, 3])
    centre = np.r_[size[:2] / 2 + rng.uniform(-0.3, 0.3, 2), 1.0]
    talker_deg = rng.uniform(0, 360)
    loudspeaker_deg = (talker_deg + rng.uniform(60, 300)) % 360
    absorption, order = pra.inverse_sabine(0.6, size)
    box = pra.ShoeBox(size, RATE_HZ, materials=pra.Material(absorption), max_order=min(order, 60))
    box.add_source(mouth := centre + 2 * direction(talker_deg, 10))
    box.add_source(centre + 0.13 * direction(loudspeaker_deg))
    box.add_microphone_array((centre + positions).T).compute_rir()
    bare = pra.ShoeBox(size, RATE_HZ, max_order=0).add_source(mouth).add_microphone(centre)
    bare.compute_rir()
    spoken, played = (voice(rng, name, seconds) for name in rng.permutation(["aew", "axb"]))
    late = np.pad(played, ([0, RATE_HZ // 5, rng.integers(RATE_HZ // 5)][seed % 3], 0))
    near, echo = (
        np.stack([fftconvolve(signal, paths[source])[: len(spoken)] for paths in box.rir], axis=1)
        for source, signal in enumerate([spoken, late])
    )
    near = 0.01 * (near / near.std() + 0.01 * rng.normal(size=near.shape))
    echo *= 0.01 * 10 ** (15 / 20) / echo.std()
    direct = fftconvolve(spoken, bare.rir[0][0])[: len(spoken)]
    return Call(positions, near, echo, 0.05 * played, direct, talker_deg, loudspeaker_deg)


def outcome(
    scene: Call, samples: Floats, reference: list[int] | None, speech: bool = True
) -> list[float]:
    """Of `listen`: STOI, talkers found, other sources, and seconds with the loudspeaker listed.

    Without `speech`, the filter leaves the room's tail in.
    """

    def apart(azimuth_deg: float, true_deg: float) -> float:
        return abs((azimuth_deg - true_deg + 180) % 360 - 180)

    with tempfile.TemporaryDirectory() as folder:
        paths = {"input.path": Path(folder, "in.wav"), "output.path": Path(folder, "out.wav")}
        soundfile.write(paths["input.path"], samples, RATE_HZ, "FLOAT")
        chosen = paths | {"input.array": scene.positions, "input.reference": reference}
        chosen |= {"separate.speech": speech}
        with ready_graph("listen", chosen, None).start(["tracks"]) as run:
            frames = list(run)
        voices = soundfile.read(paths["output.path"], always_2d=True)[0]
    errors = [apart(source.azimuth_deg, scene.talker_deg) for source in frames[-1].seen]
    found = min(errors, default=180) < WITHIN_DEG
    heard = voices[SCORED_FROM:, np.argmin(errors or [0])]
    listed = [
        any(apart(s.azimuth_deg, scene.loudspeaker_deg) < WITHIN_DEG for s in frame.sources)
        for frame in frames
    ]
    intelligibility = stoi(scene.direct[SCORED_FROM:], heard, RATE_HZ)
    return [intelligibility, found, len(errors) - found, np.mean(listed) * len(samples) / RATE_HZ]


def cpu_s_per_s(sensors: int, references: int, rate_hz: int, level: float = 1.0) -> float:
    """The canceller alone, on chunks of 16 ms: the least of three runs."""
    rng = np.random.default_rng(0)
    played = level * rng.normal(size=(2 * rate_hz, references)).astype(np.float32)
    heard = (played[:, :1] + 0.1 * rng.normal(size=(len(played), sensors))).astype(np.float32)
    canceller, times = EchoCanceller(sensors, references, rate_hz), []
    for _ in range(3):
        began = time.process_time()
        for chunks in zip(np.split(heard, 125), np.split(played, 125), strict=True):
            canceller.update(*chunks)
        times.append((time.process_time() - began) / 2)
    return min(times)


def main() -> None:
    """Print every figure, for 12 seeds from the one that is given."""
    first = int(sys.argv[1]) if sys.argv[1:] else 100
    rows: dict[str, list[list[float]]] = {}
    for scene in map(call, range(first, first + 12)):
        both = scene.near + scene.echo
        for name, arguments in {
            _BASELINE: (scene.near, None, False),
            "no loudspeaker": (scene.near, None),
            "no reference": (both, None),
            "--reference": (np.c_[both, scene.played], [len(scene.positions)]),
        }.items():
            rows.setdefault(name, []).append(outcome(scene, *arguments))
    for name, row in rows.items():
        scores, found, others, listed_s = np.transpose(row)
        print(
            f"{name}: STOI {scores.mean():.3f}, at worst "
            f"{max(np.array(rows[_BASELINE])[:, 0] - scores):.3f} lost; "
            f"{found.sum():.0f} of {len(row)} talkers and {others.sum():.0f} other sources; the "
            f"stream lists the loudspeaker {listed_s.mean():.1f} s, at most {listed_s.max():.1f}"
        )
    for size in [(6, 1, 16_000), (6, 2, 16_000), (16, 1, 48_000), (64, 1, 48_000)]:
        print(
            "{} sensors and {} references at {} Hz:".format(*size),
            f"{cpu_s_per_s(*size):.3f} CPU s per s, and {cpu_s_per_s(*size, 0):.4f} in silence",
        )


if __name__ == "__main__":
    main()

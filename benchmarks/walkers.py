"""Talkers who walk round an 8-microphone ring in a reverberant room."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyroomacoustics as pra
import soundfile
from numpy.typing import NDArray
from scipy.signal import fftconvolve

from rtfield import Graph, Sources

from . import rooms

RATE_HZ = rooms.RATE_HZ
STEP = RATE_HZ // 20  # the room's response is worked out anew, and faded in, this often
RING = rooms.layout(np.random.default_rng(), "ring", 8, 0.1)

Floats = NDArray[np.float64]


@dataclass
class Walk:
    """How one talker was followed, over the frames in which they spoke."""

    ids: set[int]
    within_10_deg: float
    """The share of those frames in which their usual id was within 10°."""
    first_and_last: tuple[int, int]


def _heard(rng: np.random.Generator, speech: Floats, azimuths_deg: Floats, rt60_s: float) -> Floats:
    size, centre = np.array([6.0, 5.0, 3.0]), np.array([3.1, 2.4, 1.0])
    absorption, order = pra.inverse_sabine(rt60_s, size)
    reach, height = rng.uniform(1.2, 1.7), rng.uniform(0.3, 0.6)
    samples = np.zeros((len(speech) + 2 * RATE_HZ, len(RING)))
    padded, fade = np.pad(speech, STEP), np.hanning(2 * STEP + 1)[:-1]
    for index, azimuth in enumerate(np.radians(azimuths_deg)):
        box = pra.ShoeBox(
            size, fs=RATE_HZ, materials=pra.Material(absorption), max_order=min(order, 20)
        )
        box.add_source(
            centre + np.array([reach * np.cos(azimuth), reach * np.sin(azimuth), height])
        )
        box.add_microphone_array((centre + RING).T)
        box.compute_rir()
        for microphone, (response,) in enumerate(box.rir):
            piece = fftconvolve(padded[index * STEP :][: 2 * STEP] * fade, response)
            samples[index * STEP :][: len(piece), microphone] += piece
    return samples[STEP:][: len(speech)]


def follow(
    seed: int, paths: list[tuple[float, float]], seconds: float, rt60_s: float = 0.4
) -> list[Walk]:
    """Track talkers, each with a first azimuth and degrees a second."""
    rng = np.random.default_rng(seed)
    steps = np.arange(int(seconds * RATE_HZ) // STEP) * STEP / RATE_HZ
    speeches = [rooms.speech(rng, seconds) for _ in paths]
    samples = sum(
        _heard(rng, s, first + pace * steps, rt60_s)
        for s, (first, pace) in zip(speeches, paths, strict=True)
    )
    samples = 0.05 * (samples / np.std(samples) + 0.03 * rng.normal(size=np.shape(samples)))
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(path := Path(folder, "walk.wav"), samples, RATE_HZ, "FLOAT")
        graph = Graph.load("locate", {"input.path": path, "input.array": RING})
        graph.remove("image", "picture")
        with graph.start() as run:
            frames = list(run)
    return [_judge(frames, speech, *path) for speech, path in zip(speeches, paths, strict=True)]


def _judge(frames: list[Sources], speech: Floats, first: float, pace: float) -> Walk:
    """There is speech in a frame whose level is within 20 dB of the mean."""
    near = []
    for frame in frames:
        if (
            np.mean(speech[max(int((frame.time - 0.05) * RATE_HZ), 0) :][: RATE_HZ // 10] ** 2)
            > 0.01
        ):
            errors = {
                s.id: abs((s.azimuth_deg - first - pace * frame.time + 180) % 360 - 180)
                for s in frame.sources
            }
            near.append(
                sorted((number for number in errors if errors[number] <= 10), key=errors.get)
            )
    alone = [ids[0] for ids in near if len(ids) == 1] or [0]
    usual = max(set(alone), key=alone.count)
    return Walk(set(alone), float(np.mean([usual in ids for ids in near])), (alone[0], alone[-1]))


def main() -> None:
    """Print how a walker and two who cross are followed, over several seeds."""
    alone = [follow(seed, [(40 * seed, 30 * (-1) ** seed)], 12)[0] for seed in range(400, 406)]
    shares = [walk.within_10_deg for walk in alone]
    print(
        f"one at 30°/s: within 10° {min(shares):.0%} to {max(shares):.0%} of the time; "
        f"ids {[len(w.ids) for w in alone]}"
    )
    for pace in (30, 15):
        pairs = [
            follow(seed, [(50 * seed, pace), (50 * seed + 6 * pace, -pace)], 6)
            for seed in range(400, 406)
        ]
        kept = sum(
            a.first_and_last[0] == a.first_and_last[1] != b.first_and_last[0] == b.first_and_last[1]
            for a, b in pairs
        )
        shares = [walk.within_10_deg for pair in pairs for walk in pair]
        print(
            f"two who cross at {pace}°/s each: ids kept in {kept} of 6; "
            f"within 10° {np.mean(shares):.0%} of the time"
        )


if __name__ == "__main__":
    main()

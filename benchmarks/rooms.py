"""Seeded reverberant rooms with talkers, built by pyroomacoustics and spoken by espeak-ng."""

import io
import subprocess
from dataclasses import dataclass

import numpy as np
import pyroomacoustics as pra
import soundfile
from numpy.typing import NDArray
from scipy.signal import resample_poly

RATE_HZ = 16_000
VOICES = ["en-us", "en-gb+f3", "en-us+m3", "en-gb-scotland+f2", "en-us+f4", "en-gb+m7"]
WORDS = (
    "the a harbour light yellow morning quickly seven river stones under glass whisper engine "
    "paper bridge follow winter garden because never square kitchen thunder simple orange "
    "measure island above shadow pocket change travel silver basket open forest"
)
SHAPES = [("ring", 3), ("ring", 4), ("ring", 6), ("ring", 8), ("ring", 16), ("square", 16),
          ("scatter", 5), ("scatter", 10), ("cloud", 8), ("line", 4), ("line", 8)]  # fmt: skip

Floats = NDArray[np.float64]


@dataclass
class Room:
    """What the microphones heard, and the truth."""

    name: str
    positions: Floats
    samples: Floats
    azimuths_deg: Floats


def speech(rng: np.random.Generator, seconds: float, rate_hz: int = RATE_HZ) -> Floats:
    """Random phrases at unit power."""
    words = [
        w + "," * int(rng.random() < 0.15) for w in rng.choice(WORDS.split(), int(5 * seconds))
    ]
    command = ["espeak-ng", "--stdout", "-v", str(rng.choice(VOICES)),
               "-s", str(rng.integers(140, 190)), " ".join(words)]  # fmt: skip
    spoken, spoken_hz = soundfile.read(io.BytesIO(subprocess.check_output(command)))
    signal = np.resize(resample_poly(spoken, rate_hz, spoken_hz), int(seconds * rate_hz))
    return np.asarray(signal / signal.std())


def layout(rng: np.random.Generator, shape: str, count: int, across_m: float) -> Floats:
    """Centred microphone positions, `across_m` from end to end."""
    index = np.arange(count)
    points = np.zeros((count, 3))
    if shape == "ring":
        points[:, 0], points[:, 1] = (f(2 * np.pi * index / count) for f in (np.cos, np.sin))
    elif shape == "square":
        points[:, 0], points[:, 1] = np.divmod(index, round(count**0.5))
    elif shape == "line":
        points[:, 0] = index
    else:
        dimensions = 3 if shape == "cloud" else 2
        points[:, :dimensions] = rng.uniform(-1, 1, (count, dimensions))
    points -= points.mean(axis=0)
    return np.asarray(points * across_m / np.linalg.norm(points[:, None] - points, axis=-1).max())


def room(seed: int, seconds: float = 5.0) -> Room:
    """RT60 0.25-0.5 s, 3-16 microphones 4-40 cm across with gains off by 15 %, 1-4 talkers."""
    rng = np.random.default_rng(seed)
    shape, count = SHAPES[seed % len(SHAPES)]
    talkers = 1 + seed % 4
    across_m, rt60_s = 0.04 * 10 ** rng.random(), rng.uniform(0.25, 0.5)
    positions = layout(rng, shape, count, across_m)
    size = rng.uniform([5, 4.5, 2.6], [8, 6.5, 3.2])
    centre = np.r_[size[:2] / 2 + rng.uniform(-0.4, 0.4, 2), rng.uniform(0.8, 1.3)]
    span, apart = ((25, 155), 25) if shape == "line" else ((0, 360), 30)
    while True:
        azimuths = np.sort(rng.uniform(*span, talkers))
        if np.diff(azimuths, append=azimuths[0] + 360).min() >= apart:
            break
    absorption, order = pra.inverse_sabine(rt60_s, size)
    box = pra.ShoeBox(
        size, fs=RATE_HZ, materials=pra.Material(absorption), max_order=min(order, 40)
    )
    for azimuth in np.radians(azimuths):
        reach = rng.uniform(1.0, 1.75)
        # A line hears only the angle to its axis, which is the azimuth at its own height.
        height = 0.0 if shape == "line" else rng.uniform(0.0, 0.6)
        where = centre + np.array([reach * np.cos(azimuth), reach * np.sin(azimuth), height])
        box.add_source(where, signal=speech(rng, seconds), delay=rng.uniform(0, 0.3))
    box.add_microphone_array((centre + positions).T)
    box.simulate()
    samples = box.mic_array.signals[:, : int(seconds * RATE_HZ)].T
    samples = samples / samples.std() + 10 ** (-rng.uniform(20, 35) / 20) * rng.normal(
        size=samples.shape
    )
    samples *= 0.05 * rng.uniform(0.85, 1.15, count)
    name = f"{shape}{count} {100 * across_m:.0f} cm, RT60 {rt60_s:.2f} s"
    return Room(name, positions, samples, azimuths)


def normmusic(scene: Room) -> Floats:
    """Azimuths by NormMUSIC told the count, from the band that serves it best."""
    spectra = pra.transform.stft.analysis(scene.samples, 512, 256, win=pra.hann(512)).T
    line = not scene.positions[:, 1:].any()
    grid = np.radians(np.arange(181 if line else 360))
    best: Floats = np.empty(0)
    for band in ([300.0, 3500.0], [500.0, 7000.0]):
        count = min(len(scene.azimuths_deg), len(spectra) - 1)
        finder = pra.doa.NormMUSIC(
            scene.positions[:, :2].T, RATE_HZ, 512, azimuth=grid, num_src=count
        )
        finder.locate_sources(spectra, freq_range=band)
        azimuths = np.degrees(finder.azimuth_recon)
        if score(azimuths, scene.azimuths_deg)[0] >= score(best, scene.azimuths_deg)[0]:
            best = azimuths
    return best


def score(reported_deg: Floats, true_deg: Floats, within_deg: float = 10.0) -> tuple[int, int]:
    """Talkers found and ghosts; one report accounts for at most one talker."""
    error = np.abs((np.subtract.outer(reported_deg, true_deg) + 180) % 360 - 180)
    found = int((error <= within_deg).any(axis=0).sum())
    return found, len(reported_deg) - found

"""Seeded scenes that several stations hear: talkers in a room, and radio emitters on a plain."""

import json
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyroomacoustics as pra
import soundfile
from scipy.signal import fftconvolve

from .accuracy import DATA
from .rooms import RATE_HZ, Floats

SQUARE = 0.032 * np.array([[1, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0]])
LAYOUTS = {
    "table": SQUARE,
    "ceiling": SQUARE,
    "solid": 0.035 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]),
    "line": 0.045 * np.outer(np.arange(4) - 1.5, [1, 0, 0]),
}
CARRIER_HZ, IQ_RATE_HZ = 433e6, 250_000
ANTENNAS = 0.25 * np.array([[np.cos(a), np.sin(a), 0] for a in 0.4 * np.pi * np.arange(5)])


@dataclass
class Scene:
    """Each station's keys and samples, and where the sources are at the start and the end."""

    places: Floats
    ends: Floats
    seconds: float
    keys: list[dict] = field(default_factory=list)
    samples: list[Floats] = field(default_factory=list)

    def at(self, time: float) -> Floats:
        """The sources' places."""
        return self.places + (self.ends - self.places) * min(time / self.seconds, 1)

    def write(self, folder: Path) -> Path:
        """Write the recordings, and return the stations' file."""
        lines = []
        for name, keys, samples in zip("abcdefgh", self.keys, self.samples, strict=False):
            if np.iscomplexobj(samples):
                samples.astype(np.complex64).tofile(folder / (recording := f"{name}.cf32"))
            else:
                soundfile.write(folder / (recording := f"{name}.wav"), samples, RATE_HZ, "FLOAT")
            lines += [f"[stations.{name}]", f'input = "{recording}"']
            lines += [f"{key} = {json.dumps(value)}" for key, value in keys.items()]
        (folder / "stations.toml").write_text("\n".join(lines) + "\n")
        return folder / "stations.toml"


def turned(positions: Floats, heading_deg: float) -> Floats:
    """An array's positions as east, north and up."""
    sin, cos = np.sin(np.radians(heading_deg)), np.cos(np.radians(heading_deg))
    return positions @ np.array([[sin, cos, 0], [-cos, sin, 0], [0, 0, 1]])


def _spread(rng: np.random.Generator, low, high, count: int, apart: float, others=()) -> Floats:
    while True:
        points = rng.uniform(low, high, (count, 3))
        every = np.array([*points, *others])[:, :2]
        gaps = np.linalg.norm(every[:count, None] - every, axis=-1) + 1e9 * np.eye(
            count, len(every)
        )
        if gaps.min() > apart:
            return points


def _least_angle_deg(places: Floats, centres: Floats) -> float:
    lines = (places - centres[:, None]) @ [1, 1j, 0]
    first, second = np.triu_indices(len(places), 1)
    return abs(np.angle(lines[:, first] / lines[:, second], deg=True)).min(initial=180)


def _talk(rng: np.random.Generator, talker: int, seconds: float) -> Floats:
    """One speaker's sentences, from a random point on."""
    files = sorted((DATA / "speech").glob(["aew*", "axb*"][talker % 2]))
    speech = np.concatenate([soundfile.read(files[n])[0] for n in rng.permutation(3)])
    speech = np.resize(np.roll(speech, rng.integers(len(speech))), int(seconds * RATE_HZ))
    return speech / speech.std() * 10 ** rng.uniform(-0.1, 0.1)


def room(
    seed: int,
    layout: str = "table",
    stations: int = 3,
    talkers: int = 2,
    rt60_s: float | None = None,
    walking: bool = False,
    seconds: float = 8.0,
    apart_deg: float = 0.0,
) -> Scene:
    """Talkers who speak at once, and arrays of 4 microphones that start up to 40 ms apart.

    The RT60 is 0.2 to 0.6 s unless given. Each heading is off by 1° and each position by 2 cm, RMS.
    With `walking`, the first talker crosses the room. No station has two within `apart_deg`.
    """
    rng = np.random.default_rng(seed)
    size, rt60_s = rng.uniform([5, 4.5, 2.6], [7, 6, 3.2]), rt60_s or rng.uniform(0.2, 0.6)
    angles = rng.uniform(0, 2 * np.pi) + np.arange(stations) * 2 * np.pi / max(stations, 3)
    angles += rng.uniform(-0.25, 0.25, stations)
    height = {"ceiling": size[2] - 0.1, "line": 1.3}.get(layout, 0.8)
    rim = size[:2] / 2 + (size[:2] / 2 - 0.8) * np.c_[np.cos(angles), np.sin(angles)]
    centres = np.c_[rim, np.full(stations, height)]
    box = [*0.25 * size[:2], 1.1], [*0.75 * size[:2], 1.7]
    places = _spread(rng, *box, talkers, 1.0, centres)
    while _least_angle_deg(places, centres) < apart_deg:
        places = _spread(rng, *box, talkers, 1.0, centres)
    ends = places.copy()
    if walking:
        ends[0, :2] = _spread(rng, *box, 1, 1.0, [*centres, *places, places[0]])[0, :2]
    headings = rng.uniform(0, 360, stations)
    if layout == "line":  # along the wall, facing the room or the wall
        headings = -np.degrees(angles) + 180 * rng.integers(2, size=stations)
    microphones = [c + turned(LAYOUTS[layout], h) for c, h in zip(centres, headings, strict=True)]
    scene, count = Scene(places, ends, seconds), int((seconds + 0.04) * RATE_HZ)
    absorption, order = pra.inverse_sabine(rt60_s, size)
    heard, times = np.zeros((count, 4 * stations)), np.arange(count) / RATE_HZ
    for talker in range(talkers):
        speech = _talk(rng, talker, seconds + 0.05)[:count]
        stops = np.linspace(0, seconds, 33) if walking and not talker else np.zeros(1)
        for stop, share in zip(stops, np.eye(len(stops)), strict=True):
            walls = pra.Material(absorption)
            most = min(order, 12 if walking else 30)
            space = pra.ShoeBox(size, fs=RATE_HZ, materials=walls, max_order=most)
            space.add_source(scene.at(stop)[talker])
            space.add_microphone_array(np.concatenate(microphones).T)
            space.compute_rir()
            part = speech * np.interp(times, stops, share)
            heard += np.array([fftconvolve(part, r[0])[:count] for r in space.rir]).T
    heard = 0.05 * (heard / heard.std() + 0.03 * rng.normal(size=heard.shape))
    for index, (centre, heading) in enumerate(zip(centres, headings, strict=True)):
        start = rng.integers(int(0.04 * RATE_HZ))
        scene.samples.append(heard[start:, 4 * index : 4 * index + 4][: int(seconds * RATE_HZ)])
        scene.keys.append(
            {
                "array": LAYOUTS[layout].tolist(),
                "position_m": (centre + 0.02 / 3**0.5 * rng.normal(size=3)).tolist(),
                "heading_deg": (heading + rng.normal()) % 360,
            }
        )
    return scene


def radio(
    seed: int,
    shared: bool = False,
    keyed: bool = False,
    stations: int = 2,
    heading_error_deg: float = 0.5,
    seconds: float = 3.0,
) -> Scene:
    """Three emitters, 12 kHz wide and 0 to 15 dB over the noise, and circles of 5 antennas.

    The first two stations are 2 km apart. The emitters have a channel each unless it is `shared`,
    and send all the time unless they are `keyed`.
    """
    rng = np.random.default_rng(seed)
    centres = np.array([[0, 0, 0], [2000, 0, 0], [1000, 3200, 0.0]])[:stations]
    places = _spread(rng, [-400, 700, 0], [2400, 2400, 0], 3, 600)
    count = int(seconds * IQ_RATE_HZ)
    hertz = np.fft.fftfreq(count, 1 / IQ_RATE_HZ)
    waves = []
    for channel_hz in [30e3] * 3 if shared else rng.permutation([-75e3, -25e3, 25e3, 75e3])[:3]:
        wave = np.fft.ifft(rng.normal(size=(count, 2)) @ [1, 1j] * (abs(hertz - channel_hz) < 6e3))
        switches = np.cumsum(rng.uniform(0.2, 0.8, int(5 * seconds) + 5)) - 1
        on = np.searchsorted(switches, np.arange(count) / IQ_RATE_HZ) % 2 if keyed else 1
        waves.append(wave / wave.std() * on * 10 ** rng.uniform(0, 0.75))
    scene = Scene(places, places, seconds)
    for centre in centres:
        heading, ranges = rng.uniform(0, 360), np.linalg.norm(places - centre, axis=1)[:, None]
        paths = (places - centre) / ranges @ turned(ANTENNAS, heading).T
        steering = np.exp(2j * np.pi * CARRIER_HZ / 299_792_458 * paths) * 1500 / ranges
        heard = np.roll(np.array(waves).T, rng.integers(int(0.04 * IQ_RATE_HZ)), 0) @ steering
        scene.samples.append(0.01 * (heard + rng.normal(size=(count, 5, 2)) @ [1, 1j] / 2**0.5))
        scene.keys.append(
            {
                "array": ANTENNAS.tolist(),
                "position_m": centre.tolist(),
                "heading_deg": (heading + heading_error_deg * rng.normal()) % 360,
                "frequency": CARRIER_HZ,
                "sample_rate": IQ_RATE_HZ,
            }
        )
    return scene

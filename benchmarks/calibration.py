"""What calibration recovers: from known sources, and from the stream itself."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pyroomacoustics as pra
import soundfile
from numpy.typing import NDArray
from scipy.signal import lfilter

from rtfield import Graph, Source
from rtfield.array import Scene, direction
from rtfield.ready.inputs import add_self_calibration

from . import reference, rooms
from .accuracy import DATA
from .listening import si_sdr

RATE_HZ = 16_000
PHASE_DEG, GAIN_DB = 15.0, 2.0
SHAPES = [("ring", 6), ("ring", 4), ("ring", 8), ("scatter", 5), ("line", 6)]

Floats = NDArray[np.float64]


def talkers(seed: int, in_room: bool, seconds: float = 6.0) -> tuple[Floats, Floats, Floats]:
    """One to three talkers before 4 to 8 microphones, in diffuse noise or in a room.

    Returns the samples, the positions, and each talker's direct sound at the array's centre.
    """
    rng = np.random.default_rng([seed, in_room])
    shape, sensors = SHAPES[seed % len(SHAPES)]
    positions, count = rooms.layout(rng, shape, sensors, rng.uniform(0.065, 0.25)), 1 + seed % 3
    first, apart = (rng.uniform(25, 55), 50) if shape == "line" else (rng.uniform(0, 360), 100)
    aims = direction(
        first + apart * np.arange(count), rng.uniform(0, 20, count) * (shape != "line")
    )
    speeches, length = [rooms.speech(rng, seconds) for _ in aims], int(seconds * RATE_HZ)
    if in_room:
        size = rng.uniform([5, 4.5, 2.6], [8, 6.5, 3.2])
        centre = np.r_[size[:2] / 2 + rng.uniform(-0.4, 0.4, 2), rng.uniform(0.8, 1.3)]
        walls = pra.Material(pra.inverse_sabine(rng.uniform(0.2, 0.5), size)[0])
        places, heard = centre + aims * rng.uniform(1, 1.75, (count, 1)), []
        for order, microphones in ((15, centre + positions), (0, centre[None])):
            box = pra.ShoeBox(size, fs=RATE_HZ, materials=walls, max_order=order)
            for place, speech in zip(places, speeches, strict=True):
                box.add_source(place, signal=speech)
            box.add_microphone_array(microphones.T)
            heard.append(box.simulate(return_premix=True)[..., :length])
        samples, direct = heard[0].sum(axis=0).T, heard[1][:, 0]
    else:
        turns = np.fft.rfftfreq(length, 1 / RATE_HZ)[:, None, None] * (positions @ aims.T) / 343
        spectra = np.fft.rfft(speeches).T[:, None] * np.exp(2j * np.pi * turns)
        diffuse = Scene(positions, [], RATE_HZ, diffuse=1, seed=seed).read(length)
        noise = lfilter([1], [1, -0.9], diffuse, axis=0)
        noise *= 10 ** (-rng.uniform(0, 15) / 20) / noise.std()
        samples, direct = np.fft.irfft(spectra.sum(axis=2), axis=0) + noise, np.array(speeches)
    samples = samples / samples.std() + 10**-1.75 * rng.normal(size=samples.shape)
    return 0.03 * samples, positions, direct


def with_errors(samples: Floats, seed: int, delay_at_hz: float | None = None) -> Floats:
    """Each channel with errors of 15° and 2 dB rms; as a delay, if it is 15° at `delay_at_hz`.

    The mean phase is zero, since no method can know what all channels share.
    """
    gains, phases = np.random.default_rng([seed, 2]).normal(size=(2, samples.shape[1]))
    phases = np.radians(PHASE_DEG) * (phases - phases.mean()) / phases.std()
    frequencies = np.fft.rfftfreq(len(samples), 1 / RATE_HZ)[:, None]
    phases = phases * (frequencies / delay_at_hz if delay_at_hz else 1)
    factors = 10 ** (GAIN_DB * gains / 20) * np.exp(1j * phases)
    return np.fft.irfft(np.fft.rfft(samples, axis=0) * factors, axis=0)


def rtfield(*arguments: object) -> None:
    """Run a command."""
    command = [sys.executable, "-m", "rtfield", *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True)


def run(graph: Graph, learns: bool) -> tuple[tuple[Source, ...], str]:
    """A graph's summary, with `--self-calibrate` if it `learns`, and what that said."""
    if learns:
        add_self_calibration(graph)
    with graph.start(["tracks"]) as started:
        *_, last = started
    return last.seen, "; ".join(text for text in started.summary.warnings if "self_cal" in text)


def locate(settings: dict[str, Any], learns: bool, name: str = "locate") -> tuple[Any, str]:
    """`run` of a ready graph that locates."""
    graph = Graph.load(name, settings)
    graph.remove("image", "picture")
    return run(graph, learns)


def heard_db(samples: Floats, positions: Floats, direct: Floats, learns: bool) -> tuple[float, str]:
    """The talkers' mean SI-SDR, each in its best channel of `listen`; and what was corrected."""
    with tempfile.TemporaryDirectory() as folder:
        paths = {"input.path": Path(folder, "in.wav"), "output.path": Path(folder, "out.wav")}
        soundfile.write(paths["input.path"], samples, RATE_HZ, "FLOAT")
        _, said = run(Graph.load("listen", paths | {"input.array": positions}), learns)
        found = paths["output.path"].exists()
        outputs = soundfile.read(paths["output.path"], always_2d=True)[0] if found else samples
    return float(np.mean([max(si_sdr(out, one) for out in outputs.T) for one in direct])), said


def reference_scene(seed: int, errors: bool, learns: bool, count: int = 32) -> tuple[int, int, str]:
    """The sources found in one matrix of the reference scene, the ghosts, and the correction."""
    matrix, cosines, powers = reference.scene(seed, count)
    gains, phases = errors * np.random.default_rng([seed, 3]).normal(size=(2, len(matrix)))
    factors = 10 ** (GAIN_DB * gains / 20) * np.exp(1j * np.radians(PHASE_DEG) * phases)
    with tempfile.TemporaryDirectory() as folder:
        path, matrix = Path(folder, "scene.npz"), matrix * np.outer(factors, factors.conj())
        np.savez(path, covariance=matrix, frequency=1.0, snapshots=reference.SNAPSHOTS)
        source = {"input.path": path, "input.array": reference.positions(), "input.speed": 1}
        found, said = locate(source, learns, "sky")
    along = np.array([each.direction[0] for each in found])
    intervals = np.array([each.power_interval for each in found])
    return *reference.score(along, intervals, cosines, powers)[:2], said


def lofar_deg(folder: Path, known: int) -> list[float]:
    """The errors of Cas A, Cyg A and the Sun, with no table, calibrated on the first `known`."""
    truth, path = json.loads((folder / "truth.json").read_text()), next(folder.glob("*_xst.dat"))
    places = [Source(direction=each["direction"]) for each in truth["sources"]]
    aims = [x for s in places[:known] for x in ("--towards", s.azimuth_deg, s.elevation_deg)]
    with tempfile.TemporaryDirectory() as scratch:
        out, array, hz = Path(scratch, "gains.csv"), folder / "array.csv", truth["frequency_hz"]
        rtfield("calibrate", path, "--array", array, "--frequency", hz, "--out", out, *aims)
        source = {"type": "lofar_file", "path": path, "array": array, "frequency_hz": hz}
        settings = {f"input.{key}": value for key, value in (source | {"calibration": out}).items()}
        found = np.array([each.direction for each in locate(settings, False, "sky")[0][:3]])
    apart = [np.linalg.norm(found - place.direction, axis=1).min() for place in places]
    return np.degrees(apart).tolist()


def listening(seeds: range, in_room: bool) -> None:
    """Print each kind of error's loss of SI-SDR against a perfect array, without and with."""
    losses: dict[str, list[tuple[float, float]]] = {}
    for seed in seeds:
        samples, positions, direct = talkers(seed, in_room)
        perfect, _ = heard_db(samples, positions, direct, False)
        losses.setdefault("none", []).append(
            (0, perfect - heard_db(samples, positions, direct, True)[0])
        )
        for name, at_hz in {"phases": None, "delays, at 2 kHz": 2000.0}.items():
            spoiled = with_errors(samples, seed, at_hz)
            scores = (heard_db(spoiled, positions, direct, on)[0] for on in (False, True))
            losses.setdefault(name, []).append(tuple(perfect - score for score in scores))
    for name, pairs in losses.items():
        without, learned = np.transpose(pairs)
        print(
            f"listen {'in rooms' if in_room else 'in noise'}, errors {name}: {without.mean():.1f} "
            f"dB lost, and {learned.mean():.2f} self-calibrated; worst {learned.max():.1f}, "
            f"{(learned < 1).sum()} of {len(learned)} within 1 dB"
        )


def main() -> None:
    """Print every figure, from the seed given or from 100."""
    first = int(sys.argv[1]) if sys.argv[1:] else 100
    for errors, learns in ((False, False), (False, True), (True, False), (True, True)):
        scores = [reference_scene(seed, errors, learns)[:2] for seed in range(first, first + 10)]
        found, ghosts = np.sum(scores, axis=0)
        print(f"reference scene, {errors=}, {learns=}: {found} of 320 found, {ghosts} ghosts")
    for in_room in (False, True):
        listening(range(first, first + 15), in_room)
    for known in (1, 2, 3) if DATA.is_dir() else ():
        print(f"lofar, on {known} sources:", np.round(lofar_deg(DATA / "lofar", known), 2))


if __name__ == "__main__":
    main()

"""How well the defaults find sources: real recordings, simulated rooms, the reference scene."""

import json
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from numpy.typing import NDArray

from rtfield import Graph, Source, Sources

from . import reference, rooms

DATA = Path(os.environ.get("RTFIELD_DATA", Path(__file__).parents[2] / "shared" / "data"))
ESTICK = {"input.speed": 340, "fpca.grid": "plane:0.1,1.2,-0.1,1.0,0,56,56"}


def replay(settings: dict[str, Any], graph: str = "locate") -> tuple[list[Sources], list[str]]:
    """A ready graph's results and warnings. With `input.samples`, those are its input."""
    settings = dict(settings)
    samples = settings.pop("input.samples", None)
    loaded = Graph.load(graph, settings | ({} if samples is None else {"input.type": "push"}))
    loaded.remove("image", "picture")
    if samples is not None:
        loaded["input"].feed(samples)
    with loaded.start() as run:
        frames = [frame for frame in run if isinstance(frame, Sources)]
    return frames, list(run.summary.warnings)


def locate(
    path: Path, array: Any, settings: dict[str, Any] | None = None, graph: str = "locate"
) -> tuple[Source, ...]:
    """The summary of a ready graph."""
    frames, _ = replay({**(settings or {}), "input.path": path, "input.array": array}, graph)
    return frames[-1].seen


def _azimuths(sources: Iterable[Source]) -> NDArray[np.float64]:
    return np.array([source.azimuth_deg for source in sources])


def respeaker(folder: Path) -> tuple[int, int, int]:
    """Talkers, those found within 10°, and ghosts."""
    totals = np.zeros(3, int)
    for name, talkers in json.loads((folder / "truth.json").read_text()).items():
        truth = np.array([talker["azimuth_deg"] for talker in talkers])
        totals += (
            len(truth),
            *rooms.score(_azimuths(locate(folder / name, folder / "array.csv")), truth),
        )
    return tuple(totals.tolist())


def estick(folder: Path) -> list[float]:
    """Each loudspeaker's distance in metres from the nearest source, with the count given."""
    errors = []
    for name, speakers in json.loads((folder / "truth.json").read_text()).items():
        if name.startswith("mix"):
            found = locate(
                folder / name, folder / "array.csv", ESTICK | {"tracks.sources": len(speakers)}
            )
            places = np.array([source.position_m for source in found])
            errors += [
                float(np.linalg.norm(places - s["position_m"], axis=1).min()) for s in speakers
            ]
    return errors


def lofar(folder: Path) -> dict[str, float]:
    """Degrees from Cas A, Cyg A and the Sun to the first, second and third source."""
    truth = json.loads((folder / "truth.json").read_text())
    settings = {
        "input.type": "lofar_file",
        "input.frequency_hz": truth["frequency_hz"],
        "input.calibration": next(folder.glob("CalTable*")),
    }
    found = locate(next(folder.glob("*_xst.dat")), folder / "array.csv", settings, "sky")
    return {
        known["name"]: float(
            np.degrees(np.linalg.norm(np.subtract(source.direction, known["direction"])))
        )
        for known, source in zip(truth["sources"], found[:3], strict=True)
    }


def tart(folder: Path) -> list[float]:
    """Degrees from each source, strongest first, to the nearest catalogued satellite."""
    known = [
        each["direction"] for each in json.loads((folder / "truth.json").read_text())["sources"]
    ]
    found = locate(folder / "visibilities.json", None, {"input.type": "tart_file"}, "sky")
    cosines = np.array([source.direction for source in found]) @ np.transpose(known)
    return np.degrees(np.arccos(np.minimum(cosines.max(axis=1), 1))).tolist()


def in_rooms(seeds: range, scratch: Path) -> tuple[int, int, int, int]:
    """Talkers, those found, ghosts, and those that NormMUSIC finds when told the count."""
    totals = np.zeros(4, int)
    for room in map(rooms.room, seeds):
        soundfile.write(scratch / "room.wav", room.samples, rooms.RATE_HZ, "FLOAT")
        ours = rooms.score(
            _azimuths(locate(scratch / "room.wav", room.positions)), room.azimuths_deg
        )
        totals += (
            len(room.azimuths_deg),
            *ours,
            rooms.score(rooms.normmusic(room), room.azimuths_deg)[0],
        )
    return tuple(totals.tolist())


def reference_scenes(seeds: range, scratch: Path, noise: float = 1.0) -> tuple[int, int, int]:
    """Of 32 sources a scene: those found, ghosts, and intervals that hold the true power."""
    totals = np.zeros(3, int)
    for seed in seeds:
        matrix, cosines, powers = reference.scene(seed, 32, noise)
        np.savez(
            scratch / "scene.npz",
            covariance=matrix[None],
            frequency=1.0,
            snapshots=reference.SNAPSHOTS,
        )
        found = locate(scratch / "scene.npz", reference.positions(), {"input.speed": 1}, "sky")
        along, intervals = (
            np.array([s.direction[0] for s in found]),
            np.array([s.power_interval for s in found]),
        )
        totals += reference.score(along, intervals, cosines, powers)
    return tuple(totals.tolist())


def main() -> None:
    """Print every figure."""
    if DATA.is_dir():
        print("respeaker: {} talkers, {} found, {} ghosts".format(*respeaker(DATA / "respeaker")))
        errors = np.array(estick(DATA / "estick"))
        print(
            f"estick: {(errors < 0.15).sum()} of {len(errors)} within 15 cm, "
            f"median {100 * np.median(errors):.1f} cm"
        )
        print(
            "lofar:",
            ", ".join(f"{name} {error:.2f}°" for name, error in lofar(DATA / "lofar").items()),
        )
        print("tart:", ", ".join(f"{error:.1f}°" for error in tart(DATA / "tart")))
    with tempfile.TemporaryDirectory() as name:
        figures = in_rooms(range(200, 288), Path(name))
        print("88 rooms: {} talkers, {} found, {} ghosts; NormMUSIC found {}".format(*figures))
        for noise_db in (0, 6.67):
            found, ghosts, held = reference_scenes(range(50), Path(name), 10 ** (noise_db / 10))
            print(
                f"50 reference scenes, noise +{noise_db} dB: "
                f"{found / 1600:.1%} found, {ghosts} ghosts, {held / found:.1%} held"
            )


if __name__ == "__main__":
    main()

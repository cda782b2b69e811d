"""The defaults on real recordings that are not of talkers before a small, well-known array."""

import json
import time
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from scipy.signal import fftconvolve

from rtfield import Sources
from rtfield.array import direction

from . import rooms
from .accuracy import DATA, replay


def _truth(folder: Path) -> Any:
    return json.loads((folder / "truth.json").read_text())


def _degrees(one: Any, other: Any) -> float:
    return float(np.degrees(np.arccos(min(np.dot(one, other), 1))))


def aira(folder: Path) -> tuple[int, int, int, int]:
    """Talkers, those found within 10°, ghosts, and the files that draw a warning of the size."""
    totals = np.zeros(4, int)
    for name, truth in _truth(folder).items():
        frames, said = replay({"input.path": folder / name, "input.array": folder / truth["array"]})
        azimuths = np.array([source.azimuth_deg for source in frames[-1].seen])
        found, ghosts = rooms.score(azimuths, np.array(truth["azimuth_deg"]))
        warned = any("larger than its file says" in text for text in said)
        totals += len(truth["azimuth_deg"]), found, ghosts, warned
    return tuple(totals.tolist())


def airfoil(folder: Path, centre_hz: float) -> list[float]:
    """Metres from each peak of delay-and-sum to the nearest source, in one third octave."""
    truth = _truth(folder)
    frames, _ = replay(
        {
            "input.type": "hdf5_file",
            "input.path": folder / "example_data.h5",
            "input.array": folder / "array_56.xml",
            "input.speed": truth["speed"],
            "fpca.grid": truth["grid"],
            "stft.band_hz": (centre_hz / 2 ** (1 / 6), centre_hz * 2 ** (1 / 6)),
        }
    )
    places = np.array([source.position_m[:2] for source in frames[-1].seen])
    return [np.linalg.norm(places - peak, axis=1).min() for peak in truth["delay_and_sum_peaks_m"]]


def sphere(folder: Path) -> tuple[int, list[float]]:
    """The sources listed, and degrees to the nearest from each loudspeaker, with its own noise."""
    truth, rng, heard = _truth(folder), np.random.default_rng(1), 0
    for name in truth["azimuth_deg"]:
        responses, rate_hz = soundfile.read(folder / name)
        heard = heard + fftconvolve(rng.normal(size=(rate_hz // 2, 1)), responses, axes=0)
    source = {"samples": 0.05 * heard / np.std(heard), "rate_hz": rate_hz, "speed": truth["speed"]}
    source["array"] = folder / "array.csv"
    seen = replay({f"input.{key}": value for key, value in source.items()})[0][-1].seen
    aims = direction(list(truth["azimuth_deg"].values()))
    return len(seen), [min(_degrees(aim, each.direction) for each in seen) for aim in aims]


def earthquake(folder: Path) -> tuple[float, list[str]]:
    """Degrees from the first source to the P wave, and the warnings."""
    truth = _truth(folder)
    source = {"input.path": folder / "p.wav", "input.array": folder / "array.csv"}
    frames, said = replay(source | {"input.speed": 5800})
    aim = direction(truth["azimuth_deg"], truth["elevation_deg_at_5800"])
    return _degrees(aim, frames[-1].seen[0].direction), said


def infrasound(folder: Path, band_hz: tuple[float, float] | None) -> tuple[list[float], list[str]]:
    """Each source's degrees of azimuth from the volcano, and the warnings."""
    truth, (samples, rate_hz) = _truth(folder), soundfile.read(folder / "adak.wav")
    samples[:, truth["reversed_channel"]] *= -1
    source = {"samples": samples, "rate_hz": rate_hz, "array": folder / "array.csv"}
    settings = {f"input.{key}": value for key, value in source.items()}
    frames, said = replay(settings | {"stft.band_hz": band_hz})
    apart = [source.azimuth_deg - truth["azimuth_deg"] for source in frames[-1].seen]
    return [abs((each + 180) % 360 - 180) for each in apart], said


def room(folder: Path) -> tuple[list[float], list[str]]:
    """Each source's metres from a loudspeaker that plays 11 s of speech, and the warnings."""
    truth, (responses, rate_hz) = _truth(folder), soundfile.read(folder / "rir.wav")
    sentences = sorted((folder.parent / "speech").glob("aew*.wav"))
    speech = np.concatenate([soundfile.read(path)[0] for path in sentences])
    heard = fftconvolve(speech[:, None], responses, axes=0)
    source = {"samples": 0.05 * heard / heard.std(), "rate_hz": rate_hz, "speed": truth["speed"]}
    source["array"] = folder / "array.csv"
    (width, depth, _), place = truth["room_m"], truth["position_m"]
    plane = {"fpca.grid": f"plane:0,{width},0,{depth},{place[2]},58,61"}
    frames, said = replay({f"input.{key}": value for key, value in source.items()} | plane)
    return [np.linalg.norm(np.subtract(each.position_m, place)) for each in frames[-1].seen], said


def looped(folder: Path) -> list[Sources]:
    """Half a minute of one recording of three talkers, again and again."""
    samples, rate_hz = soundfile.read(folder / "3src_250cm_1c784c00.wav")
    samples = np.tile(samples, (6, 1))[: 30 * rate_hz]
    source = {"samples": samples, "rate_hz": rate_hz, "array": folder / "array.csv"}
    return replay({f"input.{key}": value for key, value in source.items()})[0]


def main() -> None:
    """Print every figure."""
    if not DATA.is_dir():
        return
    print("aira: {} talkers, {} found, {} ghosts, {} warnings".format(*aira(DATA / "aira")))
    for centre_hz in (2000, 4000, 8000):
        print(f"airfoil at {centre_hz} Hz:", np.round(airfoil(DATA / "airfoil", centre_hz), 3), "m")
    count, angles = sphere(DATA / "sphere")
    print(f"sphere: {count} sources,", np.round(angles, 1), "°")
    print(f"earthquake: {earthquake(DATA / 'earthquake')[0]:.1f}°")
    for band_hz in (None, (0.5, 2)):
        print(
            f"infrasound, band {band_hz}:", np.round(infrasound(DATA / "infrasound", band_hz)[0], 1)
        )
    began, (distances, _) = time.process_time(), room(DATA / "room")
    print("room:", np.round(distances, 3), f"m, in {time.process_time() - began:.1f} s of CPU")
    frames = looped(DATA / "respeaker")
    ids = {source.id for frame in frames for source in frame.sources}
    print(f"loop: {[round(s.azimuth_deg) for s in frames[-1].seen]}; {len(ids)} ids in the stream")


if __name__ == "__main__":
    main()

"""Interference added to real and simulated stations, and scenes in which nothing may be nulled.

Run it with `python -m benchmarks.interference`.
"""

import json
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from rtfield import blocks, hardware
from rtfield.array import SPEED_OF_LIGHT, direction
from rtfield.flow import Covariances
from rtfield.testing import run_block

from .accuracy import DATA

RS509 = 53.4089, 6.7853


@dataclass(frozen=True)
class Station:
    """A matrix, the `sources` (n, 3) that must be found `within_deg`, and the brightest's power."""

    frame: Covariances
    sources: np.ndarray
    power: float
    within_deg: float

    def wavefront(self, towards, range_m=np.inf):
        """The response to a source in a direction; a near one has the mean power of a far one."""
        offsets = self.frame.positions - self.frame.positions.mean(axis=0)
        wavenumber = 2 * np.pi * self.frame.frequencies_hz[0] / self.frame.speed
        if np.isinf(range_m):
            return np.exp(1j * wavenumber * offsets @ towards)
        ranges = np.linalg.norm(offsets - range_m * towards, axis=1)
        return np.exp(-1j * wavenumber * ranges) / ranges / np.sqrt(np.mean(ranges**-2.0))

    def plus(self, wavefront, db):
        """With one more signal, `db` over the brightest source. What was zero stays so."""
        added = self.power * 10 ** (db / 10) * np.outer(wavefront, wavefront.conj())
        return self.holding(self.frame.data + added * (self.frame.data != 0))

    def holding(self, data, **fields):
        """With another matrix."""
        return replace(self, frame=Covariances.following(self.frame, data=data, **fields))

    def levels(self, null=True, **settings):
        """The output of `fpca`, as the sky's graph sets it, and its warnings."""
        block, said = blocks.Fpca(diagonal=False, null_interference=null, **settings), []
        block.warn = said.append
        return run_block(block, [self.frame]), said

    def errors_deg(self, null=True):
        """From each source to the nearest that is found, and `fpca`'s warnings."""
        levels, said = self.levels(null)
        block = blocks.Localise()
        block.warn = lambda message: None
        found = [each.direction for each in run_block(block, levels)[0].sources] or [(0, 0, -1)]
        cosines = (self.sources @ np.transpose(found)).max(axis=1)
        return np.degrees(np.arccos(np.minimum(cosines, 1))), said


def _truth(folder):
    known = json.loads((folder / "truth.json").read_text())["sources"]
    return np.array([each["direction"] for each in known])


def lofar(folder: Path) -> Station:
    """RS509, with Cas A, Cyg A and the Sun."""
    source = hardware.LofarFile(
        path=next(folder.glob("*_xst.dat")),
        array=folder / "array.csv",
        frequency_hz=68_359_375,
        calibration=next(folder.glob("CalTable*")),
        site=RS509,
    )
    return Station(run_block(source)[0], _truth(folder), 10**5.29, 1.0)


def tart(folder: Path) -> Station:
    """TART, with the satellites nearest to the first three sources of its clean matrix."""
    frame = run_block(hardware.TartFile(path=folder / "visibilities.json"))[0]
    station = Station(frame, _truth(folder), 0.0, 3.0)
    found = run_block(blocks.Localise(), station.levels()[0])[0].sources[:3]
    nearest = (np.array([each.direction for each in found]) @ station.sources.T).argmax(axis=1)
    return replace(station, sources=station.sources[nearest], power=found[0].power)


def simulated(rng, antennas=32, powers=(0.02, 0.012, 0.006), frequency_hz=60e6) -> Station:
    """A random station 60 m across, whose antennas differ in noise."""
    radii, angles = 30 * np.sqrt(rng.random(antennas)), rng.uniform(0, 360, antennas)
    azimuths = rng.uniform(0, 360) + np.linspace(0, 360, len(powers), endpoint=False)
    sources = direction(azimuths, rng.uniform(30, 75, len(powers))).reshape(-1, 3)
    frame = Covariances(
        data=np.empty(0),
        snapshots=1e5,
        time=0.5,
        positions=radii[:, None] * direction(angles),
        speed=SPEED_OF_LIGHT,
        frequencies_hz=np.array([frequency_hz]),
        site=RS509,
        heading_deg=90.0,
    )
    station = Station(frame, sources, 0.02, 1.0)
    fronts = np.reshape([station.wavefront(each) for each in sources], (-1, antennas))
    exact = (fronts.T * powers) @ fronts.conj() + np.diag(rng.uniform(0.6, 1.5, antennas))
    root, noise = np.linalg.cholesky(exact), random_response(rng, (antennas, antennas))
    scatter = root @ (noise + noise.conj().T) @ root.conj().T / np.sqrt(2 * frame.snapshots)
    return station.holding((exact + scatter)[None])


def random_response(rng, shape):
    """Complex Gaussian numbers of unit power."""
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def interfered(station, rng, kind, db):
    """With an interferer at a range in metres, or "two", or a "scattered" one."""
    if kind == "scattered":
        return station.plus(random_response(rng, len(station.frame.positions)), db)
    if kind == "two":
        first = interfered(station, rng, rng.uniform(50, 500), db)
        second = "scattered" if rng.random() < 0.5 else rng.uniform(50, 500)
        return interfered(first, rng, second, db - rng.uniform(0, 6))
    towards = direction(rng.uniform(0, 360), np.degrees(np.arcsin(rng.uniform(0, 20) / kind)))
    return station.plus(station.wavefront(towards, kind), db)


def with_gain_errors(station, rng, spread_rad):
    """With each antenna's phase off by this much, and its size by a fifth of that."""
    errors = spread_rad * rng.normal(size=(2, len(station.frame.positions)))
    gains = np.exp(1j * errors[0] + errors[1].clip(-2, 2) / 5)
    return station.holding(station.frame.data * np.outer(gains, gains.conj()))


def innocent(station, rng):
    """Scenes by name, in which all is real."""
    db, azimuth, elevation = rng.uniform(5, 40), rng.uniform(0, 360), rng.uniform(8, 90)
    sun = station.wavefront(direction(azimuth, elevation))
    other = station.wavefront(direction(rng.uniform(0, 360), rng.uniform(15, 90)))
    bright, disc = station.plus(sun, db), station
    for offset in rng.normal(size=(30, 2)) * rng.uniform(0.3, 5):
        towards = direction(azimuth + offset[0], max(elevation, 25) + offset[1])
        disc = disc.plus(station.wavefront(towards), db - 15)
    # A band across the sky with a bulge, as the Milky Way is.
    bulge = direction(azimuth, rng.uniform(10, 90))
    pole = np.cross(bulge, rng.normal(size=3))
    places = direction(rng.uniform(0, 360, 3000), np.degrees(np.arcsin(rng.random(3000))))
    across = places @ pole / np.linalg.norm(pole) / rng.uniform(0.05, 0.4)
    glow = np.exp(-(across**2) + rng.uniform(0, 20) * (places @ bulge - 1))
    fronts = np.array([station.wavefront(each) for each in places])
    band = (fronts.T * glow / glow.sum()) @ fronts.conj() * station.power * 10 ** (db / 10)
    return {
        "a Milky Way": station.holding(station.frame.data + band * (station.frame.data != 0)),
        "as it is": station,
        "a bright Sun": bright,
        "two bright sources": bright.plus(other, db),
        "a bright extended source": disc,
        "a source by two paths": station.plus(sun + other * rng.uniform(0.5, 1), db),
        "a Sun, phases off by 10 to 60°": with_gain_errors(bright, rng, rng.uniform(0.17, 1.05)),
        "a Sun, uncalibrated": with_gain_errors(bright, rng, 10.0),
    }


def main(trials: int = 3, seed: int = 200) -> None:
    """Print how often all sources remain, and how often something real is nulled."""
    rng = np.random.default_rng(seed)
    real = lofar(DATA / "lofar"), tart(DATA / "tart")
    makers = {"LOFAR": lambda: real[0], "TART": lambda: real[1]}
    makers["simulated"] = lambda: simulated(
        rng, int(rng.choice([24, 48, 96])), frequency_hz=rng.uniform(25e6, 80e6)
    )
    strengths = 5, 10, 20, 30, 40
    for name, make in makers.items():
        print(f"{name}: all three sources remain, of {trials}, at {strengths} dB")
        for kind in (30, 180, 1000, 5000, "two", "scattered"):
            kept = dict.fromkeys(strengths, 0)
            for db, _ in product(strengths, range(trials)):
                station = interfered(make(), rng, kind, db)
                kept[db] += int(station.errors_deg()[0].max() < station.within_deg)
            print(f"  {kind!s:10}", *kept.values(), flush=True)
        nulled: dict[str, int] = {}
        for _ in range(5 * trials):
            for scene, station in innocent(make(), rng).items():
                nulled[scene] = nulled.get(scene, 0) + bool(station.levels()[1])
        print(f"  nulled wrongly, of {5 * trials}:", nulled)


if __name__ == "__main__":
    main()

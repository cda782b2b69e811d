"""Photon counts: accuracy on the reference scene and on Fermi's, and what a result costs."""

import json
import tempfile
import time
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage, spatial
from threadpoolctl import threadpool_limits

from rtfield._types import Array
from rtfield.fields.photons import Decomposer, Estimate, Flat, SimulatedSky, gaussian_psf
from rtfield.fields.photons.decomposer import Method

from .accuracy import DATA
from .measure import RTFIELD, measure

PSF = gaussian_psf(2)[1:-1, 1:-1]
METHODS: tuple[Method, ...] = ("mixed", "map", "gibbs")


def reference(seed: int, side: int = 320) -> SimulatedSky:
    """Selig and Enßlin's scene, made without the package's own transforms."""
    rng, k = np.random.default_rng(seed), np.fft.fftfreq(side, 0.1)
    white = np.fft.fft2(rng.normal(size=(side, side)))
    s = np.fft.ifft2(white * (1 + np.hypot(k, k[:, None])) ** -3.5).real
    diffuse, along = 3 * np.exp(0.6 * (s - s.mean()) / s.std()), np.arange(side) / side
    exposure = 1 + 0.4 * np.outer(np.sin(7 * along + seed), np.cos(5 * along))
    count = round(200 * (side / 320) ** 2)
    positions = rng.uniform(0, side - 1, (count, 2))
    fluxes = np.minimum(20 / rng.random(count) ** 2, 1e5)
    spots = np.exp2(-np.minimum((np.arange(side) - positions[..., None]) ** 2, 99))
    spots /= np.sqrt(np.pi / np.log(2))
    smooth = rng.poisson(exposure * ndimage.convolve(diffuse, PSF / PSF.sum(), mode="wrap"))
    sharp = rng.poisson(exposure * ((spots[:, 0].T * fluxes) @ spots[:, 1]))
    return SimulatedSky(smooth + sharp, exposure, diffuse, positions, fluxes, smooth)


@dataclass
class Score:
    """Shares, but for `error` and the spectrum's ratios."""

    found: float
    """Of the sources above 50 counts, within a pixel."""
    false: float
    """Of the catalogue, with no source within 2 pixels."""
    error: float
    """The diffuse flux's L1 error, over that of the best smoothing of the sky without sources."""
    least_ratio: float
    greatest_ratio: float
    """Of the spectrum to the field's own band powers, up to 0.04 cycles a pixel."""
    diffuse_covered: float
    sources_covered: float


def matches(scene: SimulatedSky, result: Estimate, least: float = 50) -> tuple[float, float]:
    """The shares that are found, and false."""
    listed = result.catalogue.positions
    found = spatial.KDTree(listed).query(scene.positions[scene.fluxes > least])[0] <= 1
    return float(found.mean()), float((spatial.KDTree(scene.positions).query(listed)[0] > 2).mean())


def score(scene: SimulatedSky, result: Estimate) -> Score:
    """Of a square scene."""
    truth, listed, side = scene.diffuse, result.catalogue, len(scene.diffuse)
    smoothed = (
        ndimage.gaussian_filter(scene.smooth_counts * 1.0, sigma)
        / ndimage.gaussian_filter(scene.exposure, sigma)
        for sigma in np.arange(1, 5, 0.25)
    )
    best, missed = min(np.abs(s - truth).sum() for s in smoothed), np.abs(result.diffuse - truth)
    k = np.fft.fftfreq(side, 1 / side)
    bands, orders = np.hypot(k, k[:, None]).round(), np.arange(1, int(0.04 * side + 1.5))
    own = ndimage.mean(np.abs(np.fft.fft2(np.log(truth), norm="ortho")) ** 2, bands, orders)
    logs = np.interp(np.log(orders / side), np.log(result.wavenumbers), np.log(result.power))
    apart, nearest = spatial.KDTree(scene.positions).query(listed.positions)
    wrong = np.abs(listed.fluxes - scene.fluxes[nearest]) * listed.counts / listed.fluxes
    return Score(
        *matches(scene, result),
        missed.sum() / best,
        (np.exp(logs) / own).min(),
        (np.exp(logs) / own).max(),
        (missed < 1.96 * result.diffuse_sigma).mean(),
        (wrong < 1.96 * listed.counts_sigmas)[apart <= 1].mean(),
    )


def decomposed(scene: SimulatedSky, method: Method = "mixed") -> Estimate:
    """With the defaults."""
    return Decomposer(Flat(scene.counts.shape, PSF), method).update(scene.counts, scene.exposure)


def accuracy(seeds: range = range(200, 210)) -> None:
    """Each figure's mean and range."""
    for method in METHODS:
        scores = [score(scene, decomposed(scene, method)) for scene in map(reference, seeds)]
        for name in (field.name for field in fields(Score)):
            each = np.array([getattr(one, name) for one in scores])
            print(f"{method}, {name}: {each.mean():.3f} ({each.min():.3f} to {each.max():.3f})")


def fermi_command(name: str) -> list[Any]:
    """Its arguments for `counts` or for `events`."""
    path = (DATA / "fermi" / "{}.fits.gz").as_posix().format
    return ["photons", path(name), "--psf", path("psf"), "--exposure", path("exposure"), "--json"]


def places(sources: list[dict[str, Any]]) -> Array:
    """Their x and y."""
    return np.array([(source["x"], source["y"]) for source in sources])


def catalogued(sources: list[dict[str, Any]]) -> int:
    """How many of Fermi's point sources lie within 2 pixels of the first 20 of these."""
    truth = json.loads((DATA / "fermi" / "truth.json").read_text())["sources"]
    points = places([source for source in truth if not source["extended"]])
    return int((spatial.KDTree(places(sources[:20])).query(points)[0] <= 2).sum())


def fermi() -> None:
    """As an image, and as events."""
    for name in ("counts", "events"):
        sources = measure(*RTFIELD, *fermi_command(name)).lines[-1]["sources"]
        print(f"Fermi {name}: {catalogued(sources)} of 19, among {len(sources)} listed", flush=True)


def speed() -> None:
    """Whole commands; then an update with 2 % more counts; then ten times the pixels."""
    scene = reference(200)
    with tempfile.TemporaryDirectory() as folder:
        for name, image in {"c": scene.counts, "e": scene.exposure, "p": PSF}.items():
            np.save(Path(folder) / name, image)
        files = f"{folder}/c.npy", "--exposure", f"{folder}/e.npy", "--psf", f"{folder}/p.npy"
        for method in METHODS:
            cost = measure(*RTFIELD, "photons", *files, "--method", method, "--json")
            print(f"{method}: {cost.cpu_s:.1f} s of CPU, {cost.memory_mb:.0f} MB", flush=True)

    def timed(decomposer: Decomposer, counts: Array, exposure: Array) -> float:
        began = time.process_time()
        decomposer.update(counts, exposure)
        return time.process_time() - began

    shares, rng = np.linspace(0.9, 1, 6), np.random.default_rng(0)
    parts = rng.multinomial(scene.counts, np.diff(shares, prepend=0)).cumsum(axis=-1)
    warm = Decomposer(Flat(scene.counts.shape, PSF))
    cold_s, *warm_s = (timed(warm, parts[..., n], scene.exposure * s) for n, s in enumerate(shares))
    print(f"a warm update is {cold_s / np.mean(warm_s):.1f} times as fast as a cold one")
    small_s, large_s = (
        np.mean([timed(Decomposer(Flat(s.counts.shape, PSF)), s.counts, s.exposure) for s in some])
        for some in ([reference(seed) for seed in range(200, 204)], [reference(200, 1012)])
    )
    print(f"ten times the pixels take {large_s / small_s:.1f} times as long")


if __name__ == "__main__":
    with threadpool_limits(1):
        speed()
        accuracy()
        fermi()

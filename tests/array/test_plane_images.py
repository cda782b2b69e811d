"""The default image on a plane: no glow at its edges or by the sensors."""

import numpy as np
import pytest

from rtfield.array import Covariance, FunctionalPca, Grid, Imager, Steering, gram
from rtfield.array.imaging.imager import intensity
from rtfield.array.imaging.plane_imager import PlaneImager
from rtfield.blocks import Intensity
from tests.support.helpers import frames_of, ring, simulating

LINE = np.outer(np.linspace(0, 0.9, 16), [0, 1, 0])
CASES = {
    "by the sensors": (LINE, "plane:0,1.2,0,1,0,49,41", (0.8, 0.7, 0), (500, 3000)),
    "at the edges": (
        ring(16, 0.2),
        "plane:-0.3,0.3,-0.3,0.3,0.7,41,41",
        (0.12, 0, 0.7),
        (600, 1500),
    ),
}


def levels_of(steering, grid, place, load=1.0, noise=0.0):
    vectors = steering(np.array([place]))
    matrices = vectors.mT @ vectors.conj() + noise * np.eye(vectors.shape[-1])
    fpca = FunctionalPca(gram(steering, grid), 16, energy=1, load=load)
    return matrices, fpca.update(Covariance(matrices, 100))


def miss_m(image, grid, place):
    return np.linalg.norm(grid.points[image.argmax()] - place)


@pytest.mark.parametrize("load", [1.0, 0.01])
@pytest.mark.parametrize("case", CASES)
def test_a_lone_source_peaks_at_its_place(case, load):
    positions, text, place, band = CASES[case]
    steering, grid = Steering.of(positions, np.linspace(*band, 30), near=True), Grid.parse(text)
    _, levels = levels_of(steering, grid, place, load)
    image = PlaneImager(steering, grid, load, steering.wavelengths).intensity(levels)
    assert miss_m(image, grid, place) < 0.016
    if load == 1:
        assert miss_m(Imager(steering, grid).intensity(levels), grid, place) > 0.025


@pytest.mark.parametrize(("load", "noise"), [(1.0, 0.1), (1e-4, 10.0)], ids=["usual", "cancelling"])
@pytest.mark.parametrize("case", CASES)
def test_it_equals_dense_inverses(case, load, noise):
    positions, text, place, _ = CASES[case]
    steering, grid = Steering.of(positions, [500, 1000, 1500], near=True), Grid.parse(text)
    matrices, levels = levels_of(steering, grid, place, load, noise)
    plain = 0
    for a, matrix, metric in zip(
        steering(grid.points), matrices, gram(steering, grid), strict=True
    ):
        inverse = np.linalg.inv(metric + load * np.trace(metric) / 16 * np.eye(16))
        bare, height = (
            ((a.conj() @ form) * a).sum(axis=1).real
            for form in (inverse @ matrix @ inverse, inverse)
        )
        plain += bare / height * np.trace(inverse @ metric).real / grid.areas.sum()
    image = PlaneImager(steering, grid, load, steering.wavelengths).intensity(levels)
    np.testing.assert_allclose(image.ravel(), plain, atol=5e-3 * plain.max())


def test_a_plane_that_grazes_a_sensor_does_not_ring():
    positions = np.random.default_rng(0).uniform([1, 1, 1], [4, 4, 1.4], (8, 3))
    steering = Steering.of(positions, np.linspace(200, 400, 5), near=True)
    grid = Grid.parse(f"plane:0,6,0,6,{positions[:, 2].max()},61,61")
    _, levels = levels_of(steering, grid, (2, 4.5, grid.z))
    exact = intensity(levels, steering, grid.points)
    image = Imager(steering, grid).intensity(levels).ravel()
    assert np.abs(image - exact).max() < 2e-3 * exact.max()


def test_shards_add_up_to_the_same_image():
    positions, text, place, band = CASES["by the sensors"]
    frequencies, grid = np.linspace(*band, 30), Grid.parse(text)

    def image(part):
        steering = Steering.of(positions, frequencies[part], near=True)
        imager = PlaneImager(steering, grid, 1.0, 343 / frequencies)
        return imager.intensity(levels_of(steering, grid, place)[1])

    whole = image(slice(None))
    for parts in (np.s_[:11, 11:], np.s_[::2, 1::2]):
        np.testing.assert_allclose(sum(map(image, parts)), whole, atol=3e-3 * whole.max())


@pytest.mark.parametrize("filter", ["none", "single-scale"])
def test_the_graph_s_image_does_not_glow(filter):
    place, text = (0.8, 0.7, 0), "plane:0,1.2,0,1,0,13,11"
    settings = {"fpca.grid": text, "stft.band_hz": (2000, 2200)}
    graph = simulating(LINE.tolist(), [{"position_m": place}], settings, seconds=0.3)
    graph.add("image", Intensity(filter=filter), "fpca")
    assert miss_m(frames_of(graph, "image")[-1].data, Grid.parse(text), place) < 0.01

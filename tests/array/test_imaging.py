"""Images, against their formulas."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rtfield import InputError
from rtfield.array import (
    Beamformer,
    Covariance,
    FunctionalPca,
    Grid,
    Imager,
    Layout,
    Steering,
    covariance_kernel,
    direction,
    eigenfunctions,
    gram,
    least_squares_field,
    point_spread,
)
from rtfield.array.imaging.baselines import BaselineBeams
from rtfield.array.imaging.graph_filter import elbow, multi_scale_filter, single_scale_filter
from rtfield.array.imaging.imager import intensity
from tests.support.helpers import gaussian, ring

POSITIONS = np.random.default_rng(0).uniform(-0.15, 0.15, (10, 3)) * [1, 1, 0.2]
GRIDS = ["circle", "hemisphere:90,31", "sphere:60,41", "plane:-0.2,0.2,-0.2,0.3,0.3,64,50",
         "plane:-0.3,0.3,-0.3,0.3,0,60,60"]  # fmt: skip


def random_levels(steering, grid, sensors=10, **options):
    rows = gaussian(np.random.default_rng(1), len(steering.wavelengths), 30, sensors)
    covariance = Covariance(Covariance(rows, 30, factored=True).matrices, 30)
    return covariance, FunctionalPca(gram(steering, grid), **options).update(covariance)


def test_steering_signs():
    pair = [[0, 0, 0], [0.25, 0, 0]]
    far = Steering.of(pair, 1, speed=1)(direction([0]))[0, 0]
    assert far[1] / far[0] == pytest.approx(1j)  # the nearer sensor leads
    near = Steering.of(pair, 1, speed=1, near=True)(np.array([[1.25, 0, 0]]))[0, 0]
    assert near[1] / near[0] == pytest.approx(1.25j)


@pytest.mark.parametrize("name", GRIDS)
@pytest.mark.parametrize(
    "frequencies", [np.arange(300, 8000, 250), [900, 1000, 5000]], ids=["even", "uneven"]
)
def test_the_tuned_image_is_the_plain_one(name, frequencies):
    grid = Grid.parse(name)
    steering = Steering.of(POSITIONS, frequencies, near=grid.near)
    _, levels = random_levels(steering, grid, levels=4)
    imager, plain = (
        Imager(steering, grid),
        intensity(levels, steering, grid.points).reshape(grid.shape),
    )
    np.testing.assert_allclose(imager.intensity(levels), plain, atol=3e-3 * plain.max())
    second = levels.values[:, 1] @ np.abs(eigenfunctions(levels, steering, grid.points)[:, 1]) ** 2
    np.testing.assert_allclose(
        imager.energy_levels(levels, 3)[1].ravel(), second, atol=3e-3 * second.max()
    )


@pytest.mark.parametrize("name", ["hemisphere:180,61", "sphere:120,91"])
@pytest.mark.parametrize(
    ("size", "tilt_deg"), [([3, 3, 0], 0), ([3, 2, 0.02], 0), ([3, 1, 0.005], 70), ([4, 0, 0], 20)]
)
def test_the_image_from_baselines_is_the_plain_one(name, size, tilt_deg):
    turn = Rotation.from_euler("yz", [tilt_deg, 30], degrees=True)
    positions = turn.apply(np.random.default_rng(5).uniform(-1, 1, (30, 3)) * size)
    steering, grid = Steering.of(positions, 1, speed=1), Grid.parse(name)
    vectors = steering(direction([0, 130], [0, 50]))[0] + gaussian(np.random.default_rng(6), 2, 30)
    images = BaselineBeams(steering, grid.points)(vectors, np.arange(2), 2)
    plain = np.abs(vectors @ steering(grid.points)[0].conj().T) ** 2
    np.testing.assert_allclose(images, plain, atol=2e-3 * plain.max())


@pytest.mark.parametrize("load", [1, 1e-3])
@pytest.mark.parametrize("size", [[3, 3, 0], [0.7, 0.7, 0], [4, 0, 0]])
def test_one_band_of_many_sensors_is_imaged_right_however_its_terms_cancel(size, load):
    positions = np.random.default_rng(5).uniform(-1, 1, (30, 3)) * size
    steering, grid = Steering.of(positions, 1, speed=1), Grid.parse("hemisphere:180,61")
    assert BaselineBeams.suits(steering, len(grid.points))
    _, levels = random_levels(steering, grid, sensors=30, levels=30, energy=1, load=load)
    plain = intensity(levels, steering, grid.points)
    image = Imager(steering, grid).intensity(levels).ravel()
    np.testing.assert_allclose(image, plain, atol=3e-3 * plain.max())


@pytest.mark.parametrize("weighted", [False, True])
def test_all_levels_give_the_least_squares_image_and_kernel(weighted):
    weights = gaussian(np.random.default_rng(2), 10, 6) if weighted else None
    steering, grid = Steering.of(POSITIONS, 3000, weights=weights), Grid.parse("sphere:20,11")
    covariance, levels = random_levels(
        steering, grid, 6 if weighted else 10, levels=10, energy=1, load=0
    )
    solved = np.linalg.solve(gram(steering, grid)[0], steering(grid.points)[0].T)
    kernel = solved.conj().T @ covariance.matrices[0] @ solved
    np.testing.assert_allclose(
        covariance_kernel(levels, steering, grid.points)[0], kernel, atol=1e-9
    )
    image = Imager(steering, grid).intensity(levels).ravel()
    np.testing.assert_allclose(image, np.diag(kernel).real, atol=3e-3 * image.max())


def test_eigenfunctions_are_orthonormal_and_the_point_spread_reproduces_fields():
    steering, grid = Steering.of(POSITIONS, 3000), Grid.parse("circle:720")
    _, levels = random_levels(steering, grid, load=0)
    functions = eigenfunctions(levels, steering, grid.points)[0]
    np.testing.assert_allclose(functions * grid.areas @ functions.conj().T, np.eye(8), atol=1e-8)
    options = (steering, gram(steering, grid), grid.points, 0)
    field = least_squares_field(gaussian(np.random.default_rng(3), 1, 10), *options)[0]
    spread = point_spread(grid.points[100], *options)[0]
    assert spread.conj() * grid.areas @ field == pytest.approx(field[100])


def test_beamformers_follow_their_formulas():
    steering, grid = Steering.of(POSITIONS, 2000), Grid.parse("circle:180")
    vectors, beamformer = steering(grid.points)[0], Beamformer(steering, grid)
    matrix = (vectors[[20, 100]].T * [2, 1]) @ vectors[[20, 100]].conj() + 0.1 * np.eye(10)
    covariance = Covariance(matrix[None], 100)

    def forms(middle):
        return np.einsum("pi,ij,pj->p", vectors.conj(), middle, vectors).real

    np.testing.assert_allclose(beamformer.delay_and_sum(covariance), forms(matrix) / 100, atol=1e-5)
    hollow = covariance.hollow()
    np.testing.assert_allclose(
        beamformer.delay_and_sum(hollow), forms(hollow.data[0]) / 90, atol=1e-5
    )
    np.testing.assert_allclose(
        beamformer.mvdr(covariance, 0), 1 / forms(np.linalg.inv(matrix)), rtol=1e-3
    )
    assert set(np.argsort(beamformer.music(covariance, 2))[-2:]) == {20, 100}
    with pytest.raises(InputError, match="1 to 9 sources"):
        beamformer.music(covariance, 10)


def dense_atomic(function):
    """The same filter from a full eigensolve of diag(d) - ε εᴴ."""
    degrees = np.abs(np.outer(function, function.conj())).sum(axis=1)
    ranked = np.sort(degrees)
    cut = ranked[elbow(np.r_[0, (ranked[1:] + ranked[:-1]) / 2])]
    values, vectors = np.linalg.eigh(np.diag(degrees) - np.outer(function, function.conj()))
    high = vectors[:, values > cut + 1e-11 * ranked[-1]]
    return (high @ (high.conj().T @ np.abs(function) ** 2)).real


def two_source_levels(positions):
    steering, grid = Steering.of(positions, 3000), Grid.parse("circle:360")
    vectors = steering(direction([50, 130]))[0]
    covariance = Covariance(((vectors.T * [1, 0.2]) @ vectors.conj())[None], 100)
    levels = FunctionalPca(gram(steering, grid), levels=2).update(covariance)
    return levels.values[0], eigenfunctions(levels, steering, grid.points)[0]


LINE = np.outer(np.arange(16) * 0.05, [1, 0, 0])  # its mirror symmetry ties the degrees in pairs


@pytest.mark.parametrize(
    "positions", [POSITIONS, LINE, ring(12, 0.15)], ids=["random", "line", "ring"]
)
def test_the_fast_atomic_filter_is_the_dense_one(positions):
    values, functions = two_source_levels(positions)
    dense = values @ [dense_atomic(function) for function in functions]
    np.testing.assert_allclose(
        multi_scale_filter(values, functions), dense, atol=1e-7 * dense.max()
    )


def test_the_single_scale_filter_of_one_level_is_the_atomic_one():
    values, functions = two_source_levels(POSITIONS)
    atomic = multi_scale_filter(values[:1], functions[:1])
    single = single_scale_filter(values[:1], functions[:1])
    assert np.linalg.norm(single - atomic) < 0.05 * np.linalg.norm(atomic)


def test_the_single_scale_filter_is_the_dense_one(monkeypatch):
    values, functions = two_source_levels(POSITIONS)
    kernel = functions.T * values @ functions.conj()
    ranked = np.sort(degrees := np.abs(kernel).sum(axis=1))
    cut = ranked[elbow(np.r_[0, (ranked[1:] + ranked[:-1]) / 2])]
    spectrum, vectors = np.linalg.eigh(np.diag(degrees) - kernel)
    high = vectors[:, spectrum > cut]
    dense = (high @ (high.conj().T @ kernel.diagonal())).real
    np.testing.assert_allclose(
        single_scale_filter(values, functions), dense, atol=1e-6 * dense.max()
    )
    monkeypatch.setattr("rtfield.array.imaging.graph_filter._MOST_NEIGHBOURS", 300)
    sampled = single_scale_filter(values, functions)
    assert np.linalg.norm(sampled - dense) < 0.05 * np.linalg.norm(dense)


@pytest.mark.parametrize("exact", [True, False])
def test_the_multi_scale_filter_and_its_shortcut_keep_a_faint_source(exact):
    filtered = multi_scale_filter(*two_source_levels(LINE), exact=exact)[:180]
    assert abs(filtered[:90].argmax() - 50) <= 1
    assert abs(90 + filtered[90:].argmax() - 130) <= 1


@pytest.mark.parametrize("name", GRIDS)
def test_a_grid_is_read_back_from_its_text(name):
    np.testing.assert_array_equal(Grid.parse(str(Grid.parse(name))).points, Grid.parse(name).points)


@pytest.mark.parametrize(
    "text", ["cube", "plane:0,1", "plane:1,0,0,1,0,8,8", "circle:1", "sphere:1e5,1e5", "circle:x"]
)
def test_a_bad_grid_is_refused(text):
    with pytest.raises(InputError, match="grid"):
        Grid.parse(text)


@pytest.mark.parametrize(
    ("positions", "kind"),
    [
        (LINE, "circle"),
        (ring(4, 1), "hemisphere"),
        (POSITIONS, "sphere"),
        (LINE[:, ::-1], "sphere"),
    ],
)
def test_the_default_grid_suits_the_layout(positions, kind):
    assert Grid.suiting(Layout(positions), 0.1).kind == kind

"""Gram matrices and fPCA, against closed forms and dense solves."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from rtfield.array import (
    Covariance,
    FunctionalPca,
    Grid,
    Steering,
    direction,
    gram,
    quadrature_gram,
)
from rtfield.array.spectral import across_bands, subspace
from rtfield.array.spectral.eigen import eigh
from tests.support.helpers import gaussian, ring

CLOUD = np.random.default_rng(0).uniform(-0.1, 0.1, (7, 3))
WIDE = Steering.of(np.random.default_rng(1).uniform(-0.3, 0.3, (64, 3)) * [1, 1, 0], [2500, 4000])


def loaded(matrix, load=1.0):
    return matrix + load * np.trace(matrix).real / len(matrix) * np.eye(len(matrix))


def scene(azimuths, powers, noise=0.1):
    vectors = WIDE(direction(azimuths, 40))
    return (vectors.mT * powers) @ vectors.conj() + noise * np.eye(64)


def assert_solves(levels, matrices, grams, count, tolerance):
    for band, (matrix, metric) in enumerate(zip(matrices, grams, strict=True)):
        values, vectors = scipy.linalg.eigh(matrix, loaded(metric))
        np.testing.assert_allclose(
            levels.values[band, :count], values[::-1][:count], rtol=tolerance
        )
        overlaps = (
            levels.vectors[band, :count].conj() @ loaded(metric) @ vectors[:, ::-1][:, :count]
        )
        np.testing.assert_allclose(np.abs(np.diag(overlaps)), 1, atol=tolerance)


@pytest.mark.parametrize("positions", [CLOUD, CLOUD * [1, 1, 0]], ids=["cloud", "flat"])
@pytest.mark.parametrize(
    "name",
    ["circle", "sphere:240,241", "hemisphere:240,121", "plane:-0.2,0.3,-0.1,0.2,0.4,150,150"],
)
def test_gram_is_the_integral_over_the_grid(positions, name):
    grid = Grid.parse(name)
    steering = Steering.of(positions, [500, 5000], near=grid.near)
    expected = quadrature_gram(steering, grid.points, grid.areas)
    np.testing.assert_allclose(gram(steering, grid), expected, atol=1e-3 * np.abs(expected).max())


def test_weights_turn_the_gram_matrix_into_that_of_beams():
    weights = gaussian(np.random.default_rng(2), 7, 3)
    beams, grid = Steering.of(CLOUD, 3000, weights=weights), Grid.parse("sphere:200,201")
    np.testing.assert_allclose(
        gram(beams), quadrature_gram(beams, grid.points, grid.areas), atol=0.02
    )


@given(st.integers(1, 16), st.integers(1, 20), st.integers(-15, 15), st.integers(0, 99))
def test_jacobi_agrees_with_lapack(size, rank, exponent, seed):
    rows = gaussian(np.random.default_rng(seed), 40, size, rank)
    matrices = rows @ rows.conj().mT * 10.0**exponent
    matrices[0], matrices[1] = 0, np.eye(size) * 10.0**exponent
    values, vectors = eigh(matrices.astype(np.complex64))
    tolerance = 2e-5 * np.abs(matrices).max()
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrices)[:, ::-1], atol=tolerance)
    np.testing.assert_allclose(
        vectors.mT * values[:, None] @ vectors.conj(), matrices, atol=tolerance
    )


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.complex128, 1e-9), (np.complex64, 1e-4)])
def test_the_recursion_reaches_the_full_solve_on_steady_input(dtype, tolerance):
    grams, fpca = gram(WIDE), FunctionalPca(gram(WIDE))
    fpca.update(Covariance(scene([10, 100, 200], [4, 2, 1]).astype(dtype), 100))
    steady = scene([11, 101, 201], [4, 2, 1])
    for _ in range(6):
        levels = fpca.update(Covariance(steady.astype(dtype), 100))
    assert fpca.full_solves == 2  # the first frame's two bands, and none since
    assert_solves(levels, steady, grams, 3, tolerance)


@pytest.mark.parametrize("power", [10, 1, 0.05])
def test_a_new_source_is_caught_within_three_frames(power):
    fpca = FunctionalPca(gram(WIDE))
    for _ in range(5):
        fpca.update(Covariance(scene([10, 100], [4, 2]), 100))
    for _ in range(3):
        levels = fpca.update(Covariance(after := scene([10, 100, 250], [4, 2, power]), 100))
    assert_solves(levels, after, gram(WIDE), 3, 1e-3)


def test_a_source_at_right_angles_to_the_basis_is_caught():
    fpca, before = FunctionalPca(np.eye(40)[None], levels=3, load=0), np.diag(np.linspace(2, 1, 40))
    fpca.update(Covariance(before[None], 100))
    before[-1, -1] = 9
    assert fpca.update(Covariance(before[None], 100)).values[0, 0] == pytest.approx(9)


def test_the_factored_form_gives_the_same_levels():
    factor = Covariance(gaussian(np.random.default_rng(3), 2, 6, 64), 6, factored=True)
    assert_solves(FunctionalPca(gram(WIDE)).update(factor), factor.matrices, gram(WIDE), 6, 1e-9)


@given(st.integers(1, 8), st.integers(2, 16), st.integers(-15, 15), st.integers(0, 99))
def test_bands_in_lanes_agree_with_sensors_in_lanes(snapshots, sensors, exponent, seed):
    rng = np.random.default_rng(seed)
    factors = gaussian(rng, 21, sensors, sensors)
    inverse = factors @ factors.conj().mT / sensors + np.eye(sensors)
    rows = (gaussian(rng, 21, snapshots, sensors) * 10.0**exponent).astype(np.complex64)
    rows[0], rows[1, 0, 0], rows[2, 0, 0], rows[3], rows[4] = 0, np.nan, np.inf, 1e25, rows[4, 0]
    levels = int(rng.integers(min(snapshots, sensors))) + 1
    values, vectors, totals = across_bands.from_factor(rows, across_bands.in_lanes(inverse), levels)
    wanted, _, wanted_totals = subspace.from_factor(rows, subspace.padded(inverse), levels)
    np.testing.assert_allclose(values, wanted, atol=1e-5 * wanted.max())
    np.testing.assert_allclose(totals, wanted_totals, rtol=1e-5)
    assert np.isfinite(vectors).all()
    assert not vectors[:4].any()


def test_counts_hold_the_wanted_share_of_the_positive_energy():
    spectrum = Covariance(np.diag([5.0, 3, 1.5, 0.5, -9])[None], 100)
    counts = [
        FunctionalPca(np.eye(5)[None], energy=e).update(spectrum).counts
        for e in (0.4, 0.79, 0.9, 1)
    ]
    assert np.ravel(counts).tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("load", [0, 1])
@pytest.mark.parametrize("factored", [True, False])
def test_singular_arrays_dead_sensors_silence_and_nans_give_finite_levels(load, factored):
    positions = np.r_[ring(19, 0.04), ring(1, 0.04)]
    fpca = FunctionalPca(gram(Steering.of(positions, [200, 300, 400])), levels=4, load=load)
    rows = gaussian(np.random.default_rng(4), 3, 5, 20).astype(np.complex64)
    rows[0, :, 3], rows[1], rows[2, 0, 0] = 0, 0, np.nan
    covariance = Covariance(rows, 5, factored=True)
    for _ in range(3):
        levels = fpca.update(covariance if factored else Covariance(covariance.matrices, 5))
    assert np.isfinite(levels.vectors).all()
    assert (levels.counts > 0).tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("sensors", "rows"), [(3, 4), (4, 4), (13, 5), (16, 8), (19, 5), (21, 40), (64, 9), (64, 90)]
)
def test_single_precision_follows_the_plain_form_in_double(sensors, rows):
    rng = np.random.default_rng(sensors)
    steering = Steering.of(rng.uniform(-0.2, 0.2, (sensors, 3)), np.linspace(300, 6000, 19))
    tuned, plain = (FunctionalPca(gram(steering), levels=5) for _ in range(2))
    for frame in range(12):
        fronts = steering(direction([10 + frame, 140], 30)) * [[2], [1]]
        factor = gaussian(rng, 19, rows, 2) @ fronts + 0.1 * gaussian(rng, 19, rows, sensors)
        factor[3, 0, 0] = np.nan if frame == 4 else factor[3, 0, 0]
        data = factor if rows < sensors + 2 else factor.mT @ factor.conj()
        ours = tuned.update(Covariance(data.astype(np.complex64), rows, data is factor))
        exact = plain.update(Covariance(data, rows, data is factor))
        np.testing.assert_allclose(ours.values[:, :2], exact.values[:, :2], rtol=1e-3)
        kernels = [
            x.vectors[:, :2].mT * x.values[:, None, :2] @ x.vectors[:, :2].conj()
            for x in (ours, exact)
        ]
        np.testing.assert_allclose(*kernels, atol=2e-3 * np.abs(kernels[1]).max())
    assert tuned.full_solves == plain.full_solves < 12 * 19  # so steps were what was compared

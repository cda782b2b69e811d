"""The online Newton estimator, its bases and its waypoints."""

import numpy as np
import pytest
from scipy import fft, stats
from skimage.metrics import structural_similarity

from benchmarks import fields as trials
from rtfield import fields
from rtfield.fields import Cells, CosineModes, CountSensor, LevelSensor, OnlineNewton, RealSensor
from rtfield.fields.modes.sensors import interpolate
from rtfield.fields.modes.waypoints import least_eigenvalues, path

CELLS = Cells((0, 29, 0, 19), (20, 30))
MODES = CosineModes.lowest(CELLS, 15)
TRUTH = fields.bumps(CELLS, 3)


def read(sensor, count, seed=0):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, [29, 19], (count, 2))
    return points, sensor.read(interpolate(sensor.sees(TRUTH, CELLS), CELLS, points), 0.1, rng)


@pytest.mark.parametrize(
    ("sensor", "readings"),
    [
        (LevelSensor(), range(4)),
        (LevelSensor([1.5], 2), range(2)),
        (RealSensor(0.3), [-1, 2.5]),
        (CountSensor(2), [0, 7]),
    ],
)
def test_derivatives_match_finite_differences(sensor, readings):
    for reading in readings:
        for f in (0.4, 1.1, 2.6, 3.5):
            low, middle, high = (sensor.cost(f + step, reading) for step in (-1e-4, 0, 1e-4))
            expected = (high - low) / 2e-4, (high - 2 * middle + low) / 1e-8
            assert sensor.derivatives(f, reading) == pytest.approx(expected, rel=1e-4, abs=1e-5)


def test_modes_are_the_cosine_transforms():
    everything = CosineModes.rectangle(CELLS, 30, 20)
    np.testing.assert_allclose(everything.field(everything.best(TRUTH)), TRUTH, atol=1e-10)
    assert MODES.pairs[:4].tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]
    (unit := np.zeros((20, 30)))[0, 1] = 1 / 5
    np.testing.assert_allclose(MODES(CELLS.points)[:, 2], fft.idctn(unit, norm="ortho").ravel())


@pytest.mark.parametrize("basis", [MODES, fields.RadialBasis(CELLS, 5, 3)])
def test_the_map_is_the_prediction_in_each_cell(basis):
    (newton := OnlineNewton(basis, RealSensor())).update(*read(RealSensor(), 50))
    np.testing.assert_allclose(np.reshape(newton.map(), (2, -1)), newton.predict(CELLS.points))
    np.testing.assert_allclose(
        basis.gram, basis(CELLS.points).T @ basis(CELLS.points) / 600, 0, 1e-15
    )


@pytest.mark.parametrize("forgetting", [1, 0.97])
@pytest.mark.parametrize("sensor", [LevelSensor(), LevelSensor([2]), RealSensor()])
def test_the_tuned_update_is_the_published_one(sensor, forgetting):
    points, readings = read(sensor, 200)
    beta, hessian = np.zeros(15), np.zeros((15, 15))
    for k, reading in zip(MODES(points), readings, strict=True):
        g, h = sensor.derivatives(beta @ k, reading)
        hessian = forgetting * hessian + h * np.outer(k, k)
        beta = beta - np.linalg.solve(hessian + 0.005 * np.eye(15), g * k)
    newton = OnlineNewton(MODES, sensor, forgetting, ridge=0.005, averaged=False)
    for part in (slice(70), slice(70, None)):
        newton.update(points[part], readings[part])
    np.testing.assert_allclose(newton.coefficients, beta, rtol=1e-7)
    np.testing.assert_allclose(newton.precision, hessian + 0.005 * np.eye(15), atol=1e-10)


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("ridge", [1e-5, 1e-3, 1e-1])
def test_an_averaged_level_gives_the_posteriors_moments(level, ridge):
    newton = OnlineNewton(MODES, LevelSensor(), ridge=ridge)
    ((_, variance),) = newton.update([[3, 4]], [level])
    f, noise = np.linspace(-12, 12, 100_001) * variance**0.5, (8 / np.pi) ** 0.5 / 5
    low, high = [-np.inf, 1, 2, 3, np.inf][level : level + 2]
    weights = stats.norm.sf(low, f, noise) - stats.norm.sf(high, f, noise)
    weights *= stats.norm.pdf(f, 0, variance**0.5)
    expected = np.average(f, weights=weights), np.cov(f, aweights=weights, ddof=0)
    np.testing.assert_allclose(np.ravel(newton.predict([[3, 4]])), expected, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("sensor", [RealSensor(), CountSensor(1.5), LevelSensor(np.arange(8) / 2)])
def test_each_kind_of_reading_recovers_the_field(sensor):
    (newton := OnlineNewton(CosineModes.lowest(CELLS, 40), sensor)).update(*read(sensor, 3000))
    assert fields.mse(TRUTH, newton.map()[0]) < 0.05 * TRUTH.var()


def test_added_modes_keep_the_map_and_then_improve_it():
    (newton := OnlineNewton(MODES, RealSensor())).update(*read(RealSensor(), 500))
    before = newton.map()[0]
    newton.rebase(CosineModes.lowest(CELLS, 50))
    np.testing.assert_allclose(newton.map()[0], before)
    newton.update(*read(RealSensor(), 1500, seed=1))
    assert fields.mse(TRUTH, newton.map()[0]) < fields.mse(TRUTH, before) / 2


def test_the_secular_equation_gives_each_candidates_least_eigenvalue():
    (newton := OnlineNewton(MODES, LevelSensor())).update(*read(LevelSensor(), 40))
    rows = MODES(places := CELLS.points[::17])
    weights = newton.sensor.information(rows @ newton.coefficients)
    dense = newton.precision + weights[:, None, None] * rows[:, :, None] * rows[:, None]
    np.testing.assert_allclose(least_eigenvalues(newton, places), np.linalg.eigvalsh(dense)[:, 0])


def test_the_variance_policy_heads_for_what_is_unknown():
    points, values = read(RealSensor(), 400)
    left = points[:, 0] < 17
    (newton := OnlineNewton(MODES, RealSensor())).update(points[left], values[left])
    assert all(
        fields.Pilot("variance", 3, seed=n).choose(newton, [10, 10])[0] > 20 for n in range(5)
    )


def test_a_path_has_a_reading_at_each_step_and_at_its_end():
    assert path([0, 0], [0, 25], 10).tolist() == [[0, 10], [0, 20], [0, 25]]
    assert path([1, 1], [1, 1], 10).tolist() == [[1, 1]]


def test_ssim_is_scikit_images():
    other = TRUTH + np.random.default_rng(0).normal(0, 0.3, TRUTH.shape)
    expected = structural_similarity(
        TRUTH, other, data_range=np.ptp(TRUTH), gaussian_weights=True, use_sample_covariance=False
    )
    assert fields.ssim(TRUTH, other) == pytest.approx(expected)


def test_surveys_reach_their_error_and_forgetting_follows_a_switch():
    seeds = trials.usual_seeds(3)
    assert np.mean([trials.published(seed) for seed in seeds]) < 0.15
    assert np.mean([trials.surveyed(seed) for seed in seeds]) < 0.10
    kept, faded = (trials.surveyed(seeds[0], switch=True, forgetting=d) for d in (1, 0.995))
    assert faded < kept / 2

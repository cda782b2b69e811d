"""Kriging, against scikit-learn, PyKrige and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pykrige.ok import OrdinaryKriging
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from rtfield import InputError
from rtfield.fields import Cells, Kernel, Kriging, Process, fit_kernel, layouts
from rtfield.fields.region import kilometres
from rtfield.fields.window import Window

TARGETS = Cells((0, 10, 0, 10), (7, 8)).points
PEERS = [
    (Kernel("gaussian", (2, 3), 1.7, 0.05), kernels.RBF(np.array([2, 3]) / 2**0.5)),
    (Kernel("exponential", 2, 1.7, 0.05), kernels.Matern(2, nu=0.5)),
    *(
        (Kernel("matern", (3, 2), 1.7, 0.05, smoothness=nu), kernels.Matern([3, 2], nu=nu))
        for nu in (0.8, 1.5, 2.5, 4)
    ),
]


def assert_as_scikit_learn(kriging, peer, points, values):
    process = GaussianProcessRegressor(1.7 * peer, alpha=0.05, optimizer=None).fit(points, values)
    mean, covariance = process.predict(TARGETS, return_cov=True)
    for result in (kriging.predict(), kriging.predict(TARGETS)):
        np.testing.assert_allclose(result, [mean, covariance.diagonal()], rtol=0, atol=1e-8)
    np.testing.assert_allclose(kriging.covariance(TARGETS), covariance, rtol=0, atol=1e-8)


def scattered(count, seed=0):
    rng = np.random.default_rng(seed)
    return rng.uniform(0, 10, (count, 2)), rng.normal(size=count)


def drawn(kernel, points, seed):
    covariance = kernel(points, points) + kernel.noise * np.eye(len(points))
    return np.linalg.cholesky(covariance) @ np.random.default_rng(seed).normal(size=len(points))


@pytest.mark.parametrize(("kernel", "peer"), PEERS)
def test_mean_and_covariance_are_scikit_learns(kernel, peer):
    points, values = scattered(60)
    points[50:] = points[:10]
    (kriging := Kriging(kernel, TARGETS, mean=0)).update(points, values)
    assert_as_scikit_learn(kriging, peer, points, values)


def test_they_still_are_after_100_000_sliding_updates():
    (points, values), (kernel, peer) = scattered(100_020), PEERS[0]
    kriging = Kriging(kernel, TARGETS, mean=0)
    for start in range(100_001):
        kriging.update(points[start : start + 20], values[start : start + 20])
        kriging.predict()
    assert_as_scikit_learn(kriging, peer, points[-20:], values[-20:])


@given(st.integers(0, 1000), st.sampled_from([0.0, None]))
def test_sensors_that_join_move_and_leave_give_a_fresh_fits_map(seed, mean):
    (places, _), rng, kernel = scattered(50, seed), np.random.default_rng(seed), PEERS[3][0]
    kriging, chosen = Kriging(kernel, TARGETS, mean), list(range(30))
    for _ in range(15):
        chosen = [*rng.permutation(chosen)[rng.integers(3) :], *rng.integers(50, size=2)]
        values = rng.normal(size=len(chosen))
        values[0] = np.nan if rng.random() < 0.3 else values[0]
        (fresh := Kriging(kernel, TARGETS, mean)).update(places[chosen], values)
        kriging.update(places[chosen], values)
        np.testing.assert_allclose(kriging.predict(), fresh.predict(), atol=1e-9)


def test_an_unknown_mean_and_a_turned_spherical_covariance_are_pykriges():
    points, values = scattered(40)
    model = {"psill": 2, "range": 6, "nugget": 0}
    peer = OrdinaryKriging(
        *points.T, values + 50, "spherical", model, anisotropy_scaling=2, anisotropy_angle=30
    )
    kriging = Kriging(Kernel("spherical", (6, 3), 2, angle_deg=30), TARGETS)
    kriging.update(points, values + 50)
    np.testing.assert_allclose(kriging.predict(), peer.execute("points", *TARGETS.T), atol=1e-8)
    np.testing.assert_allclose(kriging.covariance(TARGETS).diagonal(), kriging.predict()[1])


def test_separable_and_timed_covariances_are_their_formulas():
    origin, other = np.zeros((1, 3)), np.array([[1.0, -2.0, 3.0]])
    kernel = Kernel("separable", (2, 8), 3, duration=6)
    assert kernel(origin, other).item() == pytest.approx(3 * np.exp(-1 / 2 - 2 / 8 - 3 / 6))


def test_wieners_process_with_a_drift_gives_the_brownian_bridge():
    kriging = Kriging(Process(np.minimum), mean=lambda t: t**2)
    kriging.update([1, 3], [1 + 2, 9 + 6])
    mean, variance = kriging.predict([0.5, 2, 5])
    np.testing.assert_allclose(mean, [0.25 + 1, 4 + 4, 25 + 6])
    np.testing.assert_allclose(variance, [0.25, 0.5, 2])


def test_a_gaussian_covariance_without_noise_takes_close_and_repeated_points():
    points = np.r_[scattered(300)[0], [[5, 5]] * 3, [[5, 5 + 1e-12]]]
    kriging = Kriging(Kernel("gaussian", 4), TARGETS[[19, 28, 35]])
    for start in range(40):
        kriging.update(points[start:], np.sin(points[start:, 0] / 2))
    mean, variance = kriging.predict()
    np.testing.assert_allclose(mean, np.sin(TARGETS[[19, 28, 35], 0] / 2), atol=1e-4)
    assert 0 <= variance.min() <= variance.max() < 1e-6


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_fit_recovers_an_anisotropic_covariance_in_any_unit(unit):
    truth, points = Kernel("matern", (4, 1.3), 2, 0.02, 30), scattered(150)[0]
    found = fit_kernel([(unit * points, unit * (7 + drawn(truth, points, n))) for n in range(8)])
    assert np.divide(found.radii, unit) == pytest.approx(truth.radii, rel=0.2)
    assert (found.angle_deg, found.smoothness) == (pytest.approx(30, abs=4), 1.5)
    assert found.noise / unit**2 == pytest.approx(0.02, rel=0.4)


def test_the_fit_keeps_what_is_given_and_finds_a_duration():
    places = np.tile(scattered(20)[0], (9, 1))
    points = np.column_stack([places, np.repeat(np.arange(9), 20)])
    snapshots = [
        (points, drawn(Kernel(radius=3, noise=0.05, duration=4), points, n)) for n in (0, 1)
    ]
    found = fit_kernel(snapshots, radius=3, noise=0.05, smoothness=1.5, timed=True)
    assert (found.radius, found.noise, found.duration) == (3, 0.05, pytest.approx(4, rel=0.4))


def test_layouts_are_the_published_ones():
    np.testing.assert_allclose(np.abs(layouts.square(2, 2)), 0.5)
    assert sorted(np.hypot(*layouts.triangular(1, 1.3).T)) == pytest.approx([0] + [1.3] * 6)
    radii = np.hypot(*layouts.polar(4, 16, 1.2).T)
    assert sorted(radii) == pytest.approx([0, *np.repeat([1.2, 2.4, 3.6, 4.8], 16)])
    np.testing.assert_allclose(layouts.spiral(2, 5)[-1], [0.2 * 4 * np.pi, 0], atol=1e-12)
    error = layouts.error_surface(Kernel("gaussian"), [[0, 0]], [[0, 0], [1, 0], [9, 9]])
    np.testing.assert_allclose(error, [0, 1 - np.exp(-2), 1], atol=1e-9)


@pytest.mark.parametrize("count", [4, 36, 500])
def test_the_usual_layouts_share_a_region_and_a_count(count):
    for points in layouts.usual(count, (10, 13, -1, 1)).values():
        assert len(points) == pytest.approx(count, rel=0.1, abs=3)
        assert (np.abs(points - [11.5, 0]) <= [1.5, 1]).all()


def test_degrees_become_great_circle_kilometres():
    paris, london = np.array([2.3522, 48.8566]), np.array([[-0.1276, 51.5072]])
    east, north = kilometres(london, paris)[0]
    assert (np.hypot(east, north), east < 0 < north) == (pytest.approx(343.5, abs=0.2), True)


def held_after(*batches, **options):
    window = Window(**options)
    for time, places in batches:
        times = np.full(len(places), float(time))
        window.add(times, np.column_stack([places, places]), times)
    return {int(x): time for x, _, time, _ in window.readings}, window


def test_the_window_keeps_the_readings_that_count():
    rounds = (0, [1, 2, 3, 4]), (1, [1, 2, 3])
    assert held_after(*rounds)[0] == {1: 1, 2: 1, 3: 1}
    assert held_after(*rounds, hold_s=5)[0] == {1: 1, 2: 1, 3: 1, 4: 0}
    assert held_after((0, [1, 4, 7]), (1, [2, 5, 8]))[0] == {2: 1, 5: 1, 8: 1}
    in_turn = [(time, [time % 3]) for time in range(30)]
    assert held_after((-1, [9]), *in_turn)[0] == {0: 27, 1: 28, 2: 29}
    trail, window = held_after(*((time, [time]) for time in range(10)), most=4)
    assert (list(trail), window.crowded_out) == ([6, 7, 8, 9], 6)
    late, window = held_after((5, [1]), (4, [2]), (3, [1]))
    assert (late, window.outdated) == ({1: 5, 2: 4}, 1)


def test_a_trail_counts_whole_however_it_is_stamped_and_wherever_it_waits():
    coarse = [(time, list(range(5 * time, 5 * time + 5))) for time in range(20)]
    assert len(held_after(*coarse)[0]) == 100
    stops = [*range(30), *[30] * 200, *np.repeat(range(31, 100), 3)]
    assert len(held_after(*((time, [place]) for time, place in enumerate(stops)))[0]) == 100


def test_stations_count_whatever_their_jitter_and_pace():
    late = np.random.default_rng(0).integers(0, 4, (5, 20))
    rounds = [(60 * n + t, np.flatnonzero(late[n] == t)) for n in range(5) for t in range(4)]
    assert len(held_after(*rounds)[0]) == 20
    mixed = [(t, [99] + [t % 60 // 6] * (t % 6 == 0)) for t in range(200)]
    assert len(held_after(*mixed)[0]) == 11


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Kernel("cubic"), "use matern, gaussian"),
        (lambda: Kernel(radius=0), "above 0"),
        (lambda: Kriging(Kernel()).predict([[0, 0]]), "call update first"),
        (lambda: Kriging(Kernel()).update([[0, np.nan]], [1]), "finite coordinates"),
        (lambda: Kriging(Kernel()).update([[0, 0]], [1, 2]), "1 points came with"),
        (lambda: Kriging(Kernel()).update(*scattered(7000)), "6,000 places"),
        (lambda: fit_kernel([([[0, 0]], [np.nan])]), "no reading"),
        (lambda: Cells.parse("9000,9000"), "at most 4,194,304"),
        (lambda: Cells.parse("1,0,0,1"), "X0 < X1"),
    ],
)
def test_misuse_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()

"""The noise model and the time-domain Kalman filter, against dense solves and published tables."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov
from scipy.signal import lfilter

from rtfield import InputError
from rtfield.array import (
    DelayLineFilter,
    NoiseModes,
    Ray,
    StateModel,
    Steering,
    Wave,
    cylindrical_noise,
    direction,
    spherical_noise,
)
from rtfield.array.separation.noise import coefficient_covariance
from tests.support.helpers import gaussian, ring


def line(count, spacing):
    return np.outer((np.arange(count) - (count - 1) / 2) * spacing, [1, 0, 0])


def distances(a, b):
    return np.linalg.norm(a[:, None] - b, axis=-1)


@pytest.mark.parametrize(
    ("period", "coarse", "fine", "centre"),
    [(4, 0.034, 0.013, 0.122), (10, 0.018, 0.0054, 0.0495), (30, 0.0078, 0.0018, 0.0166)],
)
def test_truncation_errors_of_isotropic_noise(period, coarse, fine, centre):
    low, high = (coefficient_covariance(spherical_noise(1), period, n * period) for n in (1, 2))
    assert (1 - np.trace(low), 1 - np.trace(high)) == pytest.approx((coarse, fine), rel=0.04)
    assert low[period, period] == pytest.approx(centre, rel=0.005)


def test_the_coefficient_covariance_is_the_double_integral():
    along = (np.arange(1500) + 0.5) / 500 - 1.5
    waves = np.exp(2j * np.pi * np.outer(np.arange(-4, 5), along) / 3) / 1500
    expected = waves @ cylindrical_noise(1)(np.abs(along[:, None] - along)) @ waves.conj().T
    np.testing.assert_allclose(
        coefficient_covariance(cylindrical_noise(1), 3, 4), expected, atol=1e-5
    )


@pytest.mark.parametrize("make", [NoiseModes.eigen, NoiseModes.fourier])
@pytest.mark.parametrize(
    "covariance", [spherical_noise(1), cylindrical_noise(1), lambda r: 3 * np.exp(-(r**2))]
)
@pytest.mark.parametrize("tolerance", [1e-2, 1e-3])
def test_modes_meet_their_tolerance_at_the_sensors(make, covariance, tolerance):
    positions = line(9, 0.2)[:, [1, 0, 2]] + 4
    modes = make(positions, covariance, tolerance)
    shapes = modes.shapes(positions)
    error = np.abs(shapes @ shapes.T - covariance(distances(positions, positions)))
    assert np.diag(error).mean() <= tolerance * modes.power
    assert make == NoiseModes.eigen or error.max() <= tolerance * modes.power


def ar1(rng, pole, *shape):
    noise = gaussian(rng, shape[0] + 300, *shape[1:])
    return lfilter([(1 - pole**2) ** 0.5], [1, -pole], noise, axis=0)[300:]


def narrowband(positions, azimuth, noise, white=0.01, **options):
    wave = Wave(StateModel.autoregressive(0.95), [Ray(direction(azimuth))])
    return DelayLineFilter(positions, 1e-6, [wave], white, noise, speed=1, carrier_hz=1, **options)


@pytest.mark.parametrize(
    ("spacing", "azimuth", "summed", "white", "modelled"),
    [
        (1 / 2, 60, -12.0, -12.0, -12.4),
        (1 / 4, 90, -9.1, -9.5, -10.2),
        (1 / 4, 0, -12.0, -12.0, -16.8),
        (1 / 8, 20, -8.1, -8.5, -11.5),
        (1 / 8, 0, -9.0, -9.4, -14.6),
    ],
)
def test_what_the_noise_state_gains_on_a_line(spacing, azimuth, summed, white, modelled):
    rng, positions, steps = np.random.default_rng(0), line(16, spacing), 100_000
    values, vectors = np.linalg.eigh(spherical_noise(1)(distances(positions, positions)))
    source, steering = (
        ar1(rng, 0.95, steps),
        Steering.of(positions, 1, 1)(direction([azimuth]))[0, 0],
    )
    heard = np.outer(source, steering) + 0.1 * gaussian(rng, steps, 16)
    heard += ar1(rng, 0.8, steps, 16) @ (vectors * np.sqrt(np.maximum(values, 0))).T

    def error_db(estimate):
        return 10 * np.log10(np.mean(np.abs(estimate - source) ** 2))

    assert error_db(heard @ steering.conj() / 16) == pytest.approx(summed, abs=0.3)
    assert error_db(
        narrowband(positions, azimuth, None, 1.01).update(heard).sources[:, 0]
    ) == pytest.approx(white, abs=0.3)
    for make in (NoiseModes.eigen, NoiseModes.fourier):
        noise = make(positions, spherical_noise(1)), StateModel.autoregressive(0.8)
        found = narrowband(positions, azimuth, noise, points=[], settled=True).update(heard)
        assert error_db(found.sources[:, 0]) == pytest.approx(modelled, abs=0.3)
        measured = np.mean(np.abs(found.sources[:, 0] - source) ** 2)
        assert found.source_variances[-1, 0] == pytest.approx(measured, rel=0.05)
        news = found.innovations / found.innovations.std(axis=0)
        for lag in (1, 2, 5):
            assert np.abs(news[lag:].conj().T @ news[:-lag] / steps).max() < 5 / steps**0.5


def signal_covariance(model, first, last):
    """Of s(first), ..., s(last), by carrying the state's covariance forward."""
    state, times = solve_discrete_lyapunov(*model.at(0)), range(first, last + 1)
    result = np.zeros((len(times), len(times)), complex)
    for i, time in enumerate(times):
        cross = state
        for j in range(i, len(times)):
            result[j, i] = model.output @ cross @ model.output.conj()
            result[i, j] = result[j, i].conj()
            cross = model.at(max(times[j], 0))[0] @ cross
        transition, added = model.at(max(time, 0))
        state = transition @ state @ transition.conj().T + added
    return result


VARYING = StateModel(
    lambda t: [[0.9 * np.cos(t / 5), -0.3], [1, 0]],
    lambda t: [1, 0.1 * t],
    lambda t: 1 + t % 3,
    [1, 0.5],
)


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("carrier_hz", [None, 0.3])
def test_the_filter_is_the_dense_conditional_mean(varying, carrier_hz):
    steps, reach = 14, 8
    sensors, point = line(4, 0.8), np.array([[0.25, 0, 0]])
    places = np.r_[sensors, point]
    waves = [
        Wave(
            StateModel.autoregressive([1.2, -0.6], 2),
            [Ray(direction(30)), Ray(direction(130), -0.5, 2.3)],
        ),
        Wave(VARYING if varying else StateModel.autoregressive(-0.4), [Ray(direction(90))]),
    ]
    in_space, in_time = spherical_noise(3), VARYING if varying else StateModel.autoregressive(0.7)
    noise = NoiseModes.eigen(places, in_space, 0), in_time
    fitted = DelayLineFilter(
        sensors, 1, waves, 0.1, noise, speed=1, carrier_hz=carrier_hz, points=point, taps=2
    )

    # Rows are the field at each time and place, and then the two sources at each time.
    joint = np.kron(
        signal_covariance(in_time, 0, steps - 1),
        np.pad(in_space(distances(places, places)), (0, 2)),
    )
    times = np.arange(-reach, steps + reach)
    for number, wave in enumerate(waves):
        mixing = np.zeros((steps, 7, len(times)), complex)
        mixing[:, 5 + number] = np.arange(steps)[:, None] == times
        for ray in wave.rays:
            delays = ray.delay_s - places @ ray.point
            linear = np.maximum(
                1 - np.abs(np.arange(steps)[:, None, None] - delays[:, None] - times), 0
            )
            mixing[:, :5] += (
                ray.gain * np.exp(-2j * np.pi * (carrier_hz or 0) * delays)[:, None] * linear
            )
        mixing = mixing.reshape(-1, len(times))
        joint += mixing @ signal_covariance(wave.model, times[0], times[-1]) @ mixing.conj().T

    heard = gaussian(np.random.default_rng(1), steps, 4)
    heard = heard if carrier_hz else heard.real
    heard[5], heard[8, 2] = np.nan, np.nan
    parts = [fitted.update(piece) for piece in np.split(heard, [3])]
    means = np.concatenate([np.c_[part.field, part.sources] for part in parts])
    variances = np.concatenate(
        [np.c_[part.field_variances, part.source_variances] for part in parts]
    )
    for step in range(steps):
        when, where = np.nonzero(np.isfinite(heard[: step + 1]))
        seen, wanted = 7 * when + where, 7 * step + np.arange(4, 7)
        cross = joint[np.ix_(wanted, seen)]
        weights = cross @ np.linalg.inv(joint[np.ix_(seen, seen)] + 0.1 * np.eye(len(seen)))
        np.testing.assert_allclose(means[step], weights @ heard[when, where], atol=1e-8)
        np.testing.assert_allclose(
            variances[step], joint[wanted, wanted] - np.diag(weights @ cross.conj().T), atol=1e-8
        )


def test_the_lasting_gain_is_where_the_recursion_ends_even_after_a_gap():
    positions, heard = ring(5, 0.2), gaussian(np.random.default_rng(2), 1500, 5)
    heard[600:610] = np.nan
    modes = NoiseModes.eigen(positions, spherical_noise(1))
    fixed, stepped = StateModel(0.8), StateModel(lambda step: 0.8)
    exact = narrowband(positions, 40, (modes, stepped)).update(heard)
    np.testing.assert_allclose(
        narrowband(positions, 40, (modes, fixed)).update(heard).field, exact.field, atol=1e-8
    )
    settled = narrowband(positions, 40, (modes, fixed), settled=True).update(heard)
    np.testing.assert_allclose(settled.field[500:], exact.field[500:], atol=1e-8)
    np.testing.assert_allclose(settled.field_variances[0], exact.field_variances[-1], atol=1e-10)


def test_a_near_tone_is_read_at_fractional_delays():
    positions, place, time = ring(6, 0.1), np.array([0.4, 0.2, 0.1]), np.arange(600)[:, None] / 8000
    ranges, reach = np.linalg.norm(positions - place, axis=1), np.linalg.norm(place)
    heard = reach / ranges * np.cos(2 * np.pi * 500 * (time - (ranges - reach) / 343))
    model = StateModel.autoregressive([2 * 0.99 * np.cos(np.pi / 8), -(0.99**2)], 0.5)
    found = DelayLineFilter(positions, 8000, [Wave(model, [Ray(place, near=True)])], 1e-4).update(
        heard
    )
    np.testing.assert_allclose(found.sources[100:], np.cos(2 * np.pi * 500 * time[100:]), atol=2e-3)


def test_silence_gives_silence():
    assert not narrowband(ring(3, 0.2), 0, None).update(np.zeros((500, 3))).field.any()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: StateModel.autoregressive([1.5, -0.4]),
            "unstable: F has an eigenvalue of size 1.15",
        ),
        (lambda: StateModel(np.zeros((2, 3))), r"F has shape \(2, 3\)"),
        (lambda: StateModel(np.eye(2) / 2, np.ones((3, 1))), r"G has shape \(3, 1\)"),
        (lambda: StateModel(0.5, variance=-1), "Q is no covariance"),
        (lambda: StateModel(np.nan), "F is not finite"),
        (lambda: StateModel(0.5, output=[1, 2]), "H must be 1"),
        (lambda: StateModel(lambda t: 0.5 if t < 3 else np.eye(2)).at(3), "at step 3"),
        (lambda: NoiseModes.fourier(ring(4, 1), spherical_noise(1)), "need a line"),
        (
            lambda: NoiseModes.fourier(line(4, 1), spherical_noise(1), period=3),
            "exceed the aperture",
        ),
        (lambda: NoiseModes.eigen(line(6, 1), lambda r: 1.0 * (r < 1.5)), "not positive definite"),
        (lambda: narrowband(ring(3, 1), 0, None, white=0), "sensor_noise must be"),
        (lambda: narrowband(ring(3, 1), 0, None).update(np.zeros((5, 4))), r"shape \(time, 3\)"),
        (
            lambda: DelayLineFilter(
                line(2, 1e3), 48e3, [Wave(StateModel(0.5), [Ray([1, 0, 0])])], 1
            ),
            "limit is 2000",
        ),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(make, message):
    with pytest.raises(InputError, match=message):
        make()

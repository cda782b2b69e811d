"""Localisation and powers from covariances."""

import numpy as np
import pytest

from rtfield.array import (
    Covariance,
    Domain,
    Grid,
    LikelihoodSearch,
    Powers,
    Steering,
    direction,
)


from .helpers import gaussian, ring


def search(positions, **options):
    steering = Steering.of(positions, 1, speed=1, **options)
    return LikelihoodSearch(
        steering, Domain.of(steering.layout, Grid.suiting(steering.layout, 1), 1)
    )


def observe(rng, vectors, powers, noise, snapshots):
    heard = gaussian(rng, snapshots, len(powers)) * np.sqrt(powers) @ vectors
    heard += np.sqrt(noise) * gaussian(rng, *heard.shape)
    return Covariance((heard.T @ heard.conj() / snapshots)[None], snapshots)


def test_the_fit_is_weighted_least_squares_on_the_kronecker_form():
    rng = np.random.default_rng(0)
    vectors = Steering.of(ring(6, 0.8), 1, speed=1)(direction([10, 120]))
    matrices = observe(rng, vectors[0], [2, 1], 1, 500).matrices
    weight = np.linalg.inv(np.kron(matrices[0].T, matrices[0]))
    terms = np.array([np.kron(v.conj(), v) for v in (*vectors[0], *np.eye(6))]).T
    fisher = (terms.conj().T @ weight @ terms).real
    expected = np.linalg.solve(fisher, (terms.conj().T @ weight @ matrices[0].ravel("F")).real)
    fit = fit_powers(matrices, vectors, start=matrices, rounds=1)
    np.testing.assert_allclose(np.r_[fit.powers[0], fit.noise[0]], expected, rtol=1e-6)
    np.testing.assert_allclose(fit.spread[0], np.diag(np.linalg.inv(fisher))[:2], rtol=1e-6)


def test_bonferroni_divides_the_risk_among_the_sources():
    powers = Powers(np.full(5, 10.0), np.ones(5))
    assert powers.intervals()[0] == pytest.approx([10 - 1.959964, 10 + 1.959964])
    assert powers.intervals(simultaneous=True)[0, 1] == pytest.approx(10 + 2.575829)


def test_sources_are_followed_born_and_retired_from_frame_to_frame():
    rng, positions = np.random.default_rng(1), ring(12, 1.5)
    finder, steering = search(positions), Steering.of(positions, 1, speed=1)
    for azimuths in ([30], [32, 200], [34, 200], [200], []):
        truth = direction(azimuths, 35)
        found = finder.update(observe(rng, steering(truth)[0], np.ones(len(azimuths)), 1, 2000))
        np.testing.assert_allclose(found.points[np.argsort(-found.points[:, 0])], truth, atol=0.01)


@pytest.mark.parametrize(
    ("sensors", "count", "noise"), [(5, 1, 1e-3), (5, 2, 1e-3), (8, 2, 0.01), (16, 3, 1e-4)]
)
def test_gain_errors_make_no_ghosts(sensors, count, noise):
    positions = ring(sensors, sensors / 14)
    for rng in map(np.random.default_rng, range(5)):
        truth = direction(np.array([40, 160, 270])[:count] + rng.uniform(0, 30), 10)
        vectors = Steering.of(positions, 1, speed=1)(truth)[0] * (1 + 0.14 * gaussian(rng, sensors))
        found = search(positions).update(observe(rng, vectors, np.ones(count), noise, 5000))
        assert len(found.points) == count
        assert np.abs(found.points[:, None, :2] - truth[:, :2]).max(axis=2).min(axis=0).max() < 0.15


def test_unequal_noise_a_dead_sensor_and_a_missing_diagonal_are_no_sources():
    rng = np.random.default_rng(2)
    positions = rng.uniform(-3, 3, (24, 3)) * [1, 1, 0]
    truth = direction([70], 50)
    covariance = observe(
        rng, Steering.of(positions, 1, speed=1)(truth)[0], [0.05], rng.uniform(0.5, 2, 24), 10**5
    )
    covariance.data[:, 5] = covariance.data[:, :, 5] = 0
    for form in (covariance, covariance.hollow()):
        found = search(positions).update(form)
        np.testing.assert_allclose(found.points, truth, atol=0.01)
        assert found.powers.values == pytest.approx([0.05], rel=0.1)


@pytest.mark.parametrize("level", [0, 1e-20, 1])
def test_noise_alone_is_no_source(level):
    rng, finder = np.random.default_rng(3), search(ring(8, 1))
    for _ in range(20):
        assert not len(finder.update(observe(rng, np.empty((0, 8)), [], level, 200)).points)

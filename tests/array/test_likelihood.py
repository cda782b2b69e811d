"""Localisation and powers from covariances."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from rtfield.array import Covariance, Domain, Grid, LikelihoodSearch, Powers, Steering, direction
from rtfield.array.localisation.likelihood.observed import Observer
from rtfield.array.localisation.likelihood.source_model import Noise, SourceModel
from tests.support.helpers import gaussian, ring


def search(positions, **options):
    steering = Steering.of(positions, 1, speed=1, **options)
    return LikelihoodSearch(
        steering, Domain.of(steering.layout, Grid.suiting(steering.layout, 1), 1)
    )


def observe(rng, vectors, powers, noise, snapshots):
    heard = gaussian(rng, snapshots, len(powers)) * np.sqrt(powers) @ vectors
    heard += np.sqrt(noise) * gaussian(rng, *heard.shape)
    return Covariance((heard.T @ heard.conj() / snapshots)[None], snapshots)


def fitted(rng, steering, points, powers, snapshots, diffuse=0.0):
    """A model of seeded data, with its noise settled."""
    vectors, coherence = steering(points), steering.coherence()
    matrices = [observe(rng, band, powers, 1, snapshots).matrices[0] for band in vectors]
    seen = Observer(steering, transform=False)(
        np.array(matrices) + diffuse * coherence, np.full(len(vectors), snapshots)
    )
    model = SourceModel(seen, Noise.all_of(seen), points)
    for _ in range(40):
        model = model.with_better_noise()
    return model


def dense(model, vectors=None, powers=None):
    """The model's covariances, written out."""
    vectors = model.vectors if vectors is None else vectors
    powers = model.powers if powers is None else powers
    noise = model.noise.diffuse[:, None, None] * model.noise.coherence
    noise = noise + model.noise.own[..., None] * np.eye(model.sensors)
    return (vectors.mT * powers[:, None]) @ vectors.conj() + noise


def log_likelihood(model, matrices):
    whitened = np.linalg.solve(matrices, model.seen.matrices)
    return -(np.linalg.slogdet(matrices)[1] + np.einsum("bii->b", whitened).real)


def test_the_fit_is_weighted_least_squares_on_the_kronecker_form():
    """At the likelihood's maximum, weighting by the model gives the model back."""
    steering = Steering.of(ring(6, 0.3), 1, speed=1)
    model = fitted(np.random.default_rng(0), steering, direction([10, 120]), [2, 1], 500, 1)
    (matrix,), (data,) = dense(model), model.seen.matrices
    weight = np.linalg.inv(np.kron(matrix.T, matrix))
    terms = [np.kron(v.conj(), v) for v in (*model.vectors[0], *np.eye(6))]
    terms = np.array([*terms, steering.coherence()[0].ravel("F")]).T
    fisher = (terms.conj().T @ weight @ terms).real
    expected = np.linalg.solve(fisher, (terms.conj().T @ weight @ data.ravel("F")).real)
    found = np.r_[model.powers[0], model.noise.own[0], model.noise.diffuse]
    np.testing.assert_allclose(found, expected, rtol=1e-3)
    np.testing.assert_allclose(model.spread[0], np.diag(np.linalg.inv(fisher[:2, :2])), rtol=1e-6)


@given(st.integers(0, 999))
def test_the_small_matrices_equal_the_dense_ones(seed):
    rng = np.random.default_rng(seed)
    steering = Steering.of(ring(7, 0.5), [0.7, 1, 1.4], speed=1)
    points = direction(rng.uniform(0, 60) + np.array([0, 110, 230]), rng.uniform(10, 60, 3))
    model = fitted(rng, steering, points, 10 ** rng.uniform(-1, 2, 3), 200, rng.uniform(0, 2))
    inverse = np.linalg.inv(dense(model))
    np.testing.assert_allclose(model.inverse, inverse, atol=1e-7 * np.abs(inverse).max())
    filters = model.vectors @ inverse.mT
    heard = filters.conj() @ model.seen.matrices @ filters.mT
    np.testing.assert_allclose(model.heard, heard, atol=1e-6 * np.abs(heard).max())
    alone = log_likelihood(model, dense(model, powers=0 * model.powers))
    np.testing.assert_allclose(model.likelihood, log_likelihood(model, dense(model)) - alone)


def test_scoring_steps_to_the_peak_that_a_general_optimiser_finds():
    steering = Steering.of(ring(8, 1), [0.8, 1], speed=1)
    domain = Domain.of(steering.layout, Grid.parse("hemisphere"), 1)
    truth, weights = direction([20, 45], 40), np.full(2, 400)
    model = fitted(np.random.default_rng(4), steering, truth, [2, 1], 400)

    def cost(flat):
        points = domain.project(np.c_[flat.reshape(2, 2), np.zeros(2)])
        return -weights @ model.at(points).likelihood

    peak = minimize(cost, truth[:, :2].ravel(), method="Nelder-Mead", options={"xatol": 1e-6}).x
    for _ in range(6):
        model = model.at(domain.project(model.points + model.scoring(domain, weights)[0]))
    np.testing.assert_allclose(model.points[:, :2].ravel(), peak, atol=1e-4)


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

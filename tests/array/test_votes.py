"""The kernels of voting, against plain versions and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import beta

from rtfield.array import Covariance, FunctionalPca, Steering, direction
from rtfield.array.imaging.synthesis import Beams
from rtfield.array.localisation.likelihood.background import Background, level_fronts, noise_edge
from rtfield.array.localisation.votes import peak_picking
from tests.support.helpers import gaussian, ring

seeds = given(st.integers(0, 999))


@seeds
def test_voter_selection(seed):
    rng = np.random.default_rng(seed)
    values = -np.sort(-(10 ** rng.uniform(-3, 1, (30, 4))))
    usual, span, past = rng.uniform(1, 2, 30), rng.uniform(0, 2, 30), rng.uniform(0, 9, 30)
    leads = values[:, :2] / (values[:, 1:3] + 1e-6 * values[:, :1])
    resolved = (span > 0.8) & (values[:, 1] > 0.01 * values[:, 0])
    leads = np.c_[leads[:, 0] / usual, np.minimum(leads[:, 1], 50) * resolved]
    bands, ranks = np.nonzero(leads > 2.04)
    lead, energy = leads[bands, ranks], values.sum(axis=1)
    multiplicity = 1 + 2 * np.log(np.clip(lead / 50, 1, 30))
    weights = (
        np.minimum(np.log(lead / 2), 1) * multiplicity * (2 * energy / (energy + past))[bands] ** 3
    )
    later = 0.7 * past + 0.3 * energy
    found = peak_picking.select_voters(values, 2, usual, span, past, 0.3)
    for ours, plain in zip(found, (bands, ranks, weights, multiplicity, lead), strict=True):
        np.testing.assert_allclose(ours, plain, rtol=1e-5)
    np.testing.assert_allclose(past, later)


@seeds
def test_wavefronts_are_the_levels_phases(seed):
    rng = np.random.default_rng(seed)
    rows, vectors = (gaussian(rng, 5, count, 6).astype(np.complex64) for count in (4, 2))
    bands, ranks, values = np.array([0, 2, 2, 4]), np.array([0, 0, 1, 1]), 1 + rng.random((5, 2))
    plain = Covariance(rows, 4, factored=True).apply(vectors)[bands, ranks]
    fronts = peak_picking.wavefronts(rows, vectors, bands, ranks)
    np.testing.assert_allclose(fronts, plain, rtol=1e-3, atol=1e-4)
    fronts, energies, live = peak_picking.phases(fronts, values, bands, ranks)
    capped = plain / np.maximum(np.abs(plain), 0.3 * np.abs(plain).mean(axis=1, keepdims=True))
    unit = capped / np.linalg.norm(capped, axis=1, keepdims=True) / 6**0.5
    np.testing.assert_allclose(fronts, unit, atol=1e-4)
    powers = (np.abs(plain) ** 2).mean(axis=1) / values[bands, ranks]
    np.testing.assert_allclose(energies, powers, rtol=1e-4)
    assert live == 1


def plain_peaks(matches, weights, sensors, most, min_voters):
    """A match with noise is Beta(1, L - 1), and a vote is its cube."""
    mean, square = (beta(1, sensors - 1).moment(order) for order in (3, 6))
    winners = []
    while len(winners) < most:
        votes = weights[:, None] * matches**3
        cell = votes.sum(axis=0).argmax()
        spread = np.sqrt(1e-4 + (weights**2).sum() * (square - mean**2))
        surplus = votes[:, cell].sum() - weights.sum() * mean - 5 * spread
        if surplus <= 0:
            break
        support = (votes[:, cell].sum() ** 2 / (votes[:, cell] ** 2).sum() / min_voters) ** 2
        winners.append((cell, surplus * (0.1 + 1.2 * support / (1 + support)), weights))
        weights = weights * np.maximum(1 - matches[:, cell] / 0.5, 0)
    return winners


@seeds
def test_peak_picking(seed):
    rng = np.random.default_rng(seed)
    matches, ones = rng.beta(1, 7, (90, 40)).astype("f4"), np.ones(90, "f4")
    matches[:40, 3], matches[40:60, 17] = rng.uniform(0.6, 1, 40), rng.uniform(0.6, 1, 20)
    weights, chance = rng.uniform(0.2, 2, 90).astype("f4"), np.full((40, 1), 1 / 8, "f4")
    cells, surplus, shares, _, pickup = peak_picking.pick_peaks(
        matches, weights, ones, np.zeros(90, int), chance, 1.0, 4, 0 * ones, 4, 16.0
    )
    plain = plain_peaks(matches, weights, 8, 4, 16)
    assert cells.tolist() == [cell for cell, _, _ in plain]
    assert cells[:2].tolist() == [3, 17]
    np.testing.assert_allclose(surplus, [votes for _, votes, _ in plain], rtol=1e-3)
    np.testing.assert_allclose(shares, [kept for _, _, kept in plain], atol=1e-5)
    assert not pickup
    shares = shares[:2]
    tallies = np.einsum("qv,vqs->qs", shares, matches[:, :6].reshape(90, 2, 3) ** 3)
    np.testing.assert_allclose(
        peak_picking.tally(matches[:, :6].copy(), shares), tallies, rtol=1e-4
    )


def test_pickup_takes_the_votes_that_it_matches_as_well():
    matches, ones = np.full((50, 9), 0.1, "f4"), np.ones(50, "f4")
    matches[:, 4] = 0.95
    null = np.zeros(50, int), np.full((9, 1), 1 / 8, "f4"), 1.0
    for common, winners in ((0.9, []), (0.5, [4])):
        cells, *_, pickup = peak_picking.pick_peaks(
            matches, ones, ones, *null, 4, common * ones, 0, 16.0
        )
        assert (cells.tolist(), pickup) == (winners, not winners)


def test_the_unexplained_energy_is_what_no_winner_matches():
    energies, ratios = np.array([1.0, 2, 4, 8]), np.array([100, 100, 100, 5], "f4")
    matches = np.array([[0.99, 0], [0.1, 0.99], [0.2, 0.3], [0, 0]], "f4")
    refined, recent = np.array([[0], [0.5], [0], [0]], "f4"), np.array([True, False])
    found = peak_picking.unexplained(energies, ratios, np.ones(4), matches, refined, recent)
    assert found == pytest.approx((7, 7 * np.average([0, 0.49, 0.79], weights=[1, 2**0.5, 2])))


@seeds
def test_whitened_matches_are_those_of_the_dense_inverse(seed):
    rng = np.random.default_rng(seed)
    steering = Steering.of(ring(6, 0.05), [2000, 3000, 4000])
    points, bands = direction(np.arange(0, 360, 30), 20), np.arange(3)
    fan, talker = steering(points[[1, 6]]).transpose(1, 0, 2)[:, :, None]
    past = 3 * gaussian(rng, 3, 600, 1) * fan + gaussian(rng, 3, 600, 6)
    long = Covariance((past.mT @ past.conj() / 600).astype("c8"), 600)
    levels = FunctionalPca(steering.coherence(), 6, energy=1).update(long)
    background = Background(long, level_fronts(long, levels), bands)
    look = (past[:, :4] + 30 * gaussian(rng, 3, 4, 1) * talker).astype("c8") / 2
    values, which, vectors = background.novelty(look, 4, 1)
    beams = Beams(steering, points)
    matches = beams(vectors[:, 0], bands, bands, 3) / background.gains(beams, which)

    load = 1e-3 * long.diagonal.mean(axis=1)[:, None, None] * np.eye(6)
    root = np.linalg.inv(np.linalg.cholesky(long.data + load))
    _, sizes, rows = np.linalg.svd(look @ root.mT)
    white = steering(points) @ root.mT
    plain = np.abs(white.conj() @ rows[:, 0, :, None])[..., 0] ** 2 / (np.abs(white) ** 2).sum(2)
    np.testing.assert_allclose(matches, plain, atol=2e-3)
    np.testing.assert_allclose(values[:, 0], sizes[:, 0] ** 2, rtol=0.02)
    assert (values[:, 0] > noise_edge(6, 4)).all()
    assert (matches.argmax(axis=1) == 6).all()

"""Tracking, and its compiled parts against plain versions and closed forms."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from rtfield import Source, Sources, blocks
from rtfield.array import (
    Covariance,
    Detections,
    Domain,
    Grid,
    Layout,
    Powers,
    Steering,
    Tracker,
    direction,
)
from rtfield.array.localisation.votes.short_looks import short_look_spectra
from rtfield.array.tracking.association import assignment
from rtfield.array.tracking.motion import Motion
from rtfield.testing import run_block
from tests.support.helpers import degrees_apart, gaussian, ring

DOMAIN = Domain.of(Layout(ring(8, 0.05)), Grid.parse("hemisphere"), 0.05)


@given(st.integers(0, 999))
def test_short_look_powers_are_non_negative_least_squares(seed):
    rng = np.random.default_rng(seed)
    vectors = Steering.of(ring(8, 0.1), [2000, 3000, 5000])(direction([0, 100, 230], 20))
    rows = gaussian(rng, 3, 6, 3) * [1, 0.5, 0] @ vectors + gaussian(rng, 3, 6, 8)
    covariance, expected = Covariance(rows, 6, factored=True), np.zeros(3)
    for matrix, band in zip(covariance.matrices, vectors, strict=True):
        terms = np.array([*(np.outer(a, a.conj()) for a in band), np.eye(8), -np.eye(8)])
        expected += nnls(terms.reshape(5, -1).view(float).T, matrix.ravel().view(float))[0][:3]
    np.testing.assert_allclose(
        short_look_spectra(covariance, vectors)[0].sum(1), expected, atol=1e-3
    )


@pytest.mark.parametrize("orbits", [True, False])
def test_motion_is_carried_on_through_a_silence(orbits):
    def truth(time):
        return direction(30 * time) if orbits else np.array([0.3 * time, 1, 0])

    motion = Motion(truth(0), 0.0, 1.0, np.eye(3) / 0.02**2, 2, 0.4, orbits)
    for time in np.arange(1, 40) / 10:
        motion.predict(time)
        motion.update(truth(time), 1.0)
    motion.predict(4.9)
    assert motion.moving > 0.9
    np.testing.assert_allclose(motion.position, truth(4.9), atol=0.05)


def test_a_standing_source_is_averaged():
    rng, motion = (
        np.random.default_rng(0),
        Motion(np.zeros(3), 0.0, 1.0, np.eye(3) * 400, 2, 0.4, False),
    )
    for time in np.arange(1, 100) / 10:
        motion.predict(time)
        motion.update(rng.normal(size=3) * [0.05, 0.05, 0], 1.0)
    assert motion.moving < 0.2
    assert np.linalg.norm(motion.position) < 0.025


def tracked(seconds, votes, **options):
    tracker = Tracker(DOMAIN, **options)
    for time in np.arange(0, seconds, 0.1):
        azimuths, evidence = np.reshape(votes(time), (-1, 2)).T
        tracker.update(
            time, Detections(direction(azimuths, 20), Powers(evidence, evidence), evidence)
        )
    found = tracker.distinct().points
    return np.degrees(np.arctan2(found[:, 1], found[:, 0]))


def test_a_lasting_echo_is_no_source_unless_the_count_says_so():
    def votes(time):
        return [(30, 3), (150, 0.1)]

    assert tracked(60, votes) == pytest.approx([30])
    assert tracked(60, votes, count=2) == pytest.approx([30, 150])


def test_one_sentence_in_a_long_monologue_is_a_source():
    found = tracked(120, lambda time: [(150, 2)] if 60 < time < 62 else [(30, 3)])
    assert degrees_apart(found, [30, 150]).max() < 1


@given(st.integers(0, 999))
def test_the_assignment_is_the_best_of_all(seed):
    rng = np.random.default_rng(seed)
    scores = rng.random((5, 5)) * (rng.random((5, 5)) < rng.choice([0.3, 0.6, 1]))
    best = scores[range(5), list(permutations(range(5)))].sum(axis=1).max()
    assert sum(scores[pair] for pair in assignment(scores)) == pytest.approx(best)


def test_a_detector_that_gives_only_directions_is_tracked():
    rng, positions = np.random.default_rng(0), ring(6, 0.05)
    frames = [
        Sources(
            time=n / 10,
            positions=positions,
            sources=tuple(
                Source(direction=tuple(direction(azimuth + rng.normal(0, 2), 20).tolist()))
                for azimuth in (40, 200 + 2 * n)
            ),
        )
        for n in range(40)
    ]
    tracks = run_block(blocks.Track(), frames)
    assert {tuple(sorted(source.id for source in frame.sources)) for frame in tracks} == {(1, 2)}
    assert [source.azimuth_deg for source in tracks[-1].seen] == pytest.approx([40, 278], abs=5)
    assert 0.3 < tracks[-1].seen[0].error_deg < 3


def ids_of(seconds, votes):
    """The ids that are ever listed, and those in the summary."""
    tracker, listed, rng = Tracker(DOMAIN), set(), np.random.default_rng(1)
    for time in np.arange(0, seconds, 0.1):
        azimuths = np.array(votes(time), float)
        points = direction(azimuths + rng.normal(0, 1, len(azimuths)), 20).reshape(-1, 3)
        evidence = np.full(len(points), 3.0)
        found = Detections(points, Powers(evidence, evidence), evidence)
        listed.update(tracker.update(time, found).ids.tolist())
    return sorted(listed), sorted(tracker.distinct().ids.tolist())


def test_one_who_walks_on_through_pauses_and_turns_sheds_no_track():
    def votes(time):
        azimuth = np.interp(time, [0, 2, 5, 7, 9, 12], [0, 0, 135, 135, 65, 140])
        return [azimuth] * bool(time % 2.7 < 1.8)

    assert ids_of(12, votes) == ([1], [1])


def test_seats_keep_their_ids_through_a_meeting():
    seats = np.random.default_rng(2).choice([10, 60, 170, 280], 30)

    def votes(time):
        turn = int(time // 4)
        return [seats[turn] + 4 * np.sin(turn)] * bool(time % 4 < 3.5)

    assert ids_of(120, votes) == ([1, 2, 3, 4], [1, 2, 3, 4])

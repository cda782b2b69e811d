"""The defaults on real recordings and in reverberant rooms."""

import numpy as np

from benchmarks import accuracy, walkers


def test_respeaker(data):
    talkers, found, ghosts = accuracy.respeaker(data / "respeaker")
    assert talkers == 36
    assert found >= 34
    assert ghosts <= 2


def test_estick(data):
    errors = accuracy.estick(data / "estick")
    assert len(errors) == 13
    assert (np.array(errors) < 0.15).sum() >= 12


def test_lofar(data):
    errors = accuracy.lofar(data / "lofar")
    assert list(errors) == ["Cas A", "Cyg A", "Sun"]
    assert max(errors.values()) < 1.2


def test_rooms(espeak, tmp_path):
    _, found, ghosts, normmusic = accuracy.in_rooms(range(100, 122), tmp_path)
    assert found >= normmusic
    assert ghosts < 22 / 3


def test_the_reference_scene(tmp_path):
    found, ghosts, held = accuracy.reference_scenes(range(100, 115), tmp_path)
    assert found >= 0.98 * 32 * 15
    assert ghosts < 15
    assert 0.90 <= held / found <= 0.99


def test_a_talker_who_walks_round_keeps_one_id(espeak):
    (walk,) = walkers.follow(100, [(10, 30)], seconds=12)
    assert walk.within_10_deg >= 0.9
    assert len(walk.ids) == 1


def test_two_who_cross_keep_their_ids(espeak):
    one, other = walkers.follow(101, [(20, 30), (200, -30)], seconds=6)
    assert len({*one.first_and_last}) == len({*other.first_and_last}) == 1
    assert one.first_and_last != other.first_and_last


def test_tart_sees_satellites(data):
    assert sum(error <= 2.5 for error in accuracy.tart(data / "tart")[:10]) >= 8

"""Sensor errors, learned from the stream and from known sources."""

import numpy as np
import pytest

from benchmarks import calibration, reference
from rtfield import Graph, Sources
from rtfield.array import Domain, Grid, Steering, direction
from rtfield.array.localisation.gains.model import GainModel
from rtfield.array.localisation.gains.search import GainSearch
from rtfield.array.model.calibration import fit_to_sources
from rtfield.blocks import SelfCalibrate
from rtfield.errors import InputError
from rtfield.flow import Covariances
from rtfield.ready.inputs import add_self_calibration
from rtfield.testing import run_block
from tests.support.helpers import rtfield

RING = 0.06 * direction(np.arange(6) * 60)
HZ = np.linspace(300, 6000, 40)
GAINS = np.array([0.2, -0.3, 0.1, 0.0, 0.25, -0.25])
PHASES = np.array([0.3, -0.2, -0.3, 0.1, 0.35, -0.25])


def exact(factors=1.0, positions=RING, hz=HZ, aims=(40, 170)):
    """The covariances of some sources in diffuse noise, from the closed forms."""
    vectors = np.exp(2j * np.pi * hz[:, None, None] / 343 * (direction(aims, 20) @ positions.T))
    apart = np.linalg.norm(positions[:, None] - positions, axis=2)
    matrices = vectors.mT @ vectors.conj() + 0.3 * np.sinc(2 * hz[:, None, None] / 343 * apart)
    factors = factors * np.ones((len(hz), len(positions)))
    return (matrices + 0.02 * np.eye(len(positions))) * factors[..., None] * factors[:, None].conj()


def search(hz=HZ):
    steering = Steering.of(RING, hz)
    domain = Domain.of(steering.layout, Grid.parse("hemisphere"), 343 / hz.max())
    return GainSearch(steering, domain, hz, 1.0)


def found(matrices, known=None, hz=HZ):
    return search(hz)(matrices, 500, np.zeros(19) if known is None else known)


def test_the_score_is_the_likelihoods_slope():
    heard = search()._select(exact(np.exp(0.05 * (GAINS + 1j * PHASES))), 500)
    model = GainModel(heard, np.zeros(19), direction([40.3, 169.8], 20), np.full(2, 0.005))
    for _ in range(200):  # until the noise has settled
        model = model.moved(np.zeros(25))
    slopes = [
        (model.moved(-step).costs - model.moved(step).costs).sum() / 2e-4
        for step in 1e-4 * np.eye(25)
    ]
    score = model.scoring[1].sum(axis=0)
    assert np.linalg.norm(score - slopes) < 0.05 * np.linalg.norm(slopes)


@pytest.mark.parametrize("delayed", [False, True])
def test_gains_a_sign_and_phases_or_delays_are_recovered(delayed):
    signs = np.array([1, 1, -1, 1, 1, 1])
    errors = signs * np.exp(GAINS + 1j * PHASES * (HZ[:, None] / 2000 if delayed else 1))
    gains, phases, delays = found(exact(errors))[:-1].reshape(3, -1)
    corrections = np.exp(gains + 1j * (phases - np.outer(HZ / HZ.max(), delays)))
    assert np.abs(corrections * errors - 1).max() < 0.05


def test_a_wrong_size_is_found_and_blamed_on_no_sensor():
    errors = found(exact(positions=1.2 * RING))
    assert np.exp(errors[-1]) == pytest.approx(1.2, abs=0.02)
    assert np.abs(errors[:-1]).max() < 1e-6


def test_a_correction_outlasts_silence_but_not_a_mended_array():
    known = found(exact(np.exp(GAINS + 1j * PHASES)))
    assert np.array_equal(found(np.tile(np.eye(6, dtype=complex), (40, 1, 1)), known), known)
    assert np.abs(found(exact(), known)).max() < 1e-6


def test_one_narrow_wavefront_is_never_taken_for_errors():
    hz = np.array([3000.0])
    front = np.array([1, 0.6j]) @ Steering.of(RING, hz)(direction([40, 170]))[0]
    assert not found((np.outer(front, front.conj()) + 0.01 * np.eye(6))[None], hz=hz).any()


def test_two_sensors_are_refused():
    look = Covariances(
        data=exact(positions=RING[:2]),
        snapshots=9,
        positions=RING[:2],
        speed=343,
        frequencies_hz=HZ,
    )
    with pytest.raises(InputError, match="3 to 256 sensors"):
        run_block(SelfCalibrate(), [look])


def test_one_matrix_of_the_reference_scene_is_enough():
    assert calibration.reference_scene(0, errors=True, learns=True)[:2] == (32, 0)
    assert calibration.reference_scene(0, errors=False, learns=True) == (32, 0, "")


@pytest.mark.parametrize("in_room", [False, True])
def test_listen_comes_within_a_decibel_and_a_sound_array_is_left_alone(in_room):
    samples, positions, direct = calibration.talkers(0, in_room, seconds=4)
    perfect, said = calibration.heard_db(samples, positions, direct, learns=True)
    assert not said
    spoiled = calibration.with_errors(samples, 0)
    learned, said = calibration.heard_db(spoiled, positions, direct, learns=True)
    assert learned > perfect - 1
    assert "phases" in said


def test_a_replay_does_not_depend_on_chunks_or_transport():
    samples, positions, _ = calibration.talkers(1, False, seconds=2)
    samples, results = calibration.with_errors(samples, 1), []
    for chunk, transport in ((32_000, "auto"), (777, "zmq")):
        source = {"input.type": "push", "input.array": positions, "input.rate_hz": 16_000}
        graph = Graph.load("locate", source)
        graph.remove("image", "picture")
        graph.transport = transport
        add_self_calibration(graph)
        graph["input"].feed(np.split(samples, range(chunk, len(samples), chunk)))
        with graph.start() as run:
            results.append([(f.sources, f.correction) for f in run if isinstance(f, Sources)])
    assert results[0] == results[1]
    assert any(results[0][0][1].phases_rad)


def test_the_volcano_with_its_reversed_sensor(data):
    folder = data / "infrasound"
    source = {"input.path": folder / "adak.wav", "input.array": folder / "array.csv"}
    (volcano,), said = calibration.locate(source, learns=True)
    assert volcano.azimuth_deg == pytest.approx(25, abs=2)
    assert "polarity of sensor 1 " in said


def test_lofar_from_cas_a_alone(data):
    assert max(calibration.lofar_deg(data / "lofar", known=1)) < 1.2


def test_two_known_talkers_give_gains_and_delays():
    errors = np.exp(GAINS + 2j * np.pi * HZ[:, None] * PHASES * 2e-4)
    steering, aims = Steering.of(RING, HZ), direction([40, 170], 20)
    vectors = steering(aims) * errors[:, None] * [[1], [0.6]]
    matrices = vectors.mT @ vectors.conj() + 0.1 * np.eye(6)
    left = fit_to_sources(matrices, steering, aims, HZ, 1e4).at(HZ) * errors
    assert np.abs(left / left[:, :1] - 1).max() < 0.02
    with pytest.raises(InputError, match="do not stand out"):
        fit_to_sources(1e-3 * matrices + np.eye(6), steering, aims, HZ, 100)


def test_the_command_takes_covariances_and_several_sources(tmp_path):
    positions, rng = reference.positions()[::4], np.random.default_rng(0)
    errors = rng.uniform(0.6, 1.5, 12) * np.exp(2j * np.pi * rng.random(12)) * (np.arange(12) != 5)
    vectors = np.exp(2j * np.pi * direction([60, 100, 130]) @ positions.T) * errors
    matrix = vectors.T * [0.02, 0.03, 0.01] @ vectors.conj() + np.diag(rng.uniform(1, 2, 12))
    np.savez(tmp_path / "sky.npz", covariance=matrix, frequency=1.0, snapshots=1e6)
    np.savetxt(tmp_path / "array.csv", positions, delimiter=",", header="x,y,z", comments="")
    command = "calibrate sky.npz --array array.csv --speed 1 --out gains.csv --towards 60 0 "
    command += "--towards=100 0 --towards 130"
    assert "two numbers" in rtfield(*command.split(), cwd=tmp_path, status=2).stderr
    rtfield(*command.split(), 0, cwd=tmp_path)
    gains, phases, _ = np.loadtxt(tmp_path / "gains.csv", delimiter=",", skiprows=1).T
    left = np.delete(gains * np.exp(1j * np.radians(phases)) * errors, 5)
    assert gains[5] == 0
    assert np.abs(left / left[0] - 1).max() < 0.01

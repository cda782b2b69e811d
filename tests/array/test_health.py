"""Faulty sensors are named, left out and taken back."""

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from rtfield.array import Emitter, Scene, SensorHealth
from rtfield.blocks import Health
from rtfield.testing import chunked, run_block
from tests.support.helpers import degrees_apart, locating, ring

RATE_HZ = 16_000
TALK = Scene(ring(8, 0.05), [Emitter(azimuth_deg=120, signal="speech")], RATE_HZ, noise=1e-5).read(
    5 * RATE_HZ
)
FAULTS = {
    "zeros": (lambda x: 0 * x, "dead"),
    "stuck": (lambda x: 0 * x + 0.7, "dead"),
    "faint": (lambda x: 1e-3 * x, "dead"),
    "railed": (lambda x: np.clip(300 * x, -1, 1), "clipping"),
    "flat tops": (lambda x: np.clip(300 * x, -0.4, 0.4), "clipping"),
    "nan": (lambda x: x * np.nan, "not finite"),
    "huge": (lambda x: 0 * x + 1e30, "not finite"),
}


def spoiled(fault, channels=(3,), span=slice(RATE_HZ, 2 * RATE_HZ)):
    samples = TALK.copy()
    samples[span, channels] = FAULTS[fault][0](samples[span, channels])
    return samples


def located(samples, tmp_path, settings=None):
    soundfile.write(tmp_path / "a.wav", samples, RATE_HZ, "FLOAT")
    graph = locating(
        {"input.path": tmp_path / "a.wav", "input.array": ring(8, 0.05)} | (settings or {})
    )
    with graph.start() as run:
        *_, last = run
    return last.seen, run.summary.warnings


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_left_out_and_taken_back(fault):
    cleaned, changes = SensorHealth(8, RATE_HZ).update(spoiled(fault))
    assert [(c.sensor, c.fault, c.left_out) for c in changes] == [
        (3, FAULTS[fault][1], True),
        (3, None, False),
    ]
    assert not cleaned[int(1.4 * RATE_HZ) : 2 * RATE_HZ, 3].any()
    np.testing.assert_array_equal(cleaned[int(3.2 * RATE_HZ) :], TALK[int(3.2 * RATE_HZ) :])
    np.testing.assert_array_equal(np.delete(cleaned, 3, axis=1), np.delete(TALK, 3, axis=1))


@pytest.mark.parametrize("fault", FAULTS)
def test_the_talker_is_still_found_at_full_power_and_the_channel_named(fault, tmp_path):
    (source,), warnings = located(spoiled(fault, span=slice(None)), tmp_path)
    assert degrees_apart(source.azimuth_deg, 120) < 2
    assert source.power == pytest.approx(located(TALK, tmp_path)[0][0].power, rel=0.25)
    assert f"health: channel 3 is {FAULTS[fault][1]}, and left out" in warnings


def test_one_nan_is_named_by_its_channel_in_the_file(tmp_path):
    samples = np.c_[np.zeros(len(TALK)), spoiled("nan", span=slice(40_000, 40_001))]
    (source,), warnings = located(samples, tmp_path, {"input.channels": list(range(1, 9))})
    assert degrees_apart(source.azimuth_deg, 120) < 1
    assert warnings == ["health: channel 4 has values that are not finite; they count as zeros"]


def test_when_most_channels_clip_they_are_named_and_kept():
    samples = spoiled("railed", channels=tuple(range(6)))
    cleaned, changes = SensorHealth(8, RATE_HZ).update(samples)
    assert {change.sensor for change in changes if change.fault == "clipping"} == set(range(6))
    np.testing.assert_array_equal(cleaned, samples)


TONE = np.sin(2 * np.pi * np.arange(RATE_HZ)[:, None] * [50, 1000, 2000, 60] / RATE_HZ)


@pytest.mark.parametrize(
    "samples",
    [
        TALK,
        0 * TALK,
        1e-6 * TALK,
        3e4 * TALK,
        TALK * np.linspace(0.2, 2, 8),
        np.round(TONE[:, [0, 3]] * 3000) / 2**15,
        TALK + 1j * TALK[::-1],
    ],
)
def test_sound_signals_raise_no_alarm(samples):
    assert SensorHealth(samples.shape[1], RATE_HZ).update(samples)[1] == []


@given(st.lists(st.integers(0, len(TALK)), max_size=5), st.sampled_from(list(FAULTS)))
def test_verdicts_do_not_depend_on_the_chunks(cuts, fault):
    health, samples = SensorHealth(8, RATE_HZ), spoiled(fault)
    chunked = np.concatenate([health.update(piece)[0] for piece in np.split(samples, sorted(cuts))])
    np.testing.assert_array_equal(chunked, SensorHealth(8, RATE_HZ).update(samples)[0])


def test_copies_of_one_signal_are_named_but_quiet_or_dead_channels_are_not(caplog):
    data = np.random.default_rng(0).integers(-1, 2, (8000, 6)) / 32768
    data[:1000], data[:, [1, 4]] = 0, 0
    run_block(Health(), chunked(data, 16_000, 300))
    assert "same samples" not in caplog.text
    data[:, 5] = data[:, 2]
    run_block(Health(), chunked(data, 16_000, 300))
    assert caplog.text.count("channels 2, 5 carry the very same samples") == 1

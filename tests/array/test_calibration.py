"""Estimating each channel's errors, and taking them out."""

import numpy as np
import pytest
import soundfile

from rtfield import InputError, Samples
from rtfield.array import SPEED_OF_LIGHT, Calibration, Emitter, Scene, Steering, direction
from rtfield.array.model.calibration import Corrector
from rtfield.hardware import Calibrate, CovarianceFile
from rtfield.testing import chunked, run_block
from tests.support.helpers import degrees_apart, gaussian, joined, json_lines, ring, rtfield

RATE = 16_000


def spoiled(samples, gains, delays_s):
    frequencies = np.fft.rfftfreq(len(samples), 1 / RATE)[:, None]
    spectra = np.fft.rfft(samples, axis=0) * gains * np.exp(-2j * np.pi * frequencies * delays_s)
    return np.fft.irfft(spectra, axis=0)


@pytest.mark.parametrize("iq", [False, True])
@pytest.mark.parametrize(("phase", "delay_s"), [(0, 0), (1.0, 0), (0, -2.1e-4), (-2.0, 3.3e-3)])
def test_a_tone_is_corrected_as_the_formula_says(iq, phase, delay_s):
    times = np.arange(4000)[:, None] / RATE
    corrector = Corrector(
        Calibration(np.array([0.5 * np.exp(1j * phase)]), np.array([delay_s])), RATE, iq
    )
    tone = np.exp(2j * np.pi * 1500 * times)
    late = times - delay_s - corrector.lag / RATE
    wanted = 0.5 * np.exp(1j * (2 * np.pi * 1500 * late + phase))
    parts = np.array_split(tone if iq else tone.real, 7)
    got = np.concatenate([corrector.update(part) for part in parts])
    np.testing.assert_allclose(got[500:], (wanted if iq else wanted.real)[500:], atol=1e-3)


@pytest.mark.parametrize("size", [7, 500, 5000])
def test_the_block_keeps_every_samples_number_through_a_gap(tmp_path, size):
    (tmp_path / "c.csv").write_text(f"gain,delay_s\n2,0\n1,{3 / RATE}\n")
    data = np.random.default_rng(0).normal(size=(1000, 2))
    frames = chunked(data, RATE, size)
    frames += [Samples.following(frame, start=frame.start + 1500) for frame in frames]
    results = run_block(Calibrate(path=tmp_path / "c.csv"), frames)
    numbers = np.concatenate([frame.start + np.arange(len(frame.data)) for frame in results])
    assert numbers.tolist() == [*range(1000), *range(1500, 2500)]
    wanted = np.column_stack([2 * data[:, 0], np.r_[0, 0, 0, data[:-3, 1]]])
    np.testing.assert_allclose(joined(results), np.r_[wanted, wanted], atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_phases_and_delays_of_a_radio_come_back_from_exact_covariances(seed):
    rng, offsets = np.random.default_rng(seed), np.linspace(-1e6, 1e6, 32)
    steering = Steering.of(ring(5, 0.2), 433e6 + offsets, SPEED_OF_LIGHT)
    errors = Calibration(
        rng.uniform(0.5, 2, 5) * np.exp(6j * rng.random(5)), rng.normal(size=5) * 1e-6
    )
    heard = errors.at(offsets) * steering(direction([20], 10))[:, 0]
    matrices = heard[..., None] * heard[:, None].conj() + np.diag(rng.uniform(0.1, 0.5, 5))
    fitted = Calibration.fit(matrices, steering, direction(20, 10), offsets)
    left = fitted.at(offsets) * errors.at(offsets)
    np.testing.assert_allclose(left / left[:, :1], 1, atol=0.02)


def test_noise_alone_is_refused():
    rows = gaussian(np.random.default_rng(0), 4, 6, 2000)
    steering = Steering.of(ring(6, 0.05), [1e3, 2e3, 3e3, 4e3])
    with pytest.raises(InputError, match="no single source"):
        Calibration.fit(rows @ rows.conj().mT, steering, direction(0), np.arange(1, 5) * 1e3)


def test_microphones_calibrated_on_one_source_find_another(tmp_path):
    gains, delays_s = [1, 0.5, -1.4, 2, 0, 0.8], np.array([0, 120, -60, 200, 0, -150]) * 1e-6
    np.savetxt(tmp_path / "array.csv", ring(6, 0.05))
    for name, emitter in {
        "known.wav": Emitter(position_m=(0.5, 0.5, 0.3)),
        "talk.wav": Emitter(signal="speech", azimuth_deg=250, elevation_deg=30),
    }.items():
        samples = Scene(ring(6, 0.05), [emitter], RATE, noise=1e-5).read(2 * RATE)
        soundfile.write(tmp_path / name, spoiled(samples / 2, gains, delays_s), RATE, "FLOAT")
    array = ["--array", "array.csv"]
    rtfield("calibrate", "known.wav", *array, "--at", 0.5, 0.5, 0.3, "--out", "c.csv", cwd=tmp_path)
    gain, phase_deg, delay_s = np.loadtxt(tmp_path / "c.csv", delimiter=",", skiprows=1).T
    sound = np.not_equal(gains, 0)
    left = gain * np.exp(1j * np.radians(phase_deg)) * gains
    np.testing.assert_allclose(left / left[0], sound, atol=0.02)
    np.testing.assert_allclose(delay_s, -delays_s, atol=2e-6)
    done = rtfield("locate", "talk.wav", *array, "--calibration", "c.csv", "--json", cwd=tmp_path)
    summary = json_lines(done.stdout)[-1]
    (source,) = summary["sources"]
    assert degrees_apart(source["azimuth_deg"], 250) < 2
    assert summary["lost_samples"] == 0


def test_covariances_are_corrected_too(tmp_path):
    np.savez(tmp_path / "a.npz", covariance=np.ones((2, 2)), frequency=1e8, snapshots=10)
    (tmp_path / "c.csv").write_text("gain,phase_deg\n1,0\n2,90\n")
    source = CovarianceFile(
        path=tmp_path / "a.npz", array=[[0, 0, 0], [1, 0, 0]], calibration=tmp_path / "c.csv"
    )
    np.testing.assert_allclose(run_block(source)[0].data[0], [[1, -2j], [2j, 4]], atol=1e-12)

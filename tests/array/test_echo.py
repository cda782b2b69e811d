"""Removing a loudspeaker's echo: the filter, its block, and the way a reference reaches them."""

import numpy as np
import pytest
import soundfile
from scipy.signal import fftconvolve, lfilter

from benchmarks import loudspeaker
from rtfield import InputError
from rtfield.array import EchoCanceller, Emitter, Scene, Stft
from rtfield.array.separation import echo_steps
from rtfield.blocks import Echo, Health, Record
from rtfield.flow import Samples
from rtfield.flow.stepping.gather import gathered
from rtfield.hardware import AudioFile, McapFile, NumpyFile, RawPcm, load_array
from rtfield.ready.inputs import add_calibration, ready_graph, source_settings
from rtfield.testing import run_block
from tests.support.helpers import gaussian, joined, json_lines, ring, rtfield, source_frames

RATE = 8000


def scene(seconds, sensors=3, references=1, delay=800, seed=0):
    """Bursts of near sound, an echo 15 dB over them, what is played, and the paths."""
    rng, count = np.random.default_rng(seed), int(seconds * RATE)
    played = lfilter([1], [1, -0.7], rng.normal(size=(count, references)), axis=0)
    played[:, 1:] += played[:, :1]
    paths = np.zeros((delay + 600, references, sensors))
    paths[delay:] = (
        rng.normal(size=paths[delay:].shape) * np.exp(-np.arange(600) / 80)[:, None, None]
    )
    echo = fftconvolve(played[..., None], paths, axes=0)[:count].sum(axis=1)
    near = rng.normal(size=(count, sensors)) * (0.03 + (np.arange(count) // 1500 % 2))[:, None]
    scale = 10**0.75 * near.std() / echo.std()
    return near, scale * echo, played, scale * paths


def left_db(output, near, echo):
    """What remains of the echo in the last second."""
    return 10 * np.log10(np.var((output - near)[-RATE:]) / np.var(echo[-RATE:]))


def frames(heard, played, size):
    whole = Samples(data=heard.astype("f"), reference=played.astype("f"), rate_hz=RATE)
    return [whole._part(at, at + size) for at in range(0, len(heard), size)]


def test_the_update_is_the_dense_conditional_mean():
    rng = np.random.default_rng(0)
    spectra, errors = gaussian(rng, 2, 5, 9).astype("F"), gaussian(rng, 3, 9).astype("F")
    prior, noise = rng.uniform(0.1, 2, (2, 5, 9)), rng.uniform(0.1, 2, 9)
    variance, steps = prior.copy(), np.empty((2, 5, 3, 9), "F")
    echo_steps.correct(spectra, errors, noise, variance, steps)
    for band in range(9):
        row, before = spectra[..., band].reshape(1, -1).astype(complex), prior[..., band].ravel()
        after = np.linalg.inv(np.diag(1 / before) + row.conj().T @ row / noise[band])
        mean = after @ row.conj().T @ errors[None, :, band] / noise[band]
        assert steps[..., band].reshape(10, 3) == pytest.approx(mean, abs=1e-5)
        # Windows overlap by half, so each brings half of that gain in certainty.
        assert variance[..., band].ravel() == pytest.approx(
            (before + after.diagonal().real) / 2, 1e-5
        )


def plain(heard, played, parts, size=256):
    """The same filter by direct convolution, from a variance of 1 and with no test for change."""
    heard, played = (np.pad(x, (((parts + 2) * size, 0), (0, 0))) for x in (heard, played))
    window = np.sin(np.pi * (np.arange(2 * size) + 0.5) / (2 * size))[:, None]
    taper = np.sin(np.pi * np.arange(2 * size) / (2 * size))[:, None, None] ** 2
    taps = np.zeros(((parts + 1) * size, played.shape[1], heard.shape[1]))  # from lag -size
    variance, noise, output = np.ones((parts, size + 1, played.shape[1])), 0, []
    for end in range((parts + 3) * size, len(heard) + 1, size):
        echo = fftconvolve(played[:end, :, None], taps[size:], axes=0).sum(axis=1)
        error = heard[end - 2 * size : end] - echo[end - 2 * size : end]
        output.append(error[size:])
        e = np.fft.rfft(window * error, axis=0)
        x = np.fft.rfft(
            [window * played[: end - k * size][-2 * size :] for k in range(parts)], axis=1
        )
        noise = (noise + np.mean(abs(e) ** 2, axis=1)) / 2
        gain = variance * x.conj() / ((variance * abs(x) ** 2).sum(axis=(0, 2)) + noise)[:, None]
        variance *= 1 - (gain * x).real / 2
        for k, step in enumerate(np.fft.irfft(gain[..., None] * e[:, None], axis=1)):
            taps[k * size : (k + 2) * size] += taper * np.roll(step, size, axis=0)
        power = (
            abs(np.fft.rfft(taps[size:].reshape(parts, size, *taps.shape[1:]), 2 * size, 1)) ** 2
        )
        power = (power + np.r_[0 * power[:1], power[:-1]]).mean(axis=3) / 2
        variance += 1e-3 * size / RATE * np.maximum(power - variance, 0)
    return np.concatenate(output)


def test_the_tuned_filter_equals_a_plain_one():
    near, echo, played, _ = scene(1.024, references=2, delay=100)
    tuned = EchoCanceller(3, 2, RATE, span_s=0.12)
    tuned._variance[:], tuned._found, tuned._admit_change = 1, True, lambda: None
    expected = plain(near + echo, played, parts=4)
    assert tuned.update(near + echo, played) == pytest.approx(expected, abs=1e-3)


def test_a_short_record_comes_near_its_dense_conditional_mean():
    """Which is told the near sound's level and the path's profile. The filter keeps a diagonal."""
    near, echo, played, paths = scene(4, delay=100)
    canceller = EchoCanceller(3, 1, RATE, span_s=0.12)
    canceller.update(near + echo, played)
    rows = np.lib.stride_tricks.sliding_window_view(np.r_[np.zeros(1023), played[:, 0]], 1024)
    weights = 1 / (0.03 + np.arange(len(near)) // 1500 % 2)[:, None]
    rows = (rows[:, ::-1] * weights).astype("f")
    mean = np.linalg.solve(
        rows.T @ rows + np.eye(1024) / paths.var(), rows.T @ ((near + echo) * weights)
    )
    assert np.linalg.norm(canceller.paths[:, 0] - mean) < 0.035 * np.linalg.norm(mean)


@pytest.mark.parametrize(
    ("delay", "references", "gain", "level", "most_db"),
    [(0, 1, 1, 1, -30), (1600, 1, 1e-6, 3e4, -30), (700, 1, 3e4, 1e-6, -30), (900, 2, 1, 1, -20)],
)
def test_an_echo_goes_at_any_delay_and_level(delay, references, gain, level, most_db):
    near, echo, played, _ = scene(5, references=references, delay=delay)
    output = EchoCanceller(3, references, RATE).update(gain * (near + echo), level * played)
    assert left_db(output / gain, near, echo) < most_db


def test_a_tone_goes():
    near = scene(4)[0]
    phases = 2 * np.pi * 440 * np.arange(len(near))[:, None] / RATE
    echo = 5 * np.sin(phases + np.arange(3))
    assert left_db(EchoCanceller(3, 1, RATE).update(near + echo, np.sin(phases)), near, echo) < -30


def test_a_new_path_is_learned_and_damage_is_survived():
    near, echo, played, _ = scene(9)
    echo[3 * RATE :] = -np.roll(echo, (500, 1), (0, 1))[3 * RATE :]
    heard = near + echo
    heard[9000:9100, 1], heard[12000, 0], heard[:, 2] = np.nan, 1e30, 0
    played[15000], played[16000] = np.inf, 1e30
    output = EchoCanceller(3, 1, RATE).update(heard, played, absent=[2])
    assert (np.isfinite(output) == np.isfinite(heard)).all() and not output[:, 2].any()
    assert left_db(output[:, :2], near[:, :2], echo) < -25


def test_an_hour_with_long_silences_stays_finite():
    near, echo, played, _ = scene(2, sensors=2)
    canceller, quiet = EchoCanceller(2, 1, RATE), np.zeros((298 * RATE, 2), "f")
    for _ in range(12):
        assert not canceller.update(quiet, quiet[:, :1]).any()
        output = canceller.update(near + echo, played)
    assert np.isfinite(canceller._variance).all() and left_db(output, near, echo) < -26


@pytest.mark.parametrize("level", [0, 1])
def test_a_silent_or_unrelated_reference_changes_nothing(level, caplog):
    near, _, played, _ = scene(6)
    output = run_block(Echo(), frames(near, level * played, 4000))
    assert (joined(output) == near.astype("f")).all()
    assert ("explains none" in caplog.text) == bool(level)
    assert output[-1].echo_left is None


def test_the_block_does_not_depend_on_chunks_and_keeps_every_sample():
    near, echo, played, _ = scene(5, delay=0)
    played[:700] = played[20000:28000] = 0
    results = []
    for size in (100, 3000):
        given = [f for f in frames(near + echo, played, size) if not 33000 <= f.start < 36000]
        output = run_block(Echo(), given)
        numbers = [
            np.concatenate([f.start + np.arange(len(f.data)) for f in s]) for s in (given, output)
        ]
        assert np.array_equal(*numbers)
        bounds = [-1 if f.echo_left is None else f.echo_left[9] for f in output]
        results.append(np.c_[joined(output), np.repeat(bounds, [len(f.data) for f in output])])
    assert np.array_equal(*results)


def test_a_replay_allows_a_late_reference():
    near, echo, played, _ = scene(5, delay=0)
    output = joined(run_block(Echo(), frames(near + echo, np.roll(played, 40, axis=0), 4000)))
    assert left_db(output[:-100], near[:-100], echo) < -30


def test_blanking_is_in_units_of_power():
    stft = Stft(256, RATE)
    spectra = stft.update(np.random.default_rng(0).normal(size=(RATE * 4, 1)))
    stft._blank_under(spectra, np.full(513, 1 / 512), RATE)
    assert np.mean(spectra != 0) == pytest.approx(np.exp(-1), abs=0.01)


def test_the_reference_stays_beside_its_samples():
    heard = np.random.default_rng(0).normal(size=(3 * RATE, 4))
    heard[RATE:, 3] = 0
    given = frames(heard, heard[:, :1], 50)
    for output in (
        run_block(Health(), frames(heard, heard[:, :1], 20_000)),
        list(gathered(given, lambda time: time + 0.05)),
        [given[0].head(0.002), given[0].since(0.002)],
    ):
        assert all(np.array_equal(f.reference, f.data[:, :1]) for f in output)


def numbered(folder, count):
    """A file in which channel n holds about n."""
    samples = np.arange(count) + 0.1 * np.random.default_rng(0).normal(size=(800, count))
    soundfile.write(folder / "in.wav", samples, 16_000, "FLOAT")
    samples.astype("<f4").tofile(folder / "in.raw")
    return str(folder / "in.wav")


def channels_of(source):
    frame = source_frames(source)[0]
    parts = frame.data, frame.data[:, :0] if frame.reference is None else frame.reference
    return [part.mean(axis=0).round().tolist() for part in parts]


@pytest.mark.parametrize(
    ("count", "settings", "expected"),
    [
        (5, {"reference": [0]}, [[1, 2, 3, 4], [0]]),
        (5, {"reference": [1], "channels": [0, 2, 4]}, [[0, 2, 4], [1]]),
        (7, {"reference": [6, 0], "channels": [1, 2, 3, 4]}, [[1, 2, 3, 4], [6, 0]]),
        (6, {"array": "respeaker-usb"}, [[1, 2, 3, 4], [5]]),
        (6, {"array": "respeaker-usb", "reference": []}, [[1, 2, 3, 4], []]),
        (4, {"array": "respeaker-usb"}, [[0, 1, 2, 3], []]),
        (5, {"array": "respeaker-usb", "reference": [4]}, [[0, 1, 2, 3], [4]]),
        (8, {"array": "respeaker-6mic-hat"}, [[0, 1, 2, 3, 4, 5], [6, 7]]),
        (
            8,
            {"array": "respeaker-6mic-hat", "channels": [2, 3, 4, 5, 6, 7]},
            [[2, 3, 4, 5, 6, 7], []],
        ),
        (4, {"reference": [4]}, "none is number 4"),
        (4, {"reference": [3]}, "3 channels besides the reference"),
        (5, {"reference": [4, 4]}, "each channel once"),
        (6, {"array": "respeaker-usb", "reference": [1]}, "both a sensor and the reference"),
    ],
)
def test_which_channels_are_which(tmp_path, count, settings, expected):
    source = AudioFile(path=numbered(tmp_path, count), **{"array": ring(4, 0.03)} | settings)
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            channels_of(source)
    else:
        assert channels_of(source) == expected


def test_raw_samples_are_as_wide_as_the_array_and_the_reference(tmp_path):
    numbered(tmp_path, 5)
    raw = {"path": tmp_path / "in.raw", "format": "f32le", "rate_hz": 16_000}
    assert channels_of(RawPcm(**raw, array=ring(4, 0.03), reference=[4])) == [[0, 1, 2, 3], [4]]


def test_iq_and_covariances_are_refused(tmp_path):
    np.save(tmp_path / "iq.npy", np.ones((100, 3), complex))
    with pytest.raises(InputError, match="is IQ"):
        channels_of(NumpyFile(path=tmp_path / "iq.npy", rate_hz=1e6, carrier_hz=1e8, reference=[2]))
    with pytest.raises(InputError, match="--reference does not apply"):
        source_settings(["sky.npz"], None, "2")


def test_a_recording_keeps_the_reference_or_says_so(tmp_path, caplog):
    given = source_frames(AudioFile(path=numbered(tmp_path, 6), array="respeaker-usb"))
    run_block(Record(path=tmp_path / "out.wav"), given)
    assert "without the loudspeaker's reference" in caplog.text
    run_block(Record(path=(path := str(tmp_path / "out.mcap"))), given)
    assert channels_of(McapFile(path=path, channels=[0, 1, 2])) == [[1, 2, 3], [5]]
    assert channels_of(McapFile(path=path, reference=[])) == [[1, 2, 3, 4], []]
    graph = ready_graph("locate", source_settings([path], None), ["echo.span_s=1"])
    add_calibration(graph, "gains.csv")
    assert graph["echo"].span_s == 1 and graph.blocks["calibrate"].inputs == {"samples": "echo"}
    assert "echo" not in ready_graph("locate", source_settings([path], None, "none"), []).blocks


@pytest.fixture(scope="module")
def call(data):
    return loudspeaker.call(1, seconds=10)


def test_the_talker_is_located_and_the_loudspeaker_is_not(call, tmp_path):
    soundfile.write(tmp_path / "call.wav", np.c_[call.near + call.echo, call.played], 16_000)
    np.save(tmp_path / "array.npy", call.positions)
    done = rtfield(
        "locate",
        tmp_path / "call.wav",
        "--array",
        tmp_path / "array.npy",
        "--reference",
        "4",
        "--json",
    )
    lines = json_lines(done.stdout)
    found = [source["azimuth_deg"] for source in lines[-1]["sources"]]
    assert found == pytest.approx([call.talker_deg], abs=3)
    heard = [source["azimuth_deg"] for line in lines for source in line.get("sources", ())]
    assert min(abs(np.array(heard) - call.loudspeaker_deg)) > 30


def test_the_talker_is_as_clear_as_with_no_loudspeaker_and_the_tail_left_in(call):
    alone = loudspeaker.outcome(call, call.near, None, speech=False)
    beside = loudspeaker.outcome(call, np.c_[call.near + call.echo, call.played], [4])
    assert beside[0] > alone[0] - 0.03 and beside[1:] == [1, 0, 0]


@pytest.mark.parametrize(("lead", "ignored"), [(0, True), (40, False)])
def test_a_presets_playback_channel_is_ignored_if_it_is_a_microphone(tmp_path, lead, ignored):
    positions = np.r_[[[0, 0, 1]], load_array("respeaker-usb").positions, [[0, 0, 2]]]
    samples = Scene(positions, [Emitter(azimuth_deg=70)], RATE, noise=1e-6).read(2 * RATE)
    samples[:, 5] = np.roll(samples[:, 5], -lead)
    soundfile.write(tmp_path / "a.wav", samples, RATE, "FLOAT")
    done = rtfield("locate", tmp_path / "a.wav", "--array", "respeaker-usb", "--json")
    found = [source["azimuth_deg"] for source in json_lines(done.stdout)[-1]["sources"]]
    assert found == pytest.approx([70] * ignored, abs=2)
    assert ("it is ignored" in done.stderr) == ignored

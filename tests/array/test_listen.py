"""The sub-band Kalman filter, its blocks, and `rtfield listen`."""

import numpy as np
import pytest
import soundfile

from benchmarks import listening
from benchmarks.listening import si_sdr
from benchmarks.rigs.virtual_device import VirtualDevice
from rtfield import Block, Graph, Samples, blocks
from rtfield.array import Emitter, Scene, Steering, SubbandFilter, direction, gram
from rtfield.array.separation.band_filter import BandFilter
from rtfield.hardware import SigmfFile
from tests.support.helpers import frames_of, gaussian, json_lines, record, ring, rtfield

RING, RATE_HZ = ring(8, 0.06), 16_000
TALKERS = [
    Emitter(signal="speech", azimuth_deg=40),
    Emitter(signal="speech", azimuth_deg=200, power=0.005),
]


def at_centre(emitters, index, count, **options):
    """One emitter alone, as a sensor at the centre hears it."""
    muted = [e if n == index else Emitter(power=0) for n, e in enumerate(emitters)]
    return Scene(np.r_[[[0, 0, 0]], RING], muted, RATE_HZ, **options).read(count)[:, 0]


def band_model():
    steering = Steering.of(ring(4, 0.05), [800, 2500])
    coherence, vectors = gram(steering) / (4 * np.pi), steering(direction([20, 140]))
    bands = BandFilter(coherence, np.array([0.9j, 0.5]), None)
    bands.steer(vectors, [-1, -1])
    bands.powers[:], bands.diffuse[:], bands.white[:] = [1, 0.3], 0.7, 0.05
    return bands, coherence, vectors


def test_a_band_is_the_dense_conditional_mean():
    (bands, coherence, vectors), steps = band_model(), 8
    heard, lags = (
        gaussian(np.random.default_rng(0), steps, 2, 4),
        np.subtract.outer(*[np.arange(steps)] * 2),
    )
    for step in range(steps):
        states = bands.update(None if step == 4 else heard[step])
        times = [time for time in range(step + 1) if time != 4]
        for band, pole in enumerate([0.9j, 0.5]):
            in_time = abs(pole) ** np.abs(lags) * np.exp(1j * np.angle(pole) * lags)
            sources = np.kron(in_time, np.diag([1, 0.3]))
            mixing = np.kron(np.eye(steps)[times], vectors[band].T)
            noise = np.kron(np.eye(len(times)), 0.7 * coherence[band] + 0.05 * np.eye(4))
            now = slice(2 * step, 2 * step + 2)
            cross = sources[now] @ mixing.conj().T
            weights = cross @ np.linalg.inv(mixing @ sources @ mixing.conj().T + noise)
            np.testing.assert_allclose(
                states[band], weights @ heard[times, band].ravel(), atol=1e-8
            )
            np.testing.assert_allclose(
                bands.errors[band], sources[now, now] - weights @ cross.conj().T, atol=1e-8
            )


def test_a_bands_errors_are_as_predicted_and_its_innovations_white():
    (bands, coherence, vectors), rng, steps = band_model(), np.random.default_rng(1), 20_000
    poles, roots = np.array([[0.9j], [0.5]]), np.linalg.cholesky(0.7 * coherence + 0.05 * np.eye(4))
    truth, state, errors, news = np.zeros((2, 2)), np.zeros((2, 2)), [], []
    for drive, noise in zip(gaussian(rng, steps, 2, 2), gaussian(rng, steps, 2, 4, 1), strict=True):
        truth = poles * truth + np.sqrt((1 - abs(poles) ** 2) * [1, 0.3]) * drive
        heard = (truth[:, None] @ vectors)[:, 0] + (roots @ noise)[..., 0]
        news.append((heard - ((poles * state)[:, None] @ vectors)[:, 0]).ravel())
        errors.append((state := bands.update(heard)) - truth)
    np.testing.assert_allclose(
        np.var(errors, axis=0), np.einsum("bii->bi", bands.errors).real, rtol=0.05
    )
    news = np.array(news) / np.std(news, axis=0)
    assert np.abs(news[1:].conj().T @ news[:-1]).max() / steps < 4 / steps**0.5


def test_noise_levels_are_learned_and_followed():
    steering, rng = Steering.of(RING, np.linspace(1000, 2000, 40)), np.random.default_rng(2)
    coherence = gram(steering) / (4 * np.pi)
    bands = BandFilter(coherence, np.zeros(40), 0.016)
    bands.steer(steering(direction([0])), [-1])
    for diffuse, white in [(1, 0.05), (100, 0.5), (0.01, 0.01)]:
        root = np.linalg.cholesky(diffuse * coherence + white * np.eye(8))
        for _ in range(100):
            bands.update((root @ gaussian(rng, 40, 8, 1))[..., 0])
        assert (bands.diffuse.mean(), bands.white.mean()) == pytest.approx(
            (diffuse, white), rel=0.25
        )


@pytest.mark.parametrize("errors", [False, True])
def test_speech_in_isotropic_noise(espeak, errors):
    scores = listening.in_noise(range(100, 102), errors)
    for name in ("rtfield, told the direction", "rtfield, by its own tracks"):
        assert scores[name][0] >= scores["delay-and-sum"][0] + 6
        assert (
            scores[name][1] >= max(scores[f"MVDR, load {load}"][1] for load in (0.01, 0.001)) - 0.02
        )


def test_two_talkers_in_a_measured_office(espeak, data):
    assert listening.suppression_gains(data / "estick", [(2, 9), (6, 7), (3, 5)]).mean() >= 5


@pytest.mark.parametrize("scale", [1, 1e-6, 1e6])
def test_a_dead_sensor_and_the_scale_change_little(scale):
    samples = scale * Scene(RING, TALKERS, RATE_HZ, noise=1e-6).read(24_000)
    samples[:, 2] = 0
    outputs = listening.filtered(samples, RING, direction([40, 200]))
    for index in (0, 1):
        assert si_sdr(outputs[:, index] / scale, at_centre(TALKERS, index, 24_000)) > 12


def test_radio_signals_are_separated():
    emitters, options = (
        [Emitter(azimuth_deg=40), Emitter(azimuth_deg=200)],
        {"carrier_hz": 2e9, "speed": 3e8},
    )
    samples = Scene(RING, emitters, RATE_HZ, noise=1e-4, **options).read(16_000)
    output, truth = (
        listening.filtered(samples, RING, direction([40, 200]), **options)[:, 1],
        at_centre(emitters, 1, 16_000, **options),
    )
    assert np.var(output - truth) < 0.02 * np.var(truth)


def test_sources_come_and_go_without_clicks():
    samples = Scene(
        RING, [Emitter(signal="tone", tone_hz=200, power=0.5)], RATE_HZ, noise=1e-6
    ).read(12_000)
    separator, output = SubbandFilter(RING, RATE_HZ), []
    for piece, points in zip(
        np.split(samples, [3000, 8000]), [{}, {7: direction(0)}, {}], strict=True
    ):
        separator.steer(points)
        output.append(separator.update(piece).sum(axis=1))
    output = np.concatenate(output)
    assert np.abs(output).max() > 0.8
    assert not output[-2000:].any()
    assert np.abs(np.diff(output)).max() < 1.2 * 2 * np.pi * 200 / RATE_HZ


class Gappy(Block):
    gap: int = 0

    def process(self) -> Samples:
        data = Scene(RING, [Emitter()], RATE_HZ, noise=1e-6).read(16_000 + self.gap)
        starts = [*range(0, 8000, 1000), *range(8000 + self.gap, 16_000 + self.gap, 1000)]
        return [
            Samples(data=data[n : n + 1000], start=n, rate_hz=RATE_HZ, positions=RING)
            for n in starts
        ]


@pytest.mark.parametrize("gap", [7, 700, 20_001])
@pytest.mark.parametrize(
    "block",
    [
        blocks.Separate(towards_deg=[(0, 0)]),
        blocks.DelayLine(towards_deg=[(0, 0)], source_ar=[0], diffuse_power=0),
    ],
    ids=repr,
)
def test_a_gap_is_predicted_through_and_the_output_stays_aligned(tmp_path, block, gap):
    graph = Graph()
    graph.add(
        "out",
        blocks.WaveformWriter(path=tmp_path / "a.wav"),
        graph.add("filter", block, graph.add("in", Gappy(gap=gap))),
    )
    assert graph.run().lost_samples == gap
    output, truth = soundfile.read(tmp_path / "a.wav")[0], at_centre([Emitter()], 0, 16_000 + gap)
    assert len(output) == len(truth)
    assert np.isfinite(output).all()
    assert si_sdr(output[-6000:-600], truth[-6000:-600]) > 6


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    recording, array = record(
        tmp_path_factory.mktemp("talk"), RING, TALKERS, seconds=3.003, diffuse=1e-4
    )
    return recording, "--array", array


def test_listen_gives_each_source_in_the_summarys_order(scene, tmp_path):
    summary = json_lines(rtfield("listen", *scene, "--out", tmp_path / "a.wav", "--json").stdout)[
        -1
    ]
    channels, rate_hz = soundfile.read(tmp_path / "a.wav")
    assert (channels.shape, rate_hz) == ((soundfile.info(scene[0]).frames, 2), RATE_HZ)
    assert [round(source["azimuth_deg"], -1) for source in summary["sources"]] == [40, 200]
    for index in (0, 1):
        truth = at_centre(TALKERS, index, len(channels))
        assert np.var(channels[:, index] - truth) < 0.05 * np.var(truth)
    assert "--overwrite" in rtfield("listen", *scene, "--out", tmp_path / "a.wav", status=2).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["a.wav"]


def test_the_search_keeps_to_the_band_and_does_not_go_with_a_direction(scene, tmp_path):
    command = "listen", *scene, "--out", tmp_path / "a.wav"
    assert "Nyquist" in rtfield(*command, "--band", 9000, 12_000, status=2).stderr
    for option in (["--band", 500, 4000], ["--grid", "circle"], ["--sources", 1]):
        refusal = rtfield(*command, "--towards", 0, 0, *option, status=2).stderr
        assert f"{option[0]} guides the search" in refusal


def test_the_channels_do_not_change_with_chunks_or_placement(scene, tmp_path):
    for chunk in (8000, 333):
        files = {
            "input.path": scene[0],
            "input.array": scene[2],
            "output.path": tmp_path / f"{chunk}.wav",
        }
        graph = Graph.load("listen", files | {"input.chunk": chunk})
        graph.place("other", *["separate"] * (chunk == 333))
        graph.run()
    assert (tmp_path / "8000.wav").read_bytes() == (tmp_path / "333.wav").read_bytes()


@pytest.mark.parametrize("options", [[], ["--towards", 10, -5]])
def test_silence_gives_silence(scene, tmp_path, options):
    soundfile.write(tmp_path / "zeros.wav", np.zeros((5000, 8)), RATE_HZ)
    rtfield("listen", tmp_path / "zeros.wav", *scene[1:], "--out", tmp_path / "a.wav", *options)
    np.testing.assert_array_equal(soundfile.read(tmp_path / "a.wav")[0], np.zeros(5000))


def test_a_live_array_is_steered_by_its_tracks(jack, scene, tmp_path):
    with VirtualDevice(scene[0]) as device:
        command = [
            "listen",
            "device:vmic",
            *scene[1:],
            "--out",
            tmp_path / "a.wav",
            "--duration",
            4,
        ]
        rtfield(*command, env=device.environment)
    channels, truth = soundfile.read(tmp_path / "a.wav")[0], at_centre(TALKERS, 0, 48_000)[16_000:]
    assert channels.shape[1] == 2
    lag = np.correlate(channels[16_000:52_000, 0], truth).argmax()
    assert si_sdr(channels[16_000 + lag :, 0][: len(truth)], truth) > 6


def test_a_source_is_played_on_a_device(jack, scene, tmp_path):
    command = ["listen", *scene, "--towards", 40, 0, "--out"]
    rtfield(*command, tmp_path / "a.wav")
    with VirtualDevice(scene[0]) as device:
        rtfield(*command, "device:vmic", env=device.environment)
        played = device.heard()
    assert np.sum(played**2) == pytest.approx(
        np.sum(soundfile.read(tmp_path / "a.wav")[0] ** 2), rel=0.02
    )


def test_the_hydrophone_line_beats_delay_and_sum(tmp_path):
    graph = Graph.load("hydrophones", {"output.path": tmp_path / "a.sigmf-meta"})
    heard = frames_of(graph, "input")
    replay = Graph()
    replay.add("input", SigmfFile(path=tmp_path / "a.sigmf-meta"))
    output = np.concatenate([frame.data[:, 0] for frame in frames_of(replay)])
    steering = Steering.of(heard[0].positions, 750, 1500)(direction([0]))[0, 0]
    summed = np.concatenate([frame.data for frame in heard]) @ steering.conj() / 16
    truth = np.exp(2j * np.pi * 0.2 * np.arange(3000) / 50)
    assert np.var(output - truth) < np.var(summed - truth) / 4


@pytest.mark.paced
def test_a_paced_run_gives_the_replays_waveform(scene, tmp_path):
    patient = [f"--set={name}.queue_ms=60000" for name in ("health", "separate")]
    for name, options in (("a.wav", []), ("b.wav", ["--realtime", *patient])):
        rtfield(
            "listen",
            *scene,
            "--towards",
            40,
            0,
            "--duration",
            0.7,
            "--out",
            tmp_path / name,
            *options,
        )
    assert (tmp_path / "a.wav").read_bytes() == (tmp_path / "b.wav").read_bytes()

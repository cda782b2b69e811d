"""The whole chain on simulated scenes."""

import numpy as np
import pytest
from scipy.signal import coherence, welch

from rtfield.array import Emitter, Scene, direction
from tests.support.helpers import degrees_apart, frames_of, ring, simulating

CUBE = 0.05 * np.array([[x, y, z] for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)])
LINE = np.outer(np.arange(8) * 0.04, [1, 0, 0])
SQUARE = 0.05 * np.array([[x, y, 0] for x in range(6) for y in range(6)]) - [0.125, 0.125, 0]
TALKERS = [{"signal": "speech", "azimuth_deg": a, "elevation_deg": 25} for a in (40, 200)]


def seen(*arguments, **scene):
    return frames_of(simulating(*arguments, **scene))[-1].seen


def test_the_simulator_delays_by_the_path_difference():
    samples = Scene([[0, 0, 0], [0.343, 0, 0]], [Emitter(power=4)], 10_000).read(20_000)
    np.testing.assert_allclose(samples[10:, 0], samples[:-10, 1], atol=1e-2)
    assert samples.var() == pytest.approx(4, rel=0.05)


def test_simulated_diffuse_noise_has_a_sinc_coherence():
    samples = Scene([[0, 0, 0], [0, 0.1, 0]], [], 8000, diffuse=2).read(200_000)
    frequencies, measured = coherence(*samples.T, fs=8000, nperseg=128)
    np.testing.assert_allclose(
        measured[1:], np.sinc(2 * frequencies[1:] * 0.1 / 343) ** 2, atol=0.04
    )
    assert welch(samples[:, 0], 8000)[1][1:-1].mean() == pytest.approx(2 / 4000, rel=0.03)


@pytest.mark.parametrize(
    ("positions", "truth", "reported", "side"),
    [
        (ring(6, 0.05), (130, 30), (130, 30), (0, 0, 1)),
        (ring(6, 0.05), (310, -30), (310, 30), (0, 0, 1)),
        (ring(8, 0.1) + 5, (0, 90), (0, 90), (0, 0, 1)),
        (CUBE, (250, -40), (250, -40), None),
        (LINE, (300, 0), (60, 0), (0, 1, 0)),
        (LINE[:, [1, 0, 2]], (140, 0), (40, 0), (1, 0, 0)),
        (ring(8, 0.1)[:, [0, 2, 1]], (290, 20), (70, 20), (0, 1, 0)),
        (LINE[:2], (110, 0), (110, 0), (0, 1, 0)),
        (np.r_[ring(5, 0.05), ring(1, 0.05)], (77, 30), (77, 30), (0, 0, 1)),
    ],
)
def test_directions_follow_the_conventions(positions, truth, reported, side):
    last = frames_of(simulating(positions, [{"azimuth_deg": truth[0], "elevation_deg": truth[1]}]))[
        -1
    ]
    (source,) = last.seen
    np.testing.assert_allclose(source.direction, direction(*reported), atol=0.005)
    assert last.reported_side == side


@pytest.mark.parametrize("grid", ["circle", "hemisphere", "sphere"])
@pytest.mark.parametrize("positions", [CUBE, ring(6, 0.05)], ids=["cube", "ring"])
def test_every_grid_of_directions(positions, grid):
    (source,) = seen(positions, [{"azimuth_deg": 359}], {"fpca.grid": grid})
    assert degrees_apart(source.azimuth_deg, 359) < 0.5


def test_near_sources_of_unequal_power():
    places = [(-0.1, -0.1, 0.3), (0.15, 0, 0.3), (0, 0.1, 0.3)]
    emitters = [{"position_m": place, "power": 0.01 / 2**n} for n, place in enumerate(places)]
    sources = seen(
        SQUARE, emitters, {"fpca.grid": "plane:-0.2,0.2,-0.2,0.2,0.3,32,32"}, sensor_noise=1e-3
    )
    np.testing.assert_allclose([source.position_m for source in sources], places, atol=0.003)


@pytest.mark.parametrize("scale", [1, 1e-8])
def test_power_is_that_within_the_band_and_its_intervals_hold_it(scale):
    emitters = [
        {"azimuth_deg": 20, "power": 0.02 * scale},
        {"azimuth_deg": 140, "power": 0.01 * scale},
    ]
    settings = {"stft.band_hz": (2000, 5990)}
    frames = frames_of(
        simulating(ring(8, 0.06), emitters, settings, seconds=12, sensor_noise=0.003 * scale)
    )
    assert [source.power for source in frames[-1].seen] == pytest.approx(
        [0.01 * scale, 0.005 * scale], rel=0.03
    )
    ends = np.array([[source.power_interval for source in frame.sources] for frame in frames[10:]])
    truth = np.array([0.01, 0.005]) * scale
    assert 0.88 < ((ends[..., 0] < truth) & (truth < ends[..., 1])).mean() < 0.995


@pytest.mark.parametrize("signal", ["noise", "tone"])
def test_radio_bearings_from_complex_samples(signal):
    emitters = [
        {"azimuth_deg": a, "signal": signal, "tone_hz": 40 * a, "power": 100 / a}
        for a in (100, 250)
    ]
    sources = seen(
        ring(5, 0.25), emitters, carrier_hz=433e6, rate_hz=1e5, sensor_noise=0.5, seconds=0.5
    )
    assert [source.azimuth_deg for source in sources] == pytest.approx([100, 250], abs=1)
    assert [source.power for source in sources] == pytest.approx([1, 0.4], rel=0.1)


def test_a_tone_in_hiss():
    (source,) = seen(
        "matrix-voice", [{"azimuth_deg": 75, "signal": "tone", "tone_hz": 2000}], sensor_noise=1e-4
    )
    assert degrees_apart(source.azimuth_deg, 75) < 2


@pytest.mark.parametrize("array", ["respeaker-usb", "minidsp-uma16", "ps-eye"])
@pytest.mark.parametrize(("noise", "diffuse"), [(0, 0), (1e-3, 0), (1e-5, 1e-3)])
def test_silence_and_noise_are_no_source(array, noise, diffuse):
    assert seen(array, [], sensor_noise=noise, diffuse_power=diffuse, seconds=6) == ()


@pytest.mark.parametrize(
    "settings",
    [{"covariance.window": "exponential"}, {"covariance.window_s": 0.4}, {"covariance.rate": 1}],
)
def test_other_windows_and_rates_find_the_same_talkers(settings):
    sources = seen("matrix-voice", TALKERS, settings, seconds=3)
    assert sorted(source.azimuth_deg for source in sources) == pytest.approx([40, 200], abs=3)


@pytest.mark.parametrize("rate", [2, 10, 25, 60])
def test_results_come_at_the_rate_and_are_centred(rate):
    frames = frames_of(simulating("ps-eye", [{}], {"covariance.rate": rate}, seconds=3))
    times = np.array([frame.time for frame in frames])
    assert abs(len(times) - 3 * rate) <= 1 + 0.07 * rate
    assert np.abs((times * rate % 1 - 0.5)[1:-1] / rate).max() <= 0.017


def test_the_count_limits_the_sources():
    assert len(seen("matrix-voice", TALKERS, {"tracks.sources": 1})) == 1
    assert len(seen("matrix-voice", TALKERS, {"tracks.sources": 20})) == 2


def test_an_id_lasts_through_a_long_silence():
    spells = [(40, 0, 1), (200, 1, 8), (40, 8, 9)]
    emitters = [{"azimuth_deg": a, "start_s": start, "stop_s": stop} for a, start, stop in spells]
    frames = frames_of(simulating("matrix-voice", emitters, seconds=9))
    assert [[source.id for source in frames[n].sources] for n in (8, 50, 88)] == [[1], [2], [1]]
    assert len(frames[-1].seen) == 2


def results(chunk=None, processes=(), **scene):
    graph = simulating("matrix-voice", TALKERS, {"input.chunk": chunk}, diffuse_power=1e-3, **scene)
    for number, names in enumerate(processes):
        graph.place(str(number), *names)
    return [(frame.time, frame.sources, frame.seen) for frame in frames_of(graph)]


@pytest.mark.parametrize(
    "change",
    [
        {"chunk": 37},
        {"chunk": 256},
        {"chunk": 10**5},
        {"processes": [["input", "fpca"], ["localise"]]},
    ],
)
def test_results_do_not_change_with_chunks_or_placement(change):
    expected = results()
    assert len(expected[-1][2]) == 2
    assert results(**change) == expected

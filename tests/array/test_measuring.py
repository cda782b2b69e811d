"""Sound levels, against closed forms and the spectra of the signals that were played."""

import numpy as np
import pytest
import scipy.optimize

from rtfield import Graph, InputError
from rtfield.array import direction
from rtfield.array.measuring.bands import Bands, weighting
from rtfield.array.measuring.nnls import nonnegative
from rtfield.blocks import Measure
from rtfield.testing import chunked, run_block
from tests.support.sound_scenes import RATE_HZ, heard, levels_db, noise, spiral, tone

DISC, PLANE = spiral(32), "plane:-0.2,0.2,-0.2,0.2,0.3,21,21"
PLACES = np.array([(-0.107, -0.093, 0.3), (0.146, 0.011, 0.3), (0.004, 0.105, 0.3)])
SIGNALS = [noise(seed, rms, 0.5) for seed, rms in enumerate([1, 0.5, 0.18])]
THREE = list(zip(PLACES, SIGNALS, strict=True))
ONE_PASCAL_DB = 93.98


def frames(samples, size=4096, **settings):
    settings = {"sensitivity": 1.0, "grid": PLANE, "band_hz": (2000, 5000)} | settings
    chunks = chunked(samples, RATE_HZ, size, positions=DISC, length_s=len(samples) / RATE_HZ)
    return run_block(Measure(**settings), chunks)


def measured(sources, own=0.01, far=False, **settings):
    (frame,) = frames(heard(DISC, sources, own, far), **settings)
    return frame


def own_levels(frame, signals):
    return np.array([levels_db([signal], frame.edges_hz) for signal in signals])


def test_bands_are_those_of_iec_61260():
    thirds = Bands.of("third-octave", (2000, 8000), 24_000, 0)
    assert thirds.centres_hz[[0, 2, -1]] == pytest.approx([1995.26, 3162.28, 7943.28], abs=0.01)
    assert thirds.edges_hz[:2] == pytest.approx([1778.28, 2238.72], abs=0.01)
    octaves = Bands.of("octave", (500, 20_000), 22_050, 0)
    assert octaves.centres_hz[[0, -1]] == pytest.approx([501.19, 7943.28], abs=0.01)
    assert octaves.edges_hz[[0, 3]] == pytest.approx([354.81, 707.95], abs=0.01)


def test_weightings_match_the_table_of_iec_61672():
    exact_hz = 10 ** np.array([1.5, 2, 3, 3.6, 4, 4.3])
    table = {"A": [-39.4, -19.1, 0, 1.0, -2.5, -9.3], "C": [-3.0, -0.3, 0, -0.8, -4.4, -11.2]}
    for name, decibels in table.items():
        assert 10 * np.log10(weighting(name, exact_hz)) == pytest.approx(decibels, abs=0.051)


def test_nonnegative_least_squares_matches_scipys():
    random = np.random.default_rng(0)
    matrix, target = random.normal(size=(40, 25)), random.normal(size=40)
    found = nonnegative(matrix.T @ matrix, matrix.T @ target, random.normal(size=25))
    assert found == pytest.approx(scipy.optimize.nnls(matrix, target)[0], abs=1e-6)


@pytest.mark.parametrize(
    ("hz", "weights", "down"), [(1106, "Z", 0), (250, "A", 8.67), (125, "C", 0.17)]
)
def test_a_pascal_is_94_db_in_its_band_alone(hz, weights, down):
    band_hz, source = (hz / 1.5, hz * 1.5), [(PLACES[0], tone(hz))]
    frame = measured(source, own=0, band_hz=band_hz, weighting=weights)
    (levels,), band = frame.levels_db, np.searchsorted(frame.edges_hz, hz) - 1
    assert levels[band] == pytest.approx(ONE_PASCAL_DB - down, abs=0.1)
    assert np.isnan(np.delete(levels, band)).all()
    assert frame.notes == ()


def test_sources_regions_and_maps_have_the_levels_that_were_played():
    regions = {"two": (-0.2, 0.05, -0.2, 0.2), "none": (0.05, 0.2, 0.08, 0.2)}
    frame = measured(THREE, own=0.3, regions=regions, band_hz=(1000, 8000))
    np.testing.assert_allclose([s.position_m for s in frame.sources], PLACES, atol=0.002)
    true = np.r_[own_levels(frame, SIGNALS), [levels_db(SIGNALS[::2], frame.edges_hz)]]
    np.testing.assert_allclose(frame.levels_db[:4], true, atol=1)
    low, high = np.moveaxis(frame.intervals_db[:4], 2, 0)
    assert ((low < true) & (true < high)).all()
    assert np.isnan(frame.levels_db[4]).all()
    assert (frame.intervals_db[4, :, 1] < true[0] - 20).all()
    pixels = 10 * np.log10((10 ** (frame.deconvolved_db / 10)).sum(axis=(1, 2)))
    np.testing.assert_allclose(pixels, levels_db(SIGNALS, frame.edges_hz), atol=0.4)


@pytest.mark.parametrize("bands", ["third-octave", "octave", "narrow"])
def test_white_noise_has_its_density_times_the_width(bands):
    band_hz = (3000, 3500) if bands == "narrow" else (2000, 4000)
    frame = measured([((0, 0.1, 0.3), noise(5))], own=1, bands=bands, band_hz=band_hz)
    expected = ONE_PASCAL_DB + 10 * np.log10(np.diff(frame.edges_hz) / (RATE_HZ / 2))
    for levels in (frame.levels_db[0], frame.delay_and_sum_db[:, 15, 10]):
        assert np.mean(levels - expected) == pytest.approx(0, abs=0.3)
    assert np.mean(frame.sensors_db - expected) == pytest.approx(3, abs=0.4)


def test_levels_at_a_distance_and_of_full_scale():
    centre, away = measured(THREE[:1]), measured(THREE[:1], distance_m=1.0, sensitivity=None)
    assert (centre.unit, away.unit) == ("dB SPL", "dBFS")
    shift = 20 * np.log10(np.linalg.norm(PLACES[0])) - ONE_PASCAL_DB
    np.testing.assert_allclose(away.levels_db, centre.levels_db + shift, atol=0.02)


@pytest.mark.parametrize("hz", [2830, 3000, 3060, 3560])
def test_a_loud_tone_hides_no_faint_source(hz):
    frame = measured([(PLACES[0], tone(hz, 0.25, 0.5)), THREE[2]])
    np.testing.assert_allclose(frame.levels_db[1], own_levels(frame, SIGNALS[2:])[0], atol=0.7)


def test_coherent_paths_have_their_own_levels():
    signals = [SIGNALS[0], -0.6 * SIGNALS[0], 0.2 * np.roll(SIGNALS[0], 40)]
    frame = measured(list(zip(PLACES, signals, strict=True)))
    np.testing.assert_allclose(frame.levels_db, own_levels(frame, signals), atol=0.5)


def test_an_edge_adds_up_in_its_region():
    edge = [
        ((x, 0.1, 0.3), noise(n, 0.1, 0.5)) for n, x in enumerate(np.linspace(-0.1, 0.1, 20), 9)
    ]
    frame = measured([*edge, THREE[0]], regions={"edge": (-0.15, 0.15, 0.05, 0.15)})
    true = levels_db([signal for _, signal in edge], frame.edges_hz)
    np.testing.assert_allclose(frame.levels_db[-1], true, atol=0.5)


@pytest.mark.parametrize("place", [(0.23, -0.1, 0.3), (2, 0.3, 0.2), (-4, 3, 5)])
def test_a_loud_source_outside_the_grid_stays_out(place):
    frame = measured([*THREE[:2], (place, noise(7, 2, 0.5))], regions={"all": (-0.2, 0.2) * 2})
    true = np.r_[own_levels(frame, SIGNALS[:2]), [levels_db(SIGNALS[:2], frame.edges_hz)]]
    np.testing.assert_allclose(frame.levels_db, true, atol=0.5)
    assert "outside the grid" in frame.notes[0]


def test_a_wrong_distance_is_named():
    frame = measured([((0.05, 0.1, 0.45), SIGNALS[0])], band_hz=(4000, 8000))
    np.testing.assert_allclose(frame.levels_db, own_levels(frame, SIGNALS[:1]), atol=0.3)
    assert "near z = 0.45" in frame.notes[0]


def test_far_regions_are_in_degrees_and_may_span_north():
    sources = [(direction(355, 40), SIGNALS[0]), (direction(200, 60), SIGNALS[1])]
    frame = measured(sources, far=True, grid=None, regions={"a": (340, 20, 0, 90)})
    np.testing.assert_allclose(frame.levels_db, own_levels(frame, SIGNALS)[[0, 1, 0]], atol=0.5)


def test_what_cannot_be_measured_is_null():
    hiss = measured([(PLACES[0], 0 * SIGNALS[0])], own=1, regions={"all": (-0.2, 0.2) * 2})
    assert hiss.sources == ()
    assert np.isnan(hiss.levels_db).all()
    short = measured(THREE[:1], band_hz=(50, 500))
    assert np.isnan(short.levels_db[0, :4]).all()
    assert np.isfinite(short.levels_db[0, -3:]).all()
    assert "too short" in short.notes[0]
    with pytest.raises(InputError, match="too little signal"):
        run_block(Measure(), chunked(np.ones((100, 32)), RATE_HZ, positions=DISC))


def test_a_dead_sensor_lowers_no_level():
    samples = heard(DISC, THREE[:1])
    samples[:, :4] = 0
    (frame,) = frames(samples)
    np.testing.assert_allclose(frame.levels_db, own_levels(frame, SIGNALS[:1]), atol=0.25)
    assert frame.notes == ("these channels are faulty, and left out: 0, 1, 2, 3",)


def test_updates_follow_the_level_and_chunks_change_nothing():
    samples = heard(DISC, [(PLACES[0], noise(3) * np.repeat([1, 0.1], RATE_HZ // 2))])
    one, other = (frames(samples, size, rate=10, window_s=0.3) for size in (1000, 7001))
    assert [frame.whole for frame in one] == [False] * 9 + [True]
    for first, second in zip(one, other, strict=True):
        np.testing.assert_allclose(first.levels_db, second.levels_db, atol=1e-3)
    loud, quiet, whole = (one[n].levels_db[0].mean() for n in (3, 8, 9))
    assert (loud - quiet, loud - whole) == pytest.approx((20, 3), abs=0.6)
    assert {source.id for frame in one for source in frame.sources} == {1}


def test_a_loudspeaker_that_is_split_in_two_draws_a_warning(data):
    source = {"input.path": data / "estick/mix_1.wav", "input.array": data / "estick/array.csv"}
    settings = {"input.speed": 340, "measure.grid": "plane:0.1,1.2,-0.1,1,0,45,45"}
    graph = Graph.load("measure", source | settings)
    graph.remove("report")
    with graph.start() as run:
        *_, last = run
    assert len(last.sources) == 1 or any("a part or an echo" in note for note in last.notes)

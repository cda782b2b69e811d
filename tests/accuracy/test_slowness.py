"""Back-azimuths and apparent speeds, on a slowness grid."""

import csv

import numpy as np
import pytest
import soundfile

from benchmarks.seismic import errors, locate, matched
from benchmarks.seismic_scenes import Arrival, as_inventory, as_stream, heard, layout, save, scene
from rtfield.array import Grid, Steering, gram
from rtfield.array.model.gram import quadrature_gram
from rtfield.errors import InputError
from tests.support.helpers import found_in, json_lines, ring, rtfield


def one_wave(folder, speed, seconds=120, flipped=()):
    rng = np.random.default_rng(1)
    places, wave = layout(rng, 7, 400), Arrival(130, speed, 30, 80, (0.5, 4), 8)
    samples = heard(rng, places, [wave], seconds, 20)
    samples[:, flipped] *= -1
    return save(folder, as_stream(samples, 20, "BDF"), as_inventory(places, "BDF")), wave


def test_the_gram_matrix_is_the_integral_over_the_disc():
    grid = Grid.parse("slowness:4,301")
    steering = Steering.of(ring(5, 100), [0.5, 2], 250)
    inside = np.linalg.norm(grid.points, axis=1) <= 1
    summed = quadrature_gram(steering, grid.points[inside], grid.areas[inside] / 4**2)
    np.testing.assert_allclose(gram(steering, str(grid)), summed, atol=5e-3)


@pytest.mark.parametrize(("kind", "most"), [("regional", 1), ("gaps", 0.4), ("infrasound", 5)])
def test_each_arrival_is_one_source(tmp_path, kind, most):
    files, arrivals = scene(kind, 50, tmp_path)
    frames, summary = locate(*files, most)
    assert len(matched(frames[-1].seen, arrivals)) == len(arrivals) == len(frames[-1].seen)
    assert summary.lost_samples == (20 * 40 - 1) * (kind == "gaps")
    assert summary.complete == (not summary.warnings) == (kind != "gaps")


def test_a_gap_at_the_offset_is_counted(tmp_path):
    _, summary = locate(*scene("gaps", 50, tmp_path)[0], 0.4, offset_s=40, duration_s=20)
    assert summary.lost_samples == 10 * 40


def test_a_reversed_sensor_leaves_no_ghost(tmp_path):
    files, wave = one_wave(tmp_path, 345, flipped=[2])
    frames, summary = locate(*files, 4)
    assert len(matched(frames[-1].seen, [wave])) == len(frames[-1].seen) == 1
    assert "sensor 2, counted from 0, seems reversed" in summary.warnings[0]


@pytest.mark.parametrize(("most", "words"), [(2.6, "at the grid's rim"), (0.5, "MAX")])
def test_too_small_a_grid_is_told(tmp_path, most, words):
    _, summary = locate(*one_wave(tmp_path, 345)[0], most)
    assert words in "".join(summary.warnings) and "reversed" not in "".join(summary.warnings)


def test_a_line_is_refused():
    line = [[x, 0, 0] for x in (0, 100, 300)]
    with pytest.raises(InputError, match="lie in a line"):
        found_in(np.ones((9000, 3)), line, {"fpca.grid": "slowness:4"}, rate_hz=20)


def test_the_commands_give_speeds_pictures_and_beams(tmp_path):
    (traces, stations), wave = one_wave(tmp_path, 345)
    given = traces, "--array", stations, "--grid", "slowness:4"
    outputs = "--out", tmp_path / "a.csv", "--image", tmp_path / "a.png"
    (source,) = json_lines(rtfield("locate", *given, *outputs, "--json").stdout)[-1]["sources"]
    assert source["bearing_deg"] == pytest.approx(130, abs=1)
    assert source["apparent_speed"] == pytest.approx(1000 / source["slowness_s_km"], rel=1e-5)
    assert source["apparent_speed"] == pytest.approx(345, rel=0.02)
    *_, row = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert float(row["apparent_speed"]) == pytest.approx(345, rel=0.02)
    assert row["utc"].startswith("2024-05-01T12:01") and (tmp_path / "a.png").exists()

    assert "back-azimuth" in rtfield("listen", *given, "--out", tmp_path / "beam.wav").stdout
    rng = np.random.default_rng(1)
    places = layout(rng, 7, 400)
    # The same draws, with every sensor moved to the centre, give the wave there.
    centre = heard(rng, 0 * places + places.mean(axis=0), [wave], 120, 20).mean(axis=1)
    beam = soundfile.read(tmp_path / "beam.wav")[0]
    assert np.corrcoef(beam[900:1800], centre[900:1800])[0, 1] > 0.9


@pytest.mark.parametrize(("most", "part"), [(0.1, (0, 1200)), (0.5, (690, 60))])
def test_an_earthquake_from_its_own_files(data, most, part):
    folder, truth = data / "earthquake", Arrival(26.45, 19941, 0, 0, (0, 0), 0)
    frames, _ = locate(folder / "hour.mseed", folder / "stations.xml", most, None, *part)
    degrees, share = errors(
        frames[-1].seen[0].bearing_deg, frames[-1].seen[0].apparent_speed, truth
    )
    assert abs(degrees) < 3 and abs(share) < 0.15 and len(frames[-1].positions) == 13

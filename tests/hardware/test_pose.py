"""An array's heading, site and start: where they come from, and what results gain."""

import csv
import json
from datetime import UTC, datetime

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import EarthLocation

from rtfield import InputError, hardware
from rtfield._io.utc import posix_time
from rtfield.array import Emitter
from rtfield.array.model import earth
from rtfield.hardware.arrays.sensor_array import load_array
from tests.support.helpers import degrees_apart, json_lines, record, ring, rtfield, source_frames

NOON = datetime(2024, 5, 1, 12, tzinfo=UTC).timestamp()
POSE = ["--heading", 30, "--site", -33.9, 151.2, "--start", "2024-05-01T14:00+02:00"]


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    talker = Emitter(azimuth_deg=100, elevation_deg=10, power=0.01)
    return record(tmp_path_factory.mktemp("pose"), ring(6, 0.06), [talker], seconds=1)


def test_results_gain_bearings_and_utc_only_when_they_are_known(scene, tmp_path):
    wav, array = scene
    common = "locate", wav, "--array", array, "--json", "--offset", 0.2
    *lines, summary = json_lines(rtfield(*common, *POSE, "--out", tmp_path / "a.csv").stdout)
    assert degrees_apart(summary["sources"][0]["bearing_deg"], 290) < 1
    for line in lines:
        assert datetime.fromisoformat(line["utc"]).timestamp() - NOON == pytest.approx(
            line["time"], abs=1e-5
        )
    *_, row = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert row["utc"] == lines[-1]["utc"]
    assert float(row["bearing_deg"]) == lines[-1]["sources"][0]["bearing_deg"]
    plain = rtfield(*common, "--out", tmp_path / "b.csv").stdout + (tmp_path / "b.csv").read_text()
    assert "utc" not in plain
    assert "bearing" not in plain


@pytest.mark.parametrize(
    ("name", "reader"), [("a.mcap", hardware.McapFile), ("a.sigmf-meta", hardware.SigmfFile)]
)
def test_recordings_keep_the_pose_and_settings_replace_it(scene, tmp_path, name, reader):
    rtfield("record", scene[0], "--array", scene[1], *POSE, "--out", tmp_path / name)
    frame = source_frames(reader(path=tmp_path / name))[-1]
    assert (frame.heading_deg, frame.site, frame.epoch_s) == (30, (-33.9, 151.2), NOON)
    changed = reader(path=tmp_path / name, heading_deg=0, start_utc="2024-05-01 12:00:05")
    frame = source_frames(changed)[-1]
    assert (frame.heading_deg, frame.site, frame.epoch_s) == (0, (-33.9, 151.2), NOON + 5)


def test_sigmf_from_other_programs(tmp_path):
    np.zeros((64, 2), "<c8").tofile(tmp_path / "a.sigmf-data")
    about = {"core:datatype": "cf32_le", "core:sample_rate": 1e3, "core:num_channels": 2}
    capture = {"core:frequency": 1e8, "spatial:aperture_azimuth": -45}
    capture["core:geolocation"] = {"type": "Point", "coordinates": [6.78, 53.4, 20]}
    (path := tmp_path / "a.sigmf-meta").write_text(
        json.dumps({"global": about, "captures": [capture]})
    )
    frame = source_frames(hardware.SigmfFile(path=path))[0]
    assert (frame.heading_deg, frame.site, frame.epoch_s) == (315, (53.4, 6.78), None)


def test_telescopes_say_when_and_where(data):
    frame = source_frames(hardware.TartFile(path=data / "tart/visibilities.json"))[0]
    assert (frame.heading_deg, frame.site) == (90, (-45.85177, 170.5456))
    assert frame.epoch_s == datetime(2019, 8, 4, 21, 38, 31, 991_000, UTC).timestamp()
    station = {"array": data / "lofar/array.csv", "frequency_hz": 68e6, "site": (53.4, 6.8)}
    frame = source_frames(hardware.LofarFile(path=next(data.glob("lofar/*xst.dat")), **station))[0]
    assert frame.heading_deg == 90
    assert frame.epoch_s == datetime(2017, 6, 21, 7, 26, 34, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    "text",
    [
        "name,latitude,longitude,elevation\nA,60,179.99,5\nB,60,-179.99,5\nC,60.01,180,5\n",
        "Lon (°E);Lat (°N)\r\n179,99;60\r\n\r\n180,01;60\r\n180;60,01\r\n",
        '[{"lat": 60, "lng": 179.99}, {"lat": 60, "lng": 180.01}, {"lat": 60.01, "lng": 180}]',
    ],
)
def test_sensors_by_latitude_and_longitude_across_the_date_line(tmp_path, text):
    (tmp_path / "a.txt").write_text(text)
    array = load_array(str(tmp_path / "a.txt"))
    # At 60° a degree is 55,800 m of longitude and 111,412 m of latitude.
    expected = [[1116.0, 0], [558.0, 1114.1]]
    np.testing.assert_allclose(array.positions[1:, :2] - array.positions[0, :2], expected, atol=0.2)
    assert array.heading_deg == 90
    assert (array.site[0], abs(array.site[1])) == pytest.approx((60.00333, 180), abs=1e-5)


def test_only_compass_headings_imply_a_heading(tmp_path):
    for headings, heading_deg in (("North,East", 90), ("y,x", None)):
        (tmp_path / "a.csv").write_text(f"{headings}\n0,0\n0,2\n1,0\n")
        array = load_array(str(tmp_path / "a.csv"))
        assert (array.heading_deg, array.positions[1, 0]) == (heading_deg, 2)


@pytest.mark.parametrize("heading_deg", [None, 90])
def test_a_heading_that_is_only_implied_is_noted(scene, caplog, heading_deg):
    caplog.set_level("INFO", "rtfield")
    source_frames(hardware.AudioFile(path=scene[0], site=(52, 5), heading_deg=heading_deg))
    assert caplog.text.count("taken to point east") == (heading_deg is None)


def test_local_metres_keep_distances_and_invert():
    places = np.random.default_rng(0).uniform([48, 10, 0], [50, 12, 900], (5, 3))
    offsets = earth.east_north_up(places, site := earth.middle_of(places))
    np.testing.assert_allclose(earth.places_of(offsets, site), places, atol=1e-6)
    where = EarthLocation(lat=places[:, 0], lon=places[:, 1], height=places[:, 2] * units.m)
    chords = where.itrs.separation_3d(where[0].itrs).to_value(units.m)
    np.testing.assert_allclose(np.linalg.norm(offsets - offsets[0], axis=1), chords, atol=1e-6)


def test_times_and_sites_that_cannot_be_meant(scene):
    for text in ("1 May 2024 12:00", "20240501T120000", "2024-05-01 12:00:00 UTC"):
        assert posix_time(text) == NOON
    for text in ("noon", "12:00:00", "01/05/2024 12:00:00", "2024-13-01T00:00:00", ""):
        with pytest.raises(InputError, match="write it like"):
            posix_time(text)
    for text in ("0001-01-01T00:00:00+05:00", "9999-12-31T23:59:59"):
        with pytest.raises(InputError, match="not in the years"):
            posix_time(text)
    with pytest.raises(InputError, match="latitude first"):
        source_frames(hardware.AudioFile(path=scene[0], site=(151.2, -33.9)))

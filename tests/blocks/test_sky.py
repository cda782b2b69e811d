"""Right ascensions, the turning sky, FITS images, the sky's pictures, and interference."""

import csv
import warnings

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import AltAz, EarthLocation, SkyCoord
from astropy.io import fits
from astropy.time import Time
from astropy.utils import data as downloads
from astropy.utils import iers
from astropy.wcs import WCS

from benchmarks import interference as scenes
from rtfield import InputError, blocks
from rtfield.array import SPEED_OF_LIGHT, Grid, direction
from rtfield.array.sky.celestial import Observatory, ra_dec_deg
from rtfield.array.sky.sky_map import SkyMap
from rtfield.flow import Image, Source
from rtfield.testing import run_block
from rtfield.viewer.pictures.picture import draw
from tests.support.helpers import json_lines, rtfield

CAS_A, CYG_A = SkyCoord([350.85, 299.868], [58.815, 40.734], unit="deg")
SITE, HEADING, START = (-26.7, 116.7), 25.0, Time("2021-03-04T05:06:07")
STARS = SkyCoord([5.0, 40.0], [-50.0, -5.0], unit="deg")
MAST = direction(200, 35)
STEP_S, STEPS = 600, 7


def seen_from(site, heading_deg, stars, time):
    """Astropy's directions in the array's frame."""
    where = EarthLocation(lat=site[0] * units.deg, lon=site[1] * units.deg)
    with (
        iers.conf.set_temp("auto_download", False),
        downloads.conf.set_temp("allow_internet", False),
    ):
        local = stars.transform_to(AltAz(obstime=time, location=where))
    return direction(heading_deg - local.az.deg, local.alt.deg)


def place_of(source):
    return SkyCoord(source["ra_deg"], source["dec_deg"], unit="deg")


def peak_miss_deg(unit, star):
    """How far the brightest pixel within 5° of a star is from it."""
    wcs = WCS(unit.header)
    x, y = np.round(wcs.world_to_pixel(star)).astype(int)
    reach = int(5 / unit.header["CDELT2"])
    patch = unit.data[y - reach : y + reach, x - reach : x + reach]
    row, column = np.unravel_index(np.nanargmax(patch), patch.shape)
    peak = wcs.pixel_to_world(x - reach + column, y - reach + row)
    return peak.separation(star).deg


@pytest.mark.parametrize(("site", "heading"), [(SITE, HEADING), ((89.9, -170), 300), ((0, 0), 90)])
def test_places_on_the_sky_are_astropys(site, heading):
    rng = np.random.default_rng(0)
    stars = SkyCoord(rng.uniform(0, 360, 20), rng.uniform(-90, 90, 20), unit="deg")
    local = seen_from(site, heading, stars, START + 100 * units.s)
    observatory = Observatory(site, heading, START.unix)
    found = observatory.to_icrs(local, 100)
    assert SkyCoord(*ra_dec_deg(found), unit="deg").separation(stars).arcsec.max() < 5
    np.testing.assert_allclose(observatory.from_icrs(found, 100), local, atol=1e-7)


def test_a_distant_date_draws_no_warning():
    with warnings.catch_warnings(action="error"):
        assert np.isfinite(Observatory(SITE, 0, 6e9).to_icrs(MAST, 0)).all()


@pytest.fixture(scope="module")
def hour(tmp_path_factory):
    """An hour of two stars, which turn by 15°, and a mast: the command's first arguments."""
    folder, rng = tmp_path_factory.mktemp("sky"), np.random.default_rng(1)
    station = scenes.simulated(rng, 24, powers=())
    times = START + (np.arange(STEPS)[:, None] + 0.5) * STEP_S * units.s
    matrices = []
    for stars in seen_from(SITE, HEADING, STARS, times):
        fronts = np.array([station.wavefront(each) for each in (*stars, MAST)])
        matrices.append(station.frame.data[0] + (fronts.T * [0.1, 0.07, 0.04]) @ fronts.conj())
    np.savez(folder / "a.npz", covariance=matrices, frequency=60e6, snapshots=1e5)
    np.savetxt(folder / "array.csv", station.frame.positions, delimiter=",")
    return "locate", folder / "a.npz", "--array", folder / "array.csv", "--rate", 1 / STEP_S


POSE = "--site", *SITE, "--heading", HEADING, "--start", START.isot


@pytest.fixture(scope="module")
def turned(hour):
    """Its JSON lines, and the folder with its CSV and FITS files."""
    folder = hour[1].parent
    files = "--out", folder / "a.csv", "--image", folder / "a.fits", "--set", "image.levels=2"
    return json_lines(rtfield(*hour, *POSE, "--json", *files).stdout), folder


def test_a_star_keeps_its_id_and_right_ascension_and_a_mast_its_bearing(turned):
    lines, folder = turned
    assert len(lines) == STEPS + 1
    for line in lines:
        assert [source["id"] for source in line["sources"]] == [1, 2, 3]
        *stars, mast = line["sources"]
        for source, star in zip(stars, STARS, strict=True):
            assert place_of(source).separation(star).deg < 0.1
        assert np.degrees(np.linalg.norm(mast["direction"] - MAST)) < 0.1
    *_, row = csv.DictReader((folder / "a.csv").read_text().splitlines())
    assert float(row["ra_deg"]) == lines[-2]["sources"][-1]["ra_deg"]


@pytest.mark.parametrize("grid", ["hemisphere:181,46", "sphere:180,91"])
def test_a_turning_peak_keeps_its_height_and_its_shape(grid):
    observatory, grid = Observatory(SITE, HEADING, START.unix), Grid.parse(grid)
    # One passes through the zenith, and one sets half way.
    stars = observatory.to_icrs(direction([0, HEADING + 90], [90, 0]), 1000)

    def glow(directions, peaks):
        return np.exp((directions @ peaks.T - 1) / np.radians(3.4) ** 2).sum(axis=1)

    sky = SkyMap(observatory, grid)
    for time in range(0, 1200, 30):
        peaks = observatory.from_icrs(stars, time)
        sky.add(glow(grid.points, peaks).reshape(1, *grid.shape), time)
    around = np.repeat(stars, 50, axis=0) + np.random.default_rng(0).normal(0, 0.02, (100, 3))
    around /= np.linalg.norm(around, axis=1, keepdims=True)
    errors = np.abs(sky.at(around)[0] - glow(around, stars))
    assert errors[:50].max() < 0.005
    assert errors[50:].max() < 0.06  # the splines take a hemisphere to be mirrored in its horizon


def test_a_sequence_is_written_fixed_to_the_sky(turned):
    with fits.open(turned[1] / "a.fits") as whole:
        whole.verify("exception")
        assert max(peak_miss_deg(whole[0], star) for star in STARS) < 0.2
        header, data = whole[0].header, whole[0].data
        np.testing.assert_allclose(whole["LEVELS"].data.sum(axis=0), data, rtol=1e-5)
        assert len(whole["LEVELS"].data) == 2
        assert np.isfinite(data).mean() == pytest.approx(np.pi / 4, abs=0.01)
    assert header["CDELT1"] < 0 < header["CDELT2"]
    assert (header["DATE-OBS"], header["RESTFRQ"]) == ("2021-03-04T05:11:07.000000", 60e6)


def image_of(**fields):
    frame = {"grid": "hemisphere:8,4", "positions": np.eye(3), "frequencies_hz": np.array([1e8])}
    frame |= {"heading_deg": 30, "site": SITE, "epoch_s": START.unix, "speed": SPEED_OF_LIGHT}
    return Image(data=np.ones((4, 8)), method="fpca", time=1.0, **frame | fields)


@pytest.mark.parametrize(
    ("fields", "missing"),
    [({"epoch_s": None}, "--start"), ({"site": None}, "--site"), ({"speed": 343}, "radio waves")],
)
def test_a_fits_image_says_what_it_lacks(tmp_path, fields, missing):
    with pytest.raises(InputError, match=missing):
        run_block(blocks.FitsWriter(path=tmp_path / "a.fits"), [image_of(**fields)])
    assert not (tmp_path / "a.fits").exists()


def test_sound_has_no_right_ascension(hour):
    done = rtfield(
        *hour, *POSE, "--speed", 343, "--frequency", 343 / 5, "--duration", STEP_S, "--json"
    )
    assert "bearing_deg" in done.stdout
    assert "ra_deg" not in done.stdout


@pytest.mark.parametrize(("sky", "east"), [(True, -1), (False, 1)])
def test_north_is_up_and_on_the_sky_east_is_left(sky, east):
    figure = draw(image_of(), [Source(id=1, direction=tuple(MAST))], [], "", 20, sky=sky)
    figure.draw_without_rendering()
    centre, north, eastward = figure.axes[0].transData.transform(
        [(0, 0), (np.radians(30), 90), (np.radians(-60), 90)]
    )
    radius = np.linalg.norm(north - centre)
    np.testing.assert_allclose((north - centre) / radius, [0, 1], atol=1e-6)
    np.testing.assert_allclose((eastward - centre) / radius, [east, 0], atol=1e-6)
    assert "2021-03-04 05:06:08 UTC" in figure.get_suptitle()
    assert any(len(line.get_xdata()) for line in figure.axes[0].lines) != sky


@pytest.fixture(scope="module")
def lofar(data):
    return scenes.lofar(data / "lofar")


@pytest.mark.parametrize("db", [None, 20])
def test_lofar_has_cas_a_and_cyg_a_in_the_list_and_the_image(data, lofar, tmp_path, db):
    folder = data / "lofar"
    given = [*folder.glob("*_xst.dat"), "--frequency", 68359375, "--calibration"]
    given += folder.glob("CalTable*")
    if db:
        front = lofar.wavefront(direction(250, 1), 180)  # even the dead antenna gets it
        matrix = lofar.frame.data + lofar.power * 10 ** (db / 10) * np.outer(front, front.conj())
        np.savez(tmp_path / "a.npz", covariance=matrix, frequency=68359375, snapshots=195312)
        given = [tmp_path / "a.npz", "--start", "2017-06-21T07:26:34"]
    given += ["--array", folder / "array.csv", "--site", *scenes.RS509, "--json"]
    summary = json_lines(rtfield("locate", *given, "--image", tmp_path / "a.fits").stdout)[-1]
    with fits.open(tmp_path / "a.fits") as image:
        for source, star in zip(summary["sources"], (CAS_A, CYG_A), strict=False):
            assert place_of(source).separation(star).deg < 0.7
            assert peak_miss_deg(image[0], star) < 0.7
    assert np.degrees(np.linalg.norm(summary["sources"][2]["direction"] - lofar.sources[2])) < 0.7
    nulled = [each for each in summary["warnings"] if "nulled" in each]
    assert ["about 180 m away, at bearing 200°" in each for each in nulled] == [True] * bool(db)


@pytest.mark.parametrize(
    ("kind", "db"), [(30, 40), (180, 10), (5000, 30), ("two", 25), ("scattered", 30)]
)
def test_sources_remain_under_interference(kind, db):
    rng = np.random.default_rng(db)
    station = scenes.interfered(scenes.simulated(rng), rng, kind, db)
    errors, said = station.errors_deg()
    assert errors.max() < 0.3
    assert len(said) == 1 + (kind == "two")


def test_a_source_that_shares_the_nulls_wavefront_keeps_its_place_and_power():
    rng = np.random.default_rng(3)
    station = scenes.simulated(rng)
    mixed = 0.5 * station.wavefront(station.sources[0] + [0.04, 0, 0])
    levels, said = station.plus(mixed + scenes.random_response(rng, 32), 30).levels()
    first = run_block(blocks.Localise(), levels)[0].sources[0]
    assert len(said) == 1
    assert np.degrees(np.linalg.norm(first.direction - station.sources[0])) < 0.1
    assert first.power == pytest.approx(station.power, rel=0.05)


def test_nothing_real_is_nulled(lofar):
    rng = np.random.default_rng(5)
    for station in lofar, scenes.simulated(rng):
        for name, scene in scenes.innocent(station, rng).items():
            assert not scene.levels()[1], name
    front = station.wavefront(direction(0, 60), 100)
    near = station.plus(front, 20)
    assert near.levels()[1]
    assert not near.levels(grid="plane:20,80,-30,30,87,16,16")[1]
    sound = {"speed": 343, "frequencies_hz": np.array([68.6])}
    assert not near.holding(near.frame.data, **sound).levels()[1]
    noise = scenes.simulated(rng, powers=()).frame.data
    assert not station.holding(noise).plus(front, 20).levels()[1]


def test_extended_emission_is_named_only_if_the_array_fits(lofar):
    wrong = scenes.with_gain_errors(lofar, np.random.default_rng(0), 0.7)
    for station, named in (lofar, True), (wrong, False):
        block, said = blocks.Localise(), []
        block.warn = said.append
        run_block(block, station.levels()[0])
        assert any("Milky Way" in each for each in said) == block._advice.extended == named


@pytest.mark.parametrize("sky", [True, False])
def test_a_faint_sky_that_wrong_phases_smear_out_is_unexplained_and_noise_is_not(lofar, sky):
    rng = np.random.default_rng(0)
    station = scenes.with_gain_errors(lofar, rng, 3) if sky else scenes.simulated(rng, powers=())
    block, said = blocks.Localise(), []
    block.warn = said.append
    found = run_block(block, station.levels()[0])[0]
    assert not found.sources
    assert found.unexplained == pytest.approx(float(sky), abs=0.1)
    assert ["phases may need a --calibration" in each for each in said] == [True] * sky


def test_shards_with_and_without_nulls_are_joined():
    rng = np.random.default_rng(7)
    clean = scenes.simulated(rng)
    data = np.r_[clean.frame.data, scenes.interfered(clean, rng, 200, 30).frame.data]
    both = clean.holding(data, frequencies_hz=np.array([60e6 - 1, 60e6])).frame
    shards = (both.bands(slice(n, n + 1)) for n in (0, 1))
    low, high = (run_block(blocks.Fpca(null_interference=True), [each])[0] for each in shards)
    joined = low.joined(high)
    np.testing.assert_allclose(np.linalg.norm(joined.nulls, axis=2), [[0], [1]])

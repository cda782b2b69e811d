"""`rtfield photons`, from FITS and .npy files to its results."""

import io

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from playwright.sync_api import expect
from scipy import spatial

from benchmarks.photons import PSF, catalogued, fermi_command, places, reference
from rtfield import Graph, InputError
from rtfield.blocks import Bin
from rtfield.fields.photons import Sphere, simulate
from rtfield.hardware import CountsFile, EventsFile
from rtfield.testing import run_block
from rtfield.viewer import Viewer
from tests.support.helpers import frames_of, json_lines, rtfield, source_frames
from tests.viewer.browsing import opened

from .test_fuzz import ROUNDS, drain, survives, through

SCENE = reference(1, 80)
COUNTS, EXPOSURE = SCENE.counts[:, :76], SCENE.exposure[:, :76]
SKY = WCS(
    {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 83.0, "CRVAL2": 22.0}
    | {"CDELT1": -0.01, "CDELT2": 0.01, "CRPIX1": 30.0, "CRPIX2": 40.0}
)
BRIGHTEST = SCENE.positions[np.where(SCENE.positions[:, 1] < 76, SCENE.fluxes, 0).argmax()][::-1]


def photon_list():
    y, x = np.divmod(np.repeat(np.arange(COUNTS.size), COUNTS.ravel()), 76)
    ra, dec = SKY.pixel_to_world_values(x, y)
    return Table({"TIME": np.random.default_rng(0).uniform(0, 1e6, len(x)), "RA": ra, "DEC": dec})


@pytest.fixture
def files(tmp_path):
    fits.writeto(tmp_path / "c.fits", COUNTS.astype(np.int32), SKY.to_header())
    fits.writeto(tmp_path / "e.fits", 1e11 * EXPOSURE, SKY.to_header())
    np.save(tmp_path / "psf.npy", PSF)
    photon_list().write(tmp_path / "events.fits")
    return tmp_path


def events_of(files, **settings):
    paths = {"path": "events.fits", "exposure": "e.fits", "psf": "psf.npy"}
    return {key: str(files / name) for key, name in paths.items()} | settings


def test_an_image_gives_sources_files_and_a_picture(files):
    outputs = "--out", "r.fits", "--out", "r.npz", "--out", "r.csv", "--image", "r.png", "--json"
    done = rtfield(
        "photons", "c.fits", "--psf", "psf.npy", "--exposure", "e.fits", *outputs, cwd=files
    )
    sources = json_lines(done.stdout)[-1]["sources"]
    first, saved = sources[0], np.load(files / "r.npz")
    assert (first["x"], first["y"]) == pytest.approx(BRIGHTEST, abs=0.2)
    assert first["counts_sigma"] == pytest.approx(first["counts"] ** 0.5, rel=0.5)
    assert SKY.world_to_pixel_values(first["lon_deg"], first["lat_deg"]) == pytest.approx(
        BRIGHTEST, abs=0.2
    )
    total = (saved["diffuse"] + saved["points"]) * 1e11 * EXPOSURE
    assert total.sum() == pytest.approx(COUNTS.sum(), rel=0.03)
    with fits.open(files / "r.fits") as parts:
        for name in ("diffuse", "points", "diffuse_sigma"):
            assert np.array_equal(parts[name].data, saved[name])
            assert WCS(parts[name].header).wcs.compare(SKY.wcs, cmp=1)
        assert len(parts["SOURCES"].data) == len(Table.read(files / "r.csv")) == len(sources)
    assert (files / "r.png").stat().st_size > 20_000


def test_set_reaches_the_outputs(files):
    command = "photons", "c.fits", "--psf", "psf.npy", "--json", "--set", "output.budget_ms=77"
    assert "pass --out" in rtfield(*command, cwd=files, status=2).stderr
    own = rtfield(*command, "--set", "output.path=c.fits", cwd=files, status=2)
    assert "c.fits is the input" in own.stderr
    done = rtfield(*command, "--out", "r.csv", "--out", "r.npz", cwd=files)
    blocks = json_lines(done.stdout)[-1]["blocks"]
    assert [blocks[name]["budget_ms"] for name in ("output", "output 2")] == [77, 77]


def test_a_healpix_map(tmp_path):
    scene = simulate(Sphere(16, 8.0, nested=True), 8, level=5)
    cards = {"PIXTYPE": "HEALPIX", "ORDERING": "NESTED", "NSIDE": 16}
    Table({"T": scene.counts}, meta=cards).write(tmp_path / "s.fits")
    outputs = "--out", "r.fits", "--image", "r.png", "--json"
    done = rtfield("photons", "s.fits", "--psf-width", 8, *outputs, cwd=tmp_path)
    first = json_lines(done.stdout)[-1]["sources"][0]
    truth = np.ravel(Sphere.degrees(scene.positions[[scene.fluxes.argmax()]]))
    assert (first["lon_deg"], first["lat_deg"]) == pytest.approx(truth, abs=1.5)
    assert fits.getheader(tmp_path / "r.fits", 1)["ORDERING"] == "NESTED"


def test_fermis_sources_are_found_in_its_image_and_in_its_events(data):
    image, events = (
        json_lines(rtfield(*fermi_command(name), *more).stdout)[-1]["sources"]
        for name, more in (("counts", []), ("events", ["--updates", 4]))
    )
    assert catalogued(image) >= 13
    for these, those in ((image, events), (events, image)):
        bright = places([source for source in these if source["significance"] > 7])
        assert len(bright) >= 5
        assert spatial.KDTree(places(those)).query(bright)[0].max() < 1


@pytest.mark.parametrize("window_s", [None, 2.5e5])
def test_events_are_binned_into_growing_or_sliding_counts(window_s, files):
    frames, times = source_frames(EventsFile(**events_of(files))), photon_list()["TIME"].data
    last = run_block(Bin(window_s=window_s), frames)[-1]
    recent = times >= times.max() - (window_s or np.inf)
    pixels = np.repeat(np.arange(COUNTS.size), COUNTS.ravel())[recent]
    assert np.array_equal(last.data.ravel(), np.bincount(pixels, minlength=COUNTS.size))
    assert last.share == pytest.approx(recent.mean(), abs=0.01)


def test_live_it_stops_at_its_budget_and_settles_at_the_end(files):
    settings = {f"input.{key}": value for key, value in events_of(files, updates=2).items()}
    graph = Graph.load("events", settings | {"decompose.budget_ms": 2, "decompose.policy": "warn"})
    graph.remove("output")
    frames = frames_of(graph, realtime=True)
    assert [frame.degraded for frame in frames] == [True, True, False]
    assert (frames[-1].sources[0].x, frames[-1].sources[0].y) == pytest.approx(BRIGHTEST, abs=0.2)


def test_the_page_shows_the_four_panels(files, browser):
    graph = Graph.load("events", {f"input.{k}": v for k, v in events_of(files, updates=60).items()})
    graph.remove("output")
    with (
        Viewer("127.0.0.1:0") as viewer,
        graph.start([], realtime=True, observer=viewer),
        opened(browser, viewer.url) as page,
    ):
        expect(page.locator("#panels figcaption")).to_have_count(4, timeout=30_000)


def test_a_mask_hides_what_is_not_a_count(files):
    np.save(files / "c.npy", np.where(EXPOSURE > 1.3, np.nan, COUNTS))
    np.save(files / "mask.npy", EXPOSURE <= 1.3)
    given = {"path": str(files / "c.npy"), "psf_width": 2}
    [frame] = source_frames(CountsFile(**given, mask=str(files / "mask.npy")))
    assert np.array_equal(frame.exposure == 0, EXPOSURE > 1.3)
    with pytest.raises(InputError, match=r"c\.npy: the counts are NaN.*mask"):
        source_frames(CountsFile(**given))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "either --psf or --psf-width"),
        (["--psf-width", 2, "--exposure", "psf.npy"], "is (11, 11), and c.fits is (80, 76)"),
        (["--psf-width", 2, "--out", "c.fits"], "c.fits"),
    ],
)
def test_misuse_is_named(arguments, message, files):
    assert message in rtfield("photons", "c.fits", *arguments, cwd=files, status=2).stderr


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
def test_damaged_files_are_refused(tmp_path):
    def saved(part):
        part.writeto(file := io.BytesIO())
        return file.getvalue()

    image = saved(fits.PrimaryHDU(COUNTS[:8, :8], SKY.to_header()))
    events = saved(fits.table_to_hdu(Table({"TIME": [1.0, 2], "X": [1, 5], "Y": [2, 3]})))
    for kind, seed in ((CountsFile, image), (EventsFile, events)):
        survives(through(tmp_path / "f.fits", drain(kind, psf_width=2)), [seed], rounds=ROUNDS // 2)

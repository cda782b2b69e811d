"""`rtfield measure` as a user runs it."""

import csv
import json

import h5py
import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from benchmarks import levels
from rtfield import Graph
from rtfield.viewer import Viewer
from tests.support.helpers import json_lines, rtfield, wait_for
from tests.support.sound_scenes import RATE_HZ, heard, noise, spiral, tone
from tests.viewer.browsing import opened, request

GRID, NAME = "plane:-0.2,0.2,-0.1,0.2,0.3,21,16", "<b>$x$, _y"
TAKE = ["take.h5", "--array", "array.csv", "--grid", GRID]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A tone of 1 Pa at 50 Pa to full scale, and noise elsewhere."""
    folder, positions = tmp_path_factory.mktemp("measure"), spiral(16)
    sources = [((0.1, 0.14, 0.3), tone(4000) / 50), ((-0.1, 0, 0.3), noise(0, 0.01))]
    with h5py.File(folder / "take.h5", "w") as file:
        file["time_data"] = heard(positions, sources, 1e-4)
        file["time_data"].attrs["sample_freq"] = RATE_HZ
    np.savetxt(folder / "array.csv", positions, delimiter=",")
    (folder / "calib.xml").write_text("<Calib>" + '<pos factor="50"/>' * 16 + "</Calib>")
    Image.new("RGB", (320, 240), "grey").save(folder / "scene.jpg")
    return folder


def test_every_output_has_the_same_levels(folder, browser):
    flags = ["--sensitivity", 50, "--band", 3150, 4000, "--region", f"{NAME}=0.05,0.2,0.1,0.2"]
    outputs = ["--out", "a.csv", "--out", "a.npz", "--out", "a.html", "--photo", "scene.jpg"]
    done = rtfield("measure", *TAKE, *flags, *outputs, "--fov", 90, "--json", cwd=folder)
    (summary,) = json_lines(done.stdout)
    assert (summary["bands_hz"], summary["unit"]) == ([3162.278, 3981.072], "dB SPL")
    for each in (summary["sources"][0], summary["regions"][NAME]):
        assert each["levels_db"] == [None, pytest.approx(93.98, abs=0.1)]
        assert each["intervals_db"][0][0] is None
        assert each["intervals_db"][1][0] < 93.98 < each["intervals_db"][1][1]
    with (folder / "a.csv").open() as file:
        rows = [row["level_db"] for row in csv.DictReader(file) if row["name"] == NAME]
    assert rows == ["", f"{summary['regions'][NAME]['levels_db'][1]:.2f}"]
    saved = np.load(folder / "a.npz")
    for maps in (saved["deconvolved_db"], saved["delay_and_sum_db"]):
        row, column = np.unravel_index(maps[1].argmax(), maps.shape[1:])
        assert (saved["x_m"][column], saved["y_m"][row]) == pytest.approx((0.1, 0.14))
        assert maps[1].max() == pytest.approx(93.98, abs=0.1)
    with opened(browser, (folder / "a.html").as_uri()) as page:
        expect(page.get_by_role("row").filter(has_text=NAME).first).to_contain_text("94.0")
        assert page.evaluate("[...document.images].filter(image => image.naturalWidth).length") == 5


def test_acoulars_calibration_gives_pascals_and_without_it_the_unit_says_so(folder):
    flags = [*TAKE, "--band", 4000, 4000]
    text = rtfield("measure", *flags, "--calibration", "calib.xml", cwd=folder).stdout
    assert "94.0" in text
    assert "dB SPL" in text
    text = rtfield("measure", *flags, cwd=folder).stdout
    assert "-34.0" in text
    assert "dB of full scale" in text


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--region", "a=1,2,3"], "write NAME=X0,X1,Y0,Y1"),
        (["--region", "a=0,1,0,1", "--region", "a=0,1,0,1"], "two regions"),
        (["--region", "a=50,100,50,100"], "outside the grid"),
        (["--region", "a=0.1,0,0,0.1"], "X0 < X1"),
        (["--band", 1030, 1100], "no third-octave band"),
        (["--weighting", "B"], "A, C, Z"),
        (["--sensitivity", 0], "above 0"),
        (["--grid", "hemisphere", "--distance", 1], "give a plane"),
        (["--out", "a.txt"], ".csv, .npz or .html"),
        (["--out", "array.csv", "--overwrite"], "array.csv"),
        (["--photo", "scene.jpg"], "--out FILE.html"),
    ],
)
def test_bad_input_is_named(folder, flags, words):
    assert words in rtfield("measure", *TAKE, *flags, cwd=folder, status=2).stderr


def test_the_page_shows_the_band_that_is_picked(folder):
    settings = {"input.type": "hdf5_file", "input.path": folder / "take.h5", "measure.grid": GRID}
    settings |= {"input.array": folder / "array.csv", "measure.band_hz": (2000, 4000)}
    graph = Graph.load("measure", settings)
    graph.remove("report")
    with Viewer("0") as viewer, graph.start(observer=viewer) as run:
        run.wait()

        def image():
            return json.loads(request(viewer.url, "/state")[1])["image"]

        wait_for(image)
        assert image()["peak_db"] == pytest.approx(-33.98, abs=0.1)
        body = json.dumps({"band_hz": [1900, 2100]})
        request(viewer.url, "/settings", "POST", body, Content_Type="application/json")
        assert image()["peak_db"] == pytest.approx(-40 + 10 * np.log10(460 / 24_000), abs=0.5)


def test_an_airfoils_trailing_edge_is_as_loud_as_by_clean_sc(data):
    clean_sc_db = [
        60.0,
        58.0,
        56.2,
        54.1,
        53.3,
        52.1,
        51.3,
    ]  # from `python -m benchmarks.levels airfoil`
    scene = levels.AIRFOIL
    done = rtfield(
        "measure", scene["recording"], "--array", scene["geometry"], "--speed", scene["speed"],
        "--calibration", scene["calibration"], "--channels", "0,2-6,8-55", "--band", 2000, 8000,
        "--grid", "plane:-0.6,0,-0.3,0.3,0.68,61,61", "--region", "e=-0.3,-0.2,-0.2,0.2", "--json",
    )  # fmt: skip
    found = json_lines(done.stdout)[-1]["regions"]["e"]["levels_db"]
    assert found == pytest.approx(clean_sc_db, abs=1.5)

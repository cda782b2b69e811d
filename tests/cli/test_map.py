"""`rtfield map`, from a table to its pictures."""

import subprocess
import time

import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks import fields as trials
from benchmarks.measure import RTFIELD, measure
from rtfield import Graph, Readings
from rtfield.blocks import Krige, Modes
from rtfield.testing import run_block
from rtfield.viewer import Viewer
from tests.support.helpers import Command, json_lines, rtfield, wait_for
from tests.viewer.browsing import opened

PLACES = np.random.default_rng(0).uniform(0, 10, (100, 2))


def wave(points, time=0):
    return 20 + 3 * np.sin(points[:, 0] / 2 + time) + points[:, 1] / 2


def readings(points, values, time=0.0, **fixed):
    points, values = np.array(points, dtype=float), np.array(values, dtype=float)
    return Readings(
        time=time, times=np.full(len(values), time), points=points, values=values, **fixed
    )


@pytest.fixture
def files(tmp_path):
    rows = [np.column_stack([np.full(100, t), PLACES, wave(PLACES, t)]) for t in range(3)]
    np.savetxt(tmp_path / "r.csv", np.vstack(rows), delimiter=",", header="time,x,y,value")
    (tmp_path / "at.csv").write_text("x,y\n3,4\n7,6\n")
    return tmp_path


@pytest.mark.parametrize("options", [[], ["--method", "modes"], ["--history"]])
def test_values_come_for_each_time_in_the_points_order(options, files):
    *lines, summary = json_lines(
        rtfield("map", "r.csv", "--at", "at.csv", "--json", *options, cwd=files).stdout
    )
    assert [(line["type"], line["time"]) for line in lines] == [("values", t) for t in range(3)]
    for line in lines:
        error = line["mean"] - wave(np.array([[3, 4], [7, 6]]), line["time"])
        assert np.abs(error).max() < 0.25
        assert (error**2 < 9 * np.array(line["variance"])).all()
    assert (summary["type"], summary["lost_samples"]) == ("summary", 0)


def test_standard_input_gives_a_files_values(files):
    text = (files / "r.csv").read_text()
    piped = rtfield("map", "-", "--at", "at.csv", input=text, cwd=files).stdout
    assert piped == rtfield("map", "r.csv", "--at", "at.csv", cwd=files).stdout
    assert (piped.splitlines()[0], len(piped.splitlines())) == ("time,point,mean,variance", 7)


def test_maps_are_saved_with_y_first(files):
    for name in ("m.npz", "m.npy", "m.png"):
        rtfield("map", "r.csv", "--grid", "2,8,3,7,30,20", "--image", name, cwd=files)
    saved = np.load(files / "m.npz")
    cells = np.stack(np.meshgrid(saved["x"], saved["y"]), axis=-1).reshape(-1, 2)
    assert (saved["time"].tolist(), saved["variance"].shape) == ([0, 1, 2], (3, 20, 30))
    np.testing.assert_allclose(saved["mean"][2].ravel(), wave(cells, 2), atol=0.1)
    np.testing.assert_array_equal(np.load(files / "m.npy"), saved["mean"])
    assert (files / "m.png").read_bytes().startswith(b"\x89PNG")


def test_a_million_cells_fit_in_a_gigabyte(files):
    cost = measure(*RTFIELD, "map", files / "r.csv", "--grid", "1000,1000", "--json")
    assert (cost.lines[2]["sensors"], cost.memory_mb < 1000) == (100, True)


@pytest.mark.parametrize("block", [Krige, Modes])
@pytest.mark.parametrize(
    ("points", "values", "level"),
    [
        ([[1, 1]] * 4, [2, 4, 3, 3], 3),
        (PLACES, [7] * 100, 7),
        (PLACES, [0] * 100, 0),
        ([[5e5, 4e6]], [-12], -12),
    ],
    ids=["one place", "all equal", "all zero", "one sensor"],
)
def test_readings_that_show_no_shape_give_a_level_map(block, points, values, level):
    x, y = np.mean(points, axis=0)
    (field,) = run_block(block(), [readings(points, values, box=(x - 6, x + 6, y - 6, y + 6))])
    np.testing.assert_allclose(field.mean, level, atol=1e-6)
    assert 0 <= field.variance.min() <= field.variance[50, 50] < field.variance[0, 0] < np.inf


@pytest.mark.parametrize("block", [Krige, Modes])
def test_an_empty_part_of_the_map_is_in_range_and_uncertain(block):
    points = PLACES[np.abs(PLACES - 7.5).max(axis=1) > 2.5]
    (field,) = run_block(block(grid="0,10,0,10,11,11"), [readings(points, wave(points))])
    assert 15 < field.mean.min() < field.mean.max() < 30
    assert field.variance[8, 8] > 5 * field.variance[3, 3]


def test_degrees_are_mapped_across_the_date_line(tmp_path):
    longitudes = (PLACES[:, 0] + 355) % 360 - 180
    rows = np.column_stack([PLACES[:, 1] + 60, longitudes, wave(PLACES)])
    np.savetxt(tmp_path / "r.csv", rows, delimiter=",", header="lat,lon,t2m", comments="")
    (tmp_path / "at.csv").write_text("lon,lat\n178,64\n-178,66\n")
    line = json_lines(rtfield("map", "r.csv", "--at", "at.csv", "--json", cwd=tmp_path).stdout)[0]
    np.testing.assert_allclose(line["mean"], wave(np.array([[3, 4], [7, 6]])), atol=0.1)


def test_a_late_reading_joins_the_map_unless_it_has_been_replaced():
    stream = [readings([[0, 0], [1, 1]], [1, 2], 5.0), readings([[0, 0], [2, 2]], [9, 3], 4.0)]
    block, said = Krige(at=[(0, 0), (2, 2)], radius=1, variance=1, noise=0), []
    block.warn = said.append
    last = run_block(block, stream)[-1]
    assert (last.moment, last.mean_at) == (5, pytest.approx([1, 3]))
    assert "came after newer ones" in said[0]


@pytest.mark.parametrize(("name", "peer"), [("ozone", 8.99), ("meuse", 0.385)])
def test_real_stations_are_predicted_as_well_as_by_scikit_learn(name, peer, data):
    rmse, covered = trials.leave_one_out(trials.days(name))
    assert rmse <= 1.02 * peer
    assert 0.90 <= covered <= 0.99


def test_layouts_are_compared(files):
    (files / "heap.csv").write_text("x,y\n3,4\n3,4.1\n")
    arguments = "at.csv", "heap.csv", "--radius", 4, "--image", "l.png"
    spread, heap = rtfield("layouts", *arguments, cwd=files).stdout.splitlines()[-2:]
    assert float(spread.split()[2]) < float(heap.split()[2])
    assert (files / "l.png").exists()
    own = rtfield("layouts", "at.csv", "--radius", 4, "--image", "at.csv", cwd=files, status=2)
    assert "takes a .png" in own.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["none.csv"], "cannot read none.csv"),
        ([".."], "cannot read"),
        (["r.csv", "--thresholds", "1,2"], "needs --method modes"),
        (["r.csv", "--image", "m.tiff"], ".png, .npz or .npy"),
        (["r.csv", "--grid", "fine"], "write NX,NY"),
        (["r.csv", "--value", "o3"], "no column 'o3'"),
    ],
)
def test_misuse_is_named(arguments, message, files):
    assert message in rtfield("map", *arguments, cwd=files, status=2).stderr


def test_the_page_shows_the_map_and_the_loop(browser):
    graph = Graph.load("survey", {"input.readings": 10**6, "input.rate": 20})
    graph.remove("picture")
    with (
        Viewer("127.0.0.1:0") as viewer,
        graph.start([], realtime=True, observer=viewer),
        opened(browser, viewer.url) as page,
    ):
        expect(page.locator("#panels figcaption")).to_have_text(["value", "its standard deviation"])
        expect(page.locator("#about")).to_contain_text("60 cosine modes")
        expect(page.locator("#edges .back")).to_have_count(1)


def test_one_reading_from_the_future_does_not_end_a_streams_maps(files):
    def line(time, n):
        return f"{time},{PLACES[n, 0]},{PLACES[n, 1]},{wave(PLACES)[n]}\n"

    with Command("map", "-", stdin=subprocess.PIPE) as command:
        for part in (
            ["time,x,y,value\n", *(line(t, n) for t in range(5) for n in range(20))],
            [line(4e9, 0)],
            [line(5, n) for n in range(20)],
        ):
            command.process.stdin.writelines(part)
            command.process.stdin.flush()
            wait_for(lambda: command.lines)
            time.sleep(0.5)
        command.process.stdin.close()
        wait_for(lambda: command.lines[-1]["type"] == "summary")
    last, summary = command.lines[-2:]
    assert (last["time"], last["sensors"], summary["lost_samples"]) == (5, 20, 1)


def test_a_wild_reading_and_points_in_other_units_are_named(files):
    values = np.r_[wave(PLACES)[:-1], 870]
    np.savetxt(files / "wild.csv", np.c_[PLACES, values], delimiter=",", header="x,y,value")
    assert "input.missing=[870]" in rtfield("map", "wild.csv", cwd=files).stderr
    (files / "at.csv").write_text("lat,lon\n3,4\n")
    assert "in degrees" in rtfield("map", "r.csv", "--at", "at.csv", cwd=files, status=2).stderr


def test_modes_follow_stations_that_report_one_by_one():
    frames = [
        readings([place], wave(place[None], lap), lap + n / 200, box=(0, 10, 0, 10))
        for lap in (0, 1, 2)
        for n, place in enumerate(PLACES)
    ]
    last = run_block(Modes(at=[(5, 5)], grid="none"), frames)[-1]
    assert last.mean_at == pytest.approx(wave(np.array([[5, 5]]), 2), abs=0.3)

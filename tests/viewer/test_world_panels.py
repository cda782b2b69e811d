"""Fixes, slowness, the sky and distances in a real browser, on frames that are made to order."""

import json
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from rtfield import Graph
from rtfield.blocks import Fuse, Slowness
from rtfield.cli.viewing import paces
from rtfield.flow import Fix, Fixes
from rtfield.flow.frames.fixes import Sightline, Station
from rtfield.viewer import Viewer
from tests.support.helpers import ring

from .browsing import (
    LAPTOP,
    PHONE,
    brightest,
    check_labels,
    colour_at,
    drawn,
    opened,
    request,
    resize,
)
from .test_panels import MINUS, Stage, cells_of, found, image, number, source, towards

MARKUP = "<b>x</b> & a name that is much too long"
PANEL = [19, 22, 30]  # the colour behind a plot


@pytest.fixture(scope="module")
def shared_stage(browser):
    with Viewer("127.0.0.1:0") as viewer, opened(browser, viewer.url) as page:
        yield Stage(viewer, page)


@pytest.fixture
def stage(shared_stage):
    shared_stage.time += 60  # so that the earlier tests' sources are forgotten
    return shared_stage


def test_slowness_has_north_up_and_is_scaled_within_its_disc(stage):
    """With +x to the south, a wave from the north-east lies towards -x and +y."""
    grid, posed = "slowness:0.2,41", {"heading_deg": 180.0}
    plane = image(grid, 0.5 * np.array(towards(135, 0)), **posed)
    plane.data[0, 0] = 1000  # a corner, which is not searched
    wave = source(1, bearing_deg=45.0, slowness_s_km=0.1, error_deg=0.7)
    page = stage.show(plane, found(wave, grid=grid, **posed))
    assert brightest(page) == pytest.approx((0.177, 0.177), abs=0.02)
    seen = drawn(page, "#image")
    left, top, size, _ = seen["box"]
    mark = next(each for each in seen["rings"] if each[2] == 9)
    assert mark[:2] == pytest.approx([left + 0.677 * size, top + 0.323 * size], abs=1)
    speed = next(label for label in seen["labels"] if label.text == "10,000 m/s")
    assert speed.y == pytest.approx(top + 0.75 * size, abs=1)
    assert cells_of(page, "sources")[1:4] == ["45.0°", "±0.7°", "10,000"]
    check_labels(page)


def test_a_seismic_run_ends_on_its_strongest_image(stage, monkeypatch):
    loud, quiet = (image("slowness:0.2,41", (x, 0, 0)) for x in (0.5, -0.5))
    page = stage.show(replace(loud, data=1e6 * loud.data), quiet)
    assert brightest(page)[0] < 0
    monkeypatch.setattr("rtfield.viewer.server.status.phase", lambda run: "ended")
    expect(page.locator("#heading")).to_contain_text("strongest")
    assert brightest(page) == pytest.approx((0.25, 0), abs=0.02)
    monkeypatch.undo()
    expect(page.locator("#heading")).not_to_contain_text("strongest")


@pytest.mark.parametrize(("carrier_hz", "right"), [(None, -1), (1e8, 1)], ids=["sky", "finder"])
def test_only_a_telescope_has_east_left_and_bare_peaks(stage, carrier_hz, right):
    posed = {"heading_deg": 30.0, "speed": 3e8}
    east = source(1, 300, 45, ra_deg=350.85, dec_deg=58.815)
    sky = image("hemisphere:72,19", east.direction, **posed)
    page = stage.show(found(east, carrier_hz=carrier_hz, **posed), sky)
    assert brightest(page) == pytest.approx((0.25 * right, 0), abs=0.02)
    seen = drawn(page, "#image")
    at = {label.text: label for label in seen["labels"]}
    assert at["N"].y < at["S"].y
    assert right * at["N"].left < right * at["1"].left < right * at["E"].left
    assert any(radius == 9 for *_, radius in seen["rings"]) == bool(carrier_hz)
    assert cells_of(page, "sources")[1:4] == ["350.85°", "58.81°", "90.0°"]


def test_a_box_gives_distances_and_says_when_it_cannot(stage):
    """A measurement in a box has a plane for its grid."""
    grid, place = "plane:-1,1,-1,1,1,41,41", {"position_m": (0, 0.6, 0.8), "distance_m": 1.0}
    sources = source(1, distance_error_m=0.012, **place), source(2, **place)
    page = stage.show(found(*sources, grid=grid), image(grid, (0, 0.6, 1)))
    assert cells_of(page, "sources")[3:5] == ["0.800", "1.000 ±0.012"]
    assert cells_of(page, "sources", 1)[4] == "unknown"
    expect(page.locator("#viewpoint")).to_contain_text("over all depths")


def fix(east, north, **more):
    """Its ellipse is 147 m by 29 m in half axes, and points north-east."""
    covariance = (1872.0, 1728.0, 0.0), (1728.0, 1872.0, 0.0), (0.0, 0.0, 1e4)
    return Fix(position_m=(east, north, 0), covariance=covariance, site=(47.5, 8.25), **more)


def fixes(*sources, **more):
    north = Sightline(track=1, direction=(0, 1, 0), error_deg=1)
    stations = (
        Station(name="a", state="heard", position_m=(30, 0, 0), site=(47, 8), bearings=(north,)),
        Station(name=MARKUP, state="silent", position_m=(1000, 0, 0), site=(47, 8)),
        Station(name="unplaced"),
    )
    return Fixes(time=0.0, sources=sources, stations=stations, **more)


def pixel_finder(page):
    """From metres east and north to a pixel, by the axes' labels, whose scales must be alike."""
    ticks = [each for each in drawn(page, "#fixmap")["labels"] if each.text[-1] == "0"]
    bottom = max(each.y for each in ticks)
    across = [(number(t), (left + right) / 2) for t, left, right, y in ticks if y == bottom]
    up = [(number(t), y) for t, *_, y in ticks if y != bottom]
    x, y = (np.polyfit(*np.transpose(each), 1) for each in (across, up))
    assert x[0] == pytest.approx(-y[0], rel=1e-3) and x[0] > 0
    return lambda east, north: (np.polyval(x, east), np.polyval(y, north))


def test_fixes_are_mapped_to_scale_with_north_up(stage):
    doubtful = fix(850, 350, doubt="ambiguous")
    page = stage.show(fixes(fix(550, 650, id=7), candidates=(doubtful,)))
    at = pixel_finder(page)
    along, beside = (colour_at(page, "#fixmap", *at(550 + 80, 650 + up)) for up in (80, -80))
    assert (any(along), any(beside)) == (True, False)
    assert any(colour_at(page, "#fixmap", *at(30, 730)))  # the bearing
    assert colour_at(page, "#fixmap", *at(30, 0)) == [230, 232, 238]
    assert colour_at(page, "#fixmap", *at(1000, 0)) == PANEL  # a silent station is hollow
    assert {"7", "?", "a"} <= {label.text for label in drawn(page, "#fixmap")["labels"]}
    assert cells_of(page, "fixes")[:6] == ["● 7", "47.500000", "8.250000", "550", "650", "±61"]
    assert cells_of(page, "fixes", 1)[0] == "ambiguous?"
    assert cells_of(page, "stations", 1)[:2] == [MARKUP, "silent"]
    resize(page, PHONE)
    check_labels(page)
    expect(page.locator("#fused .beside").first).to_contain_text("more columns")
    resize(page, LAPTOP)


def test_the_map_is_steady_and_ends_on_the_summary(stage, monkeypatch):
    first = fix(550, 650, id=7)
    before = pixel_finder(stage.show(fixes(first)))(0, 0)
    stray = fix(9e4, 9e4, doubt="parallel")
    page = stage.show(fixes(fix(500, 600, id=8), seen=(first,), candidates=(stray,)))
    assert pixel_finder(page)(0, 0) == before
    expect(page.locator("#fused h2")).to_contain_text("out of view: parallel?")
    expect(page.locator("#fixes tr.silent")).to_contain_text("● 7")
    monkeypatch.setattr("rtfield.viewer.server.status.phase", lambda run: "ended")
    expect(page.locator("#fixes tbody td:first-child")).to_have_text(["● 7"])


def two_arrays(level=0.1):
    graph = Graph()
    for name in "ab":
        pushed = {"input.type": "push", "input.array": ring(4, 0.1).tolist(), "input.rate_hz": 8000}
        chain = Graph.load("locate", pushed)
        chain.remove("picture", "image")
        chain["input"].feed(np.random.default_rng(0).normal(0, level, (4000, 4)))
        for block, placed in chain.blocks.items():
            feeds = {port: f"{name}.{feed}" for port, feed in placed.inputs.items()}
            graph.add(f"{name}.{block}", placed.block, feeds)
    return graph


def test_no_one_array_stands_for_a_fused_run():
    graph, poses = two_arrays(), [{"name": str(x), "position_m": [x, 0, 0]} for x in (0, 1)]
    graph.add("fuse", Fuse(stations=poses), ["a.tracks", "b.tracks"])
    with Viewer("127.0.0.1:0") as viewer, graph.start([], observer=viewer) as run:
        run.wait()
        state, metrics = (
            json.loads(request(viewer.url, "/state")[1]),
            request(viewer.url, "/metrics")[1],
        )
    assert [name for name, version in state["versions"].items() if version] == ["fixes"]
    assert not any(state["status"][key] for key in ("health", "fpca", "band", "controls"))
    assert 'channel_level_db{block="b.health",channel="3"}' in metrics


def test_one_array_of_several_is_named_and_each_chain_has_a_row(stage, monkeypatch):
    monkeypatch.setattr(stage.viewer._state, "run", None)  # so that the stage is left with none
    with two_arrays().start([], observer=stage.viewer) as run:
        run.wait()
    page = stage.page
    expect(page.locator("#latency")).to_have_text("not measured")  # it was not paced
    for panel, block in [("tracks", "tracks"), ("channels", "health"), ("picker", "stft")]:
        expect(page.locator(f"#{panel} h2")).to_contain_text(f"a.{block} only")
    tops = page.locator(".block").evaluate_all("(all) => all.map((card) => card.offsetTop)")
    assert tops == [tops[0]] * 7 + [tops[-1]] * 7 and tops[0] < tops[-1]


def test_silence_leaves_no_old_spectrum(stage, monkeypatch):
    monkeypatch.setattr(stage.viewer._state, "run", None)
    floor = "([text, wanted]) => bands.drawn?.labels.some(([each]) => each === text) === wanted"
    for level in (0.1, 0):
        with two_arrays(level).start([], observer=stage.viewer) as run:
            run.wait()
        stage.page.wait_for_function(floor, arg=[f"{MINUS}200", level == 0])


def test_a_seismic_recording_is_paced_only_if_it_loops():
    graph = Graph.load("locate")
    assert paces(graph)
    graph.insert("slowness", Slowness(most_s_km=0.2), after="input")
    assert not paces(graph)
    graph["input"].loop = True
    assert paces(graph)

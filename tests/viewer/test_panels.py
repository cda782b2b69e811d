"""The page's panels in a real browser, on frames that are made to order."""

from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect

from rtfield.array import Grid
from rtfield.flow import Decomposition, Field, Image, Source, Sources
from rtfield.flow.frames.photons import PointSource
from rtfield.viewer import Viewer
from rtfield.viewer.server.feeds.steady_scale import SteadyScale
from tests.support.helpers import ring

from .browsing import LAPTOP, PHONE, brightest, check_labels, colour_at, drawn, opened, resize

MINUS = "\N{MINUS SIGN}"
POSITIONS = ring(4, 0.1)


class Stage:
    """A server with no run, and its page. `show` hands it frames as a run would."""

    def __init__(self, viewer, page):
        self.viewer, self.page, self.time = viewer, page, 0.0

    def show(self, *frames):
        self.time += 1
        for frame in frames:
            self.viewer.see("block", frame.later(self.time))
        feeds = self.viewer._state._feeds
        newest = {(name, str(feed.version)) for name, feed in feeds.items()}
        # The page asks again only when it has drawn, and then names the versions that it has.
        self.page.wait_for_event("request", lambda r: newest <= {*parse_qsl(urlsplit(r.url).query)})
        return self.page


@pytest.fixture(scope="module")
def stage(browser):
    with Viewer("127.0.0.1:0") as viewer, opened(browser, viewer.url) as page:
        yield Stage(viewer, page)


def towards(azimuth_deg, elevation_deg):
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    return (
        *(np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth)])).tolist(),
        float(np.sin(elevation)),
    )


def image(grid, peak, **more):
    cells = Grid.parse(grid)
    data = np.exp(-20 * ((cells.points - peak) ** 2).sum(axis=1)).reshape(cells.shape)
    fixed = {"method": "das", "positions": POSITIONS, "frequencies_hz": np.array([1e3, 2e3])}
    return Image(time=0.0, data=data, grid=grid, **fixed, **more)


def found(*sources, grid="hemisphere", **more):
    return Sources(time=0.0, sources=sources, grid=grid, positions=POSITIONS, **more)


def source(number, azimuth_deg=0, elevation_deg=30, **more):
    return Source(id=number, direction=towards(azimuth_deg, elevation_deg), power=0.01, **more)


def cells_of(page, table, row=0):
    return page.locator(f"#{table} tbody tr").nth(row).locator("td").all_inner_texts()


def number(text):
    return float(text.replace(MINUS, "-"))


@pytest.mark.parametrize(
    ("grid", "peak", "place"),
    [
        ("circle:180", towards(135, 0), (-0.32, 0.32)),
        ("hemisphere:72,19", towards(135, 45), (-0.177, 0.177)),
        ("sphere:72,37", towards(90, 45), (-0.25, 0.25)),
        ("plane:-2,2,-1,1,1,81,41", (-1, 0.5, 1), (-0.25, 0.25)),
    ],
    ids=["circle", "hemisphere", "sphere", "plane"],
)
def test_every_kind_of_grid_is_drawn_the_right_way_round(stage, grid, peak, place):
    page = stage.show(image(grid, peak))
    for width in (PHONE, LAPTOP):
        resize(page, width)
        assert brightest(page) == pytest.approx(place, abs=0.02)
        check_labels(page)


def test_the_caption_says_when_the_image_is_degraded(stage):
    page = stage.show(image("hemisphere:72,19", towards(0, 45), degraded=True))
    expect(page.locator("#heading")).to_contain_text("degraded")
    stage.show(image("hemisphere:72,19", towards(0, 45)))
    expect(page.locator("#heading")).not_to_contain_text("degraded")


def test_a_heading_gives_a_compass_bearings_and_utc(stage):
    """With +x at the bearing 30°, the azimuth 300° is due east."""
    posed = {"heading_deg": 30.0, "epoch_s": 1.7e9 - stage.time - 1}
    east = source(1, 300, 45, error_deg=0.42)
    page = stage.show(image("hemisphere:72,19", east.direction, **posed), found(east, **posed))
    assert brightest(page) == pytest.approx((0.25, 0), abs=0.02)
    at = {label.text: label for label in drawn(page, "#image")["labels"]}
    assert at["N"].y < at["E"].y < at["S"].y
    assert at["W"].left < at["N"].left < at["1"].left < at["E"].left
    assert cells_of(page, "sources") == ["● 1", "90.0°", "45.0°", "±0.4°", f"{MINUS}20.0"]
    expect(page.locator("#history")).to_have_attribute("aria-label", "bearing against time")
    expect(page.locator("#utc")).to_have_text("2023-11-14 22:13:20")
    stage.show(image("plane:-2,2,-1,1,1,81,41", (0, 0, 1), heading_deg=180.0))  # north is -x
    at = {label.text: label for label in drawn(page, "#image")["labels"]}
    assert (at["N"].left < at["S"].left, at["E"].y < at["W"].y) == (True, True)


def test_sources_in_a_box_have_a_depth(stage):
    near = source(1, position_m=(0.25, -0.5, 1.5), error_m=0.012)
    page = stage.show(found(near, grid="box:-1,1,-1,1,0.5,2"))
    assert "depth" in page.locator("#sources th").nth(3).inner_text()
    assert cells_of(page, "sources")[1:5] == ["0.250", f"{MINUS}0.500", "1.500", "±0.012"]


def test_labels_in_a_crowd_cover_neither_each_other_nor_the_peaks(stage):
    crowd = [source(10 + n, 70 + 4 * (n % 3), 28 + 3 * (n // 3)) for n in range(6)]
    page = stage.show(image("hemisphere:72,19", crowd[0].direction), found(*crowd))
    for width in (PHONE, LAPTOP):
        resize(page, width)
        check_labels(page)
        seen = drawn(page, "#image")
        assert {str(each.id) for each in crowd} <= {label.text for label in seen["labels"]}
        for x, y, radius in (each for each in seen["rings"] if each[2] == 9):
            for text, left, right, level in seen["labels"]:
                assert max(left - x, x - right, abs(level - y) - 5) > radius - 1, text


def test_rows_out_of_sight_are_counted(stage):
    stage.time += 60  # so that the earlier tests' sources are forgotten
    page = stage.show(found(*(source(n, 10 * n) for n in range(1, 31))))
    for width in (PHONE, LAPTOP):
        resize(page, width)
        bottom = page.eval_on_selector("#tracks .rows", "(e) => e.getBoundingClientRect().bottom")
        script = "(rows) => rows.map((row) => row.getBoundingClientRect().bottom)"
        hidden = sum(
            end > bottom + 4 for end in page.eval_on_selector_all("#sources tbody tr", script)
        )
        assert 0 < hidden < 28
        expect(page.locator("#tracks .more")).to_contain_text(f"{hidden} more below")


def field(mean, box=(0, 10, 0, 10), **more):
    empty = {"mean_at": np.empty(0), "variance_at": np.empty(0), "sensors": np.empty((0, 2))}
    variance = np.full(mean.shape, 0.04)
    return Field(
        time=0.0, moment=0, mean=mean, variance=variance, model={}, box=box, **empty | more
    )


def pixel_of(page, box, shape, x, y):
    """Where a place is drawn. The box runs through the centres of the outer cells."""
    left, top, width, height = drawn(page, "#panel0")["box"]
    shares = (np.array([x, y]) - box[::2]) / np.diff(box)[::2]
    across, up = (shares * (np.array(shape[::-1]) - 1) + 0.5) / shape[::-1]
    return left + across * width, top + (1 - up) * height


def scale_of(page, canvas="#panel0"):
    seen = drawn(page, canvas)
    return [label for label in seen["labels"] if label.left > seen["box"][0] + seen["box"][2] + 20]


@pytest.mark.parametrize(
    ("box", "low", "high"),
    [
        ((512_310, 512_410, 5_400_110, 5_400_210), 101_325.001, 101_325.009),
        ((8.54112, 8.54242, 47.37691, 47.37781), 2e-9, 7e-9),
        ((-3_512_310.7, -3_512_309.6, 11, 990), -3e10, 4e10),
    ],
    ids=["UTM", "100 m in degrees", "thin"],
)
def test_every_axis_and_colour_bar_has_two_correct_labels(stage, box, low, high):
    ramp = np.linspace(low, high, 201)[:, None] * np.ones(201)
    page = stage.show(field(ramp, box, quantity=str(low)))
    for width in (PHONE, LAPTOP):
        resize(page, width)
        check_labels(page)
        seen = drawn(page, "#panel0")
        left, top, wide, tall = seen["box"]
        below = [each for each in seen["labels"] if 10 < each.y - top - tall < 20]
        beside = [each for each in seen["labels"] if each.right < left and each not in below]
        for labels in (below, beside, scale_of(page), scale_of(page, "#panel1")):
            assert len({label.text for label in labels}) == len(labels) >= 2
        for text, start, end, _ in below:
            x, _ = pixel_of(page, box, ramp.shape, number(text), box[2])
            assert (start + end) / 2 == pytest.approx(x, abs=1)
        for text, *_, y in beside:
            assert y == pytest.approx(
                pixel_of(page, box, ramp.shape, box[0], number(text))[1], abs=1
            )
        for text, *_, y in scale_of(page):
            if 0.02 < (share := (number(text) - low) / (high - low)) < 0.98:
                on_map = colour_at(page, "#panel0", left + wide / 2, top + (1 - share) * tall)
                assert colour_at(page, "#panel0", left + wide + 13, y) == pytest.approx(
                    on_map, abs=6
                )


def test_pointing_gives_the_value_and_one_nan_spoils_only_its_cell(stage):
    mean = 20.0 + np.arange(11) + 0.1 * np.arange(11)[:, None]
    mean[5, 5] = np.nan
    asked = {"points_at": np.array([[2.0, 8.0]]), "mean_at": np.array([22.8])}
    page = stage.show(field(mean, variance_at=np.array([0.09]), **asked))
    spot = {
        x: pixel_of(page, (0, 10, 0, 10), mean.shape, x, y)
        for x, y in [(7, 3), (5, 5), (2, 8), (0, 0)]
    }
    for x, text in [(7, "x 7, y 3 value 27.30 ± 0.20"), (5, "x 5, y 5 value unknown")]:
        page.hover("#panel0", position=dict(zip("xy", spot[x], strict=True)))
        expect(page.locator("#readout")).to_have_text(text)
    assert colour_at(page, "#panel0", *spot[0]) == pytest.approx([68, 1, 84], abs=6)  # the lowest
    assert colour_at(page, "#panel0", *spot[2]) == [254, 159, 109]  # the mark of a point
    assert cells_of(page, "places") == ["1", "2", "8", "22.80", "± 0.30"]
    page.mouse.move(0, 0)


def test_the_colour_scale_is_steady(stage):
    ramp, scales = np.linspace(0, 1, 10) * np.ones((10, 1)), set()
    for low, high in [(10.3, 29.1), (14, 25), (11, 27.5)]:
        page = stage.show(field(low + (high - low) * ramp, quantity="steady"))
        scales.add(tuple(scale_of(page)))
    assert len(scales) == 1


def test_a_scale_holds_every_frame_seldom_moves_and_forgets_an_outlier():
    scale, ranges = SteadyScale(), np.random.default_rng(0).normal([20, 60], 5, (200, 2))
    ranges[100, 1] = 1e4
    limits = np.array([scale.update(*each) for each in ranges])
    assert (limits[:, 0] <= ranges[:, 0]).all() and (limits[:, 1] >= ranges[:, 1]).all()
    assert np.diff(limits, axis=0).any(axis=1).sum() <= 8
    assert limits[110:, 1].max() < 120


def test_a_survey_shows_its_vehicle_trail_and_waypoint(stage):
    trail = np.array([[1.0, 2], [5, 2], [5, 6]])
    page = stage.show(field(np.zeros((11, 11)), sensors=trail, waypoint=(8.0, 9.0)))
    expect(page.locator("#legend li")).to_have_text(["vehicle", "its trail", "next waypoint"])
    at = [pixel_of(page, (0, 10, 0, 10), (11, 11), *place) for place in [(5, 6), (5, 4), (8, 9)]]
    vehicle, leg, waypoint = (colour_at(page, "#panel0", *each) for each in at)
    assert (vehicle, waypoint) == ([255, 107, 114], pytest.approx([94, 200, 242], abs=30))
    assert min(leg) > 180


@pytest.mark.parametrize("shape", [(40,), (30, 40), (3, 30, 40)], ids=["line", "image", "cube"])
def test_photon_sources_are_listed_with_their_flux(stage, shape):
    common = {"position_sigma": 0.1, "counts": 100, "counts_sigma": 10, "significance": 9.0}
    points = tuple(PointSource(x=x, y=7, flux=x * 1e-9, **common) for x in (5, 25))
    flat = np.ones(shape)
    images = {
        "counts": 3 * flat,
        "diffuse": 2.5 * flat,
        "diffuse_sigma": flat / 4,
        "points": 0 * flat,
    }
    images["diffuse"].flat[0] = np.nan
    spectrum = {"wavenumbers": np.array([0.1, 0.5]), "power": np.array([2.0, 0.1])}
    page = stage.show(Decomposition(time=0.0, sources=points, **images, **spectrum))
    first = cells_of(page, "places")
    assert (first[1], [number(text.strip("± ")) for text in first[-3:]]) == (
        "25.0",
        [25e-9, 2.5e-9, 9],
    )
    for width in (PHONE, LAPTOP):
        resize(page, width)
        check_labels(page)
    page.hover("#panel1")
    flux = "7.500" if len(shape) == 3 else "2.50 ± 0.25"  # a cube is summed
    expect(page.locator("#readout")).to_contain_text(f"diffuse flux {flux}")
    page.mouse.move(0, 0)


def test_a_sphere_s_source_is_ringed_where_it_is(stage):
    sizes = {"position_sigma": 0.1, "counts": 100, "counts_sigma": 10, "significance": 9.0}
    point = PointSource(x=270, y=45, lon_deg=270, lat_deg=45, flux=2.0, **sizes)
    images = dict.fromkeys(["counts", "diffuse", "diffuse_sigma", "points"], np.ones(192))
    spectrum = {"wavenumbers": np.empty(0), "power": np.empty(0)}
    page = stage.show(
        Decomposition(time=0.0, sources=(point,), healpix="ring", **images, **spectrum)
    )
    seen = drawn(page, "#panel2")
    left, top, wide, tall = seen["box"]
    assert seen["rings"][0][:2] == pytest.approx([left + wide / 4, top + tall / 4], abs=1)
    assert cells_of(page, "places")[:4] == ["1", "270.000", "45.000", "2.00"]

"""Maps over a photograph or a camera, in pictures and on the page.

Scenes are laid out in a room, as east, north and up, with the camera looking north, so east is on
its right. Sound is made from distances in that room. Only the array's file is in x, y and z.
"""

import contextlib
import io
import shlex
import shutil
import socket
from unittest import mock

import numpy as np
import pytest
import soundfile
from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import expect

from rtfield import Graph, InputError
from rtfield.array import Grid
from rtfield.cli import app
from rtfield.hardware import load_array
from rtfield.viewer import Camera, Viewer
from rtfield.viewer.pictures.camera import Pose
from rtfield.viewer.pictures.overlay import draw_overlay
from rtfield.viewer.pictures.photo import read_photo
from tests.support.helpers import rtfield, wait_for

from .browsing import opened, request

EAST, NORTH, UP = np.eye(3)
SOURCE = 0.5 * EAST + 2 * NORTH + 0.25 * UP
FOV_DEG, SIZE, WALL = 60, (640, 480), (0, 160, 0)
HALF_WALL_M = 2 * np.tan(np.radians(FOV_DEG / 2))  # what the photograph takes in, 2 m away
SPOT = np.array([0.5, 0.25]) / (2 * HALF_WALL_M)  # right of its middle and up, in widths
PLANE = "plane:-1,1,-0.7,0.7,2,41,29"


def frame(y, z):
    """The axes of a right-handed frame, as rows."""
    return np.array([np.cross(y, z), y, z])


def record(folder, in_room, source=SOURCE):
    delays = np.linalg.norm(in_room - source, axis=1) / 343
    spectrum = np.fft.rfft(np.random.default_rng(0).standard_normal(8000))[:, None]
    sound = np.fft.irfft(spectrum * np.exp(-4j * np.pi * np.arange(4001)[:, None] * delays), axis=0)
    noise = np.random.default_rng(1).standard_normal(sound.shape)
    soundfile.write(folder / "take.wav", 0.1 * sound + 0.003 * noise, 16_000)
    Image.new("RGB", SIZE, WALL).save(folder / "wall.png")


def set_up(folder, axes, origin=(0, 0, 0)):
    """A disc of 12 microphones that faces north, and its file in the frame of `axes`."""
    turns = np.arange(12) + 0.5
    disc = 0.15 * np.sqrt(turns / 12) * np.exp(2.4j * turns)
    in_room = np.outer((disc := disc - disc.mean()).real, EAST) + np.outer(disc.imag, UP)
    np.savetxt(folder / "array.csv", in_room @ axes.T + origin, delimiter=",")
    record(folder, in_room)


def hot_spot(png):
    """Where the top of the scale lies on the green wall, in its widths; None if there is none."""
    red, green, blue = np.moveaxis(np.asarray(Image.open(png).convert("RGB"), float), -1, 0)
    wall = (red < 12) & (blue < 12) & (np.abs(green - WALL[1]) < 12)
    rows, columns = (np.flatnonzero(wall.sum(axis=axis) > 40) for axis in (1, 0))
    if not len(rows) or not len(columns):
        return None
    inside = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    down, across = np.nonzero(((red > 190) & (red < 210) & (green > 175) & (blue < 160))[inside])
    assert wall[inside].mean() > 0.3, "the map hides the photograph"
    height, width = wall[inside].shape
    spot = [np.median(across) - width / 2, height / 2 - np.median(down)] if len(down) > 20 else None
    return spot and np.divide(spot, width)


def picture(folder, *flags, array="array.csv"):
    common = ["--photo", "wall.png", "--fov", FOV_DEG, "--image", "out.png", "--band", 1500, 4000]
    words = ["locate", "take.wav", "--array", array, *common, *flags]
    # In this process, so that kernels are loaded once; and with no second process to compile them.
    with contextlib.chdir(folder), mock.patch("rtfield._numba.ahead.expect_talkers"):
        app(list(map(str, words)), standalone_mode=False)
    return hot_spot(folder / "out.png")


@pytest.mark.parametrize(
    ("axes", "origin", "flags"),
    [
        (frame(UP, NORTH), (5, 1, 3), ["--grid", "plane:4,6,0.3,1.7,5,41,29"]),
        (frame(UP, -NORTH), (0, 0, 0), ["--grid", "plane:-1,1,-0.7,0.7,-2,41,29"]),
        (frame(UP, NORTH), (0, 0, 0), []),
        (frame(NORTH, UP), (0, 0, 0), []),
        (frame(EAST, UP), (0, 0, 0), ["--side", "-x"]),
        (frame(NORTH, UP), (0, 0, 0), ["--grid", "plane:-1,1,1,3,0.25,41,41"]),
    ],
    ids=["+z", "-z", "hemisphere", "upright", "upright, -x", "ceiling"],
)
def test_a_source_to_the_right_is_on_the_right_of_a_picture(tmp_path, axes, origin, flags):
    set_up(tmp_path, axes, origin)
    assert picture(tmp_path, *flags) == pytest.approx(SPOT, abs=0.02)


@pytest.mark.parametrize(("name", "x"), [("minidsp-uma16", EAST), ("minidsp-uma16-front", -EAST)])
def test_a_preset_that_names_its_side_is_not_mirrored(tmp_path, name, x):
    """From behind, x runs east; from the front, facing south, it runs west."""
    record(tmp_path, load_array(name).positions[:, :2] @ [x, UP])
    assert picture(tmp_path, "--grid", PLANE, array=name) == pytest.approx(SPOT, abs=0.02)


def test_a_line_shows_the_cone_that_it_hears():
    line, grid = np.outer(np.arange(4.0), [1, 0, 0]), Grid.parse("circle:3600")
    pose = Pose(grid, line)  # x is east and y north
    _, column = pose.cells(SPOT, Camera(fov_deg=FOV_DEG))
    assert np.cos(np.radians(column / 10)) == pytest.approx(SOURCE[0] / np.linalg.norm(SOURCE))


def test_what_is_not_a_level_is_clear():
    grid, axes = Grid.parse(PLANE), Figure().add_subplot()
    decibels = np.where(grid.points[:, 0] > 0, np.nan, -np.inf).reshape(grid.shape)
    pose, photo = Pose(grid, np.eye(3) / 10), np.zeros((30, 40, 3), np.uint8)
    artist = draw_overlay(axes, decibels, pose, photo, Camera(), limits=(40, 60))
    assert not artist.to_rgba(artist.get_array())[..., 3].any()


@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.webp", "a.tif"])
def test_a_phone_s_rotation_is_undone(tmp_path, name):
    """EXIF's orientation 6: the top row is the scene's right side, and the left column its top."""
    stored = np.zeros((900, 2000, 3), np.uint8)
    stored[:450, :1000] = 255
    (exif := Image.Exif())[0x0112] = 6
    Image.fromarray(stored).save(tmp_path / name, exif=exif)
    photo = read_photo(tmp_path / name)
    assert photo.shape == (1600, 720, 3)
    assert (photo[400::800, 180::360, 0] > 128).tolist() == [[False, True], [False, False]]


@pytest.mark.parametrize(
    ("pixels", "greys"),
    [
        (np.uint8([[0, 100]]), [0, 100]),
        (np.uint16([[13107, 65535]]), [51, 255]),
        (np.uint8([[[9, 9, 9, 0], [9, 9, 9, 255]]]), [128, 9]),
        (np.array([[False, True]]), [0, 255]),
    ],
    ids=["grey", "16 bits", "alpha", "1 bit"],
)
def test_any_kind_of_pixel_is_read(tmp_path, pixels, greys):
    Image.fromarray(pixels).save(tmp_path / "a.png")
    assert read_photo(tmp_path / "a.png").tolist() == [[[grey] * 3 for grey in greys]]


def test_bad_photographs_and_flags_are_refused(tmp_path):
    set_up(tmp_path, frame(UP, NORTH))
    (tmp_path / "cut.png").write_bytes((tmp_path / "wall.png").read_bytes()[:600])
    Image.new("1", (14_000, 14_000)).save(tmp_path / "huge.png", compress_level=1)
    for name, cause in [("cut.png", "damaged"), ("huge.png", "too many"), ("take.wav", "not a")]:
        with pytest.raises(InputError, match=cause):
            read_photo(tmp_path / name)
    for flags, cause in [
        ("--photo none.jpg --image a.png", "No such file"),
        ("--photo wall.png --image wall.png", "wall.png"),
        ("--photo wall.png --image a.npy", "--image FILE.png"),
        ("--fov 60 --image a.png", "add --photo"),
        ("--photo wall.png --fov nan --image a.png", "1 to 170"),
        ("--photo wall.png --image a.png --grid plane:-1,1,0.2,2,0,9,9", "edge-on"),
    ]:
        words = ["locate", "take.wav", "--array", "array.csv", *flags.split()]
        assert cause in " ".join(rtfield(*words, status=2, cwd=tmp_path).stderr.split())
    assert Image.open(tmp_path / "wall.png").size == SIZE


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    set_up(folder := tmp_path_factory.mktemp("room"), frame(UP, NORTH))
    return folder


@contextlib.contextmanager
def watched(room, grid, camera, address="127.0.0.1:0"):
    settings = {"input.path": room / "take.wav", "input.array": room / "array.csv"}
    settings |= {"input.loop": True, "fpca.grid": grid, "stft.band_hz": (1500, 4000)}
    graph = Graph.load("locate", settings)
    graph.remove("picture")
    with (
        Viewer(address, camera=camera) as viewer,
        graph.start([], realtime=True, observer=viewer) as run,
    ):
        yield viewer.url, run


@pytest.fixture(scope="module")
def live(room):
    with watched(room, PLANE, Camera(fov_deg=FOV_DEG)) as pair:
        yield pair


def filming(browser, room, *flags):
    """Chromium with a fake camera, which sees the wall with a blue square at its top right."""
    scene = Image.new("RGB", SIZE, WALL)
    scene.paste((0, 0, 255), (560, 20, 620, 80))
    scene.save(room / "wall.mjpeg", "JPEG", quality=95)
    fake = [
        "--use-fake-device-for-media-stream",
        f"--use-file-for-fake-video-capture={room}/wall.mjpeg",
    ]
    path, arguments = shutil.which("chromium"), ["--disable-gpu", *fake, *flags]
    return contextlib.closing(browser.browser_type.launch(executable_path=path, args=arguments))


def shot(page):
    return io.BytesIO(page.locator("#field .plot").screenshot())


def shows(page, spot):
    def there():
        found = hot_spot(shot(page))
        return found is not None and np.abs(found - spot).max() < 0.02

    wait_for(there, 60)


def test_a_source_to_the_right_is_on_the_right_of_the_browser_s_camera(browser, room, live):
    with (
        filming(browser, room, "--use-fake-ui-for-media-stream") as chromium,
        opened(chromium, live[0]) as page,
    ):
        expect(page.locator("#history")).to_have_attribute(
            "aria-label", "x, m and y, m against time"
        )
        assert page.evaluate("document.getElementById('video').srcObject") is None
        page.locator("#over").get_by_text("camera").click()
        shows(page, SPOT)
        pixels = np.asarray(Image.open(shot(page)).convert("RGB"))
        _, blue = np.nonzero((pixels[..., 2] > 230) & (pixels[..., 1] < 30))
        assert blue.mean() > 0.7 * pixels.shape[1], "the video itself is mirrored"
        page.locator("#over").get_by_text("nothing").click()
        expect(page.locator("#video")).to_be_hidden()
        assert page.evaluate("document.getElementById('video').srcObject") is None


def test_the_page_says_why_it_has_no_camera(browser, room, live):
    own_name = f"--host-resolver-rules=MAP {socket.gethostname()} 127.0.0.1"
    with filming(browser, room, "--use-fake-ui-for-media-stream=deny", own_name) as chromium:
        with opened(chromium, live[0]) as page:
            page.locator("#over").get_by_text("camera").click()
            expect(page.locator("#unseen")).to_contain_text("The camera was refused")
            expect(page.locator("#over [aria-pressed=true]")).to_have_text("nothing")
        with (
            watched(room, PLANE, Camera(room / "wall.png"), "0.0.0.0:0") as (url, _),
            opened(chromium, url) as page,  # by the machine's name, and so not a secure context
        ):
            assert request(url, "/photo")[0] == 401
            page.locator("#over").get_by_text("camera").click()
            expect(page.locator("#unseen")).to_contain_text("only to a secure page")
    assert request(live[0], "/photo")[0] == 404


def test_a_band_is_picked_from_the_spectrum(browser, live):
    url, run = live
    with opened(browser, url, 360) as page:
        expect(page.locator("#state")).to_have_text("running")
        page.locator("#bands").scroll_into_view_if_needed()
        box = page.locator("#bands").bounding_box()

        def move(hz):  # the axis is logarithmic, over the 8 octaves up to 8 kHz
            along = 34 + (box["width"] - 48) * (1 + np.log2(hz / 8000) / 8)
            page.mouse.move(box["x"] + along, box["y"] + 40)

        for start, end, band in [(4000, 1000, (1000, 4000)), (2000, 2000, (1782, 2245))]:
            move(start), page.mouse.down(), move(end), page.mouse.up()
            wait_for(lambda b=band: run.settings("stft")["band_hz"] == pytest.approx(b, rel=0.03))
        assert len(run.gauges("stft")["spectrum_db"]) == 257  # still all of the signal
    run.set("stft", band_hz=(1500, 4000))


def test_a_line_up_is_remembered_and_serves_for_pictures(browser, room):
    camera = Camera(room / "wall.png", 90)
    with watched(room, "hemisphere", camera) as (url, _), opened(browser, url) as page:
        page.locator("#lineup [name=fov]").fill(str(FOV_DEG))
        shows(page, SPOT)
        page.get_by_role("button", name="mirror").click()
        box = page.locator("#image").bounding_box()
        page.mouse.move(box["x"] + 200, box["y"] + 200), page.mouse.down()
        page.mouse.move(box["x"] + 260, box["y"] + 230), page.mouse.up()
        shift = [float(page.locator(f"[name={n}]").input_value()) / 100 for n in ("right", "up")]
        assert shift[0] == pytest.approx(-2 * shift[1], abs=0.002) and shift[0] > 0.08
        page.reload()
        shows(page, moved := SPOT * [-1, 1] + shift)
        flags = shlex.split(page.locator("#flags").inner_text())
    assert picture(room, *flags) == pytest.approx(moved, abs=0.02)


def test_an_array_at_one_point_looks_to_its_front():
    pose = Pose(Grid.parse("sphere"), np.zeros((4, 3)))
    assert pose.caption == "looking along +x, with -y to the right and +z up"

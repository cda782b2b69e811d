"""The live page, in a real browser, and its server."""

import contextlib
import http.client
import json
import re
import socket
import threading
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from rtfield import Block, InputError, Samples
from rtfield.blocks import Intensity
from rtfield.viewer import Viewer
from tests.support.helpers import Command, ring, simulating, wait_for

expect.set_options(timeout=60_000)

BRIGHTEST = """() => {
  const canvas = document.getElementById("image"), { width, height } = canvas;
  const { data } = canvas.getContext("2d").getImageData(0, 0, width - 40, height);
  let x = 0, y = 0, count = 0;
  for (let n = 0; n < data.length / 4; n++) {
    if (data[4 * n] > 245 && data[4 * n + 1] > 150 && data[4 * n + 2] < 200) {
      [x, y, count] = [x + n % (width - 40), y + n / (width - 40), count + 1];
    }
  }
  return count > 20 && [x / count - (width - 38) / 2, height / 2 - y / count];
}"""


class Mutes(Block):
    def process(self, samples: Samples) -> Samples:
        self.warn("<img src=x onerror=alert(1)>")
        return samples.with_data(samples.data * (np.arange(8) != 3))


@contextlib.contextmanager
def viewed(address="", grid=None, **options):
    source = {"azimuth_deg": 135, "elevation_deg": 0 if grid == "circle" else 50}
    graph = simulating(ring(8, 0.1), [source], {"fpca.grid": grid}, seconds=600)
    graph.insert("<b>x</b>", Mutes(), after="input")
    graph.add("image", Intensity(levels=3), "fpca")
    with (
        Viewer(address, **options) as viewer,
        graph.start([], realtime=True, observer=viewer) as run,
    ):
        yield viewer, run


@pytest.fixture(scope="module")
def live():
    with viewed("127.0.0.1:0") as pair:
        wait_for(lambda: pair[1].summary.signal_seconds > 1, 90)
        yield pair


@contextlib.contextmanager
def opened(browser, url, width=1400):
    """A page that loads nothing from elsewhere, and has no errors."""
    page = browser.new_page(viewport={"width": width, "height": 850})
    faults, asked = [], []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: asked.append(urlsplit(request.url).netloc))
    page.goto(url)
    yield page
    page.close()
    assert (faults, set(asked)) == ([], {urlsplit(url).netloc})


def request(url, path, method="GET", body=None, **headers):
    line = http.client.HTTPConnection("127.0.0.1", urlsplit(url).port, timeout=30)
    with contextlib.closing(line):
        line.request(method, path, body, {k.replace("_", "-"): v for k, v in headers.items()})
        answer = line.getresponse()
        return answer.status, answer.read().decode()


def until(page, script):
    """`wait_for_function` evaluates text, which the page's policy forbids."""
    wait_for(lambda: page.evaluate(script), 60)
    return page.evaluate(script)


@pytest.mark.parametrize("width", [1400, 360])
def test_the_page_shows_the_run_and_names_stay_text(browser, live, width):
    with opened(browser, live[0].url, width) as page:
        expect(page.locator("#state")).to_have_text("running")
        expect(page.locator("#sources td").nth(1)).to_have_text(re.compile(r"13[45]\.\d°"))
        expect(page.locator("#faults")).to_have_text("3 is dead")
        expect(page.locator(".block h3").filter(has_text="<b>x</b>")).to_have_count(1)
        expect(page.locator("#warnings")).to_contain_text("<b>x</b>: <img src=x")
        expect(page.locator(".block", has_text="fpca")).to_contain_text(
            re.compile(r"of 30 ms.*dropped")
        )
        expect(page.locator("#eigenvalues")).to_be_visible()
        assert page.locator("main b, main img").count() == 0
        assert page.locator("#edges path").count() == 8
        right, up = until(page, BRIGHTEST)
        assert np.degrees(np.arctan2(up, right)) == pytest.approx(135, abs=8)
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_the_band_and_the_levels_change_from_the_page(browser, live):
    viewer, run = live
    with opened(browser, viewer.url) as page:
        band = page.locator("#band_hz")
        band.locator("[name=low]").fill("1000")
        band.locator("[name=high]").fill("90000")
        band.get_by_text("set").click()
        expect(page.locator("#refusal")).to_contain_text("Nyquist")
        band.locator("[name=high]").fill("3000")
        band.get_by_text("set").click()
        expect(page.locator("#heading")).to_contain_text("1 to 3 kHz")
        band.get_by_text("auto").click()
        expect(page.locator("#heading")).to_contain_text("0.31 to")
        page.locator("#levels input").fill("3")
        page.locator("#levels input").press("Enter")
        wait_for(lambda: len(run.gauges("fpca")["eigenvalues"]) == 3)
        page.locator("#level").get_by_text("3+").click()  # the source is all in the first
        expect(page.locator("#heading")).to_contain_text(re.compile(r"is −[4-9]\d|silence"))  # noqa: RUF001


@pytest.mark.parametrize(
    ("grid", "quadrant"),
    [("circle", (-1, 1)), ("plane:-2,2,-2,2,1,40,30", (-1, 1)), ("sphere", (-1, 0))],
)
def test_every_kind_of_grid_is_drawn_the_right_way_round(browser, grid, quadrant):
    with viewed(grid=grid) as (viewer, run), opened(browser, viewer.url) as page:
        offsets = np.array(until(page, BRIGHTEST))
        assert tuple(np.sign(offsets) * (np.abs(offsets) > 20)) == quadrant
        run.stop()
        expect(page.locator("#state")).to_have_text("ended")


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "localhost:9999", "Origin": "http://localhost:9999"}, 200),
        ({"Host": "other.example"}, 403),
        ({"Host": "127.0.0.1.other.example"}, 403),
        ({"Host": "192.0.2.1"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_host_and_origin_are_checked(live, headers, status):
    assert {request(live[0].url, path, **headers)[0] for path in ("/", "/state", "/metrics")} == {
        status
    }


@pytest.mark.parametrize(
    ("body", "kind", "status"),
    [
        ('{"path": "a.png"}', "application/json", 400),
        ('{"levels": 0}', "application/json", 400),
        ("[" * 4000, "application/json", 400),
        (" " * 5000, "application/json", 413),
        ('{"levels": 2}', "text/plain", 415),
    ],
    ids=range(5),
)
def test_nothing_else_can_be_set(live, body, kind, status):
    before = live[1].settings("fpca")
    assert request(live[0].url, "/settings", "POST", body, Content_Type=kind)[0] == status
    assert live[1].settings("fpca") == before


def test_only_the_pages_own_files_are_served(live):
    paths = ("/../live.py", "/..%2Flive.py", "/live.py", "/state?since=x")
    assert [request(live[0].url, path)[0] for path in paths] == [404, 404, 404, 400]


def test_off_loopback_everything_needs_the_token(browser):
    with Viewer("0.0.0.0:0") as viewer:
        token = viewer.url.partition("token=")[2]
        for path in ("/", "/main.js", "/state", "/metrics", "/?token=wrong", "/?token=%C3%A9"):
            assert request(viewer.url, path)[0] == 401
        assert request(viewer.url, "/metrics", Authorization=f"Bearer {token}")[0] == 200
        assert request(viewer.url, f"/?token={token}", Host="other.example")[0] == 403
        with opened(
            browser, f"http://127.0.0.1:{urlsplit(viewer.url).port}/?token={token}"
        ) as page:
            expect(page.locator("#state")).to_have_text("starting")
            assert "token" not in page.url
        with pytest.raises(InputError, match="in use"):
            Viewer(f"0.0.0.0:{urlsplit(viewer.url).port}")


@pytest.mark.parametrize("body", ['{"levels": 1%s}' % ("0" * 30), '{"band_hz": [1, 1e999]}'])
def test_a_huge_number_is_refused(live, body):
    kind = {"Content_Type": "application/json"}
    assert request(live[0].url, "/settings", "POST", body, **kind)[0] == 400


def test_prometheus_reads_the_metrics(live):
    families = text_string_to_metric_families(request(live[0].url, "/metrics")[1])
    values = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert values["rtfield_block_frames_total", "<b>x</b>"] > 10
    text, times = request(live[0].url, "/metrics")[1], "rtfield_block_latency_seconds"
    assert all(f"# TYPE {name} summary" in text for name in (times, "rtfield_latency_seconds"))
    mean_s = values[f"{times}_sum", "fpca"] / values[f"{times}_count", "fpca"]
    assert values[times, "fpca", "0.5"] / 2 <= mean_s <= values[times, "fpca", "1"]
    assert values["rtfield_block_budget_seconds", "fpca"] == 0.03
    assert (values["rtfield_channel_faulty", "3"], values["rtfield_channel_faulty", "2"]) == (1, 0)


def test_a_replay_ends_whole_while_clients_stall():
    graph = simulating(ring(8, 0.1), [{"azimuth_deg": 10}], seconds=5)
    graph.add("image", Intensity(), "fpca")
    before = set(threading.enumerate())
    with Viewer("127.0.0.1:0") as viewer, contextlib.ExitStack() as clients:
        for text in (b"GET /sta", b"GET /state HTTP/1.1\r\nHost: localhost\r\n\r\n" * 500):
            client = clients.enter_context(
                socket.create_connection(("127.0.0.1", urlsplit(viewer.url).port))
            )
            client.sendall(text)
        with graph.start(["tracks"], observer=viewer) as run:
            count = len(list(run))
        assert len(json.loads(request(viewer.url, "/state")[1])["results"]) == count == 50
    assert "page" not in {thread.name for thread in set(threading.enumerate()) - before}


def test_the_command_serves_the_page_on_loopback(tmp_path):
    with Command("demo", "--view", "--set", "input.seconds=600", cwd=tmp_path) as command:
        command.finds(3)
        url = re.search(r"http://127\.0\.0\.1:\d+/", "".join(command.notes))[0]
        assert json.loads(request(url, "/state")[1])["image"]["levels"] == 4
    assert command.process.returncode == 0

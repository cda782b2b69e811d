"""The live page of a real array's graph, in a real browser, and its server."""

import contextlib
import json
import re
import socket
import threading
import time
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from rtfield import Block, InputError, Samples
from rtfield.blocks import Intensity
from rtfield.viewer import Viewer
from tests.support.helpers import ring, simulating, wait_for

from .browsing import LAPTOP, PHONE, brightest, check_labels, opened, request, resize


class Mutes(Block):
    def process(self, samples: Samples) -> Samples:
        self.warn("<img src=x onerror=alert(1)>")
        return samples.with_data(samples.data * (np.arange(8) != 3))


@pytest.fixture(scope="module")
def live():
    """A loud tone at 135°, and one that is 35 dB weaker at 315°."""
    sources = [
        {"azimuth_deg": 135, "signal": "tone", "tone_hz": 1500, "power": 0.1},
        {"azimuth_deg": 315, "signal": "tone", "tone_hz": 2500, "power": 3e-5},
    ]
    sources = [source | {"elevation_deg": 50} for source in sources]
    settings = {"fpca.policy": "warn", "localise.policy": "warn"}
    graph = simulating(ring(8, 0.1), sources, settings, seconds=600, sensor_noise=1e-5)
    graph.insert("<b>x</b>", Mutes(), after="input")
    graph.add("image", Intensity(levels=3), "fpca")
    with Viewer("127.0.0.1:0") as viewer, graph.start([], realtime=True, observer=viewer) as run:
        wait_for(lambda: run.summary.signal_seconds > 0.5, 90)
        yield viewer, run


@pytest.fixture(scope="module")
def shared_page(browser, live):
    with opened(browser, live[0].url) as page:
        yield page


@pytest.fixture
def page(shared_page, live):
    resize(shared_page, LAPTOP)
    yield shared_page
    live[1].set("stft", band_hz=None)
    live[1].set("fpca", levels=None)


def azimuth_of_peak(page):
    offsets = brightest(page)
    return offsets and np.degrees(np.arctan2(offsets[1], offsets[0])) % 360


def set_band(page, low, high):
    page.fill("#band_hz [name=low]", low)
    page.fill("#band_hz [name=high]", high)
    page.keyboard.press("Enter")


@pytest.mark.parametrize("width", [LAPTOP, PHONE])
def test_the_page_shows_the_run_and_names_stay_text(page, width):
    resize(page, width)
    expect(page.locator("#state")).to_have_text("running")
    expect(page.locator("#sources")).to_contain_text(re.compile(r"13[45]\.\d°"))
    expect(page.locator("#faults")).to_have_text("3 is dead")
    expect(page.locator(".block h3").filter(has_text="<b>x</b>")).to_have_count(1)
    expect(page.locator("#warnings")).to_contain_text("<b>x</b>: <img src=x")
    expect(page.locator(".block summary", has_text="fpca")).to_contain_text(
        re.compile(r"of 30 ms.*dropped")
    )
    expect(page.locator("#eigenvalues")).to_be_visible()
    assert page.locator("main b, main img").count() == 0
    assert page.locator("#edges path").count() == 8
    wait_for(lambda: azimuth_of_peak(page) == pytest.approx(135, abs=8))
    check_labels(page)


def test_the_image_follows_a_change_of_band_at_once(page, live):
    """A held peak would take 8 s to fall to within the scale's 10 dB of the weak tone."""
    wait_for(lambda: azimuth_of_peak(page) == pytest.approx(135, abs=8))
    set_band(page, "2300", "2700")
    expect(page.locator("#heading")).to_contain_text("2.31 to 2.69 kHz")
    changed_s = live[1].summary.signal_seconds
    wait_for(lambda: azimuth_of_peak(page) == pytest.approx(315, abs=8))
    assert live[1].summary.signal_seconds - changed_s < 1.5
    page.click("#band_hz [type=reset]")
    expect(page.locator("#heading")).to_contain_text("0.31 to")


def test_a_bad_band_is_refused_and_the_fields_go_back_to_the_run_s(page, live):
    for low, high, cause in [
        ("1000", "90000", "Nyquist"),
        ("1000", "1000", "empty"),
        ("1001", "1001.01", "holds no bin"),
        ("3000", "1000", "empty"),
        (" ", "1000", "write a number"),
    ]:
        set_band(page, low, high)
        expect(page.locator("#refusal")).to_contain_text(cause)
    assert live[1].settings("stft")["band_hz"] is None
    live[1].set("stft", band_hz=(500, 2000))  # as `rtfield set` or another browser would
    expect(page.locator("#band_hz [name=low]")).to_have_value("500")
    expect(page.locator("#refusal")).to_be_hidden()
    page.fill("#band_hz [name=low]", "77")
    page.click("h1")
    expect(page.locator("#band_hz [name=low]")).to_have_value("500")


def test_levels_that_do_not_exist_cannot_be_chosen(page, live):
    field, third = page.locator("#levels input"), page.locator("#level").get_by_text("3+")
    expect(field).to_have_attribute("max", "8")
    kind = {"Content_Type": "application/json"}
    refusal = request(live[0].url, "/settings", "POST", '{"levels": 9}', **kind)
    assert refusal == (400, "8 channels have at most 8 levels")
    set_band(page, "4000", "5000")  # only noise, which fills every level
    third.click()
    expect(third).to_have_attribute("aria-pressed", "true")
    field.fill("2")
    field.press("Enter")
    expect(third).to_be_disabled()
    expect(third).to_have_css("opacity", "0.35")
    expect(page.locator("#level [aria-pressed=true]")).to_have_text("all")
    wait_for(lambda: len(live[1].gauges("fpca")["eigenvalues"]) == 2)  # gauges lag a quarter second


def test_a_paused_recording_steps_by_a_tenth_of_a_second_and_loses_nothing(page, live):
    def settled_s():
        """The signal so far, once two reports in a row agree."""
        before = None
        while before != (before := live[1].summary.signal_seconds):
            time.sleep(0.4)
        return before

    page.click("#pause")
    expect(page.locator("#state")).to_have_text("paused")
    paused_s, lost = settled_s(), live[1].summary.lost_samples
    set_band(page, "2000", "3000")
    expect(page.locator("#heading")).to_contain_text("waiting for the new band")
    page.click("#step", click_count=3)
    wait_for(lambda: live[1].summary.signal_seconds > paused_s + 0.2)
    assert settled_s() - paused_s == pytest.approx(0.3, abs=0.08)
    expect(page.locator("#heading")).to_have_text(re.compile(r"2 to 3 kHz; [^;]*$"))
    page.get_by_role("button", name="resume").click()
    wait_for(lambda: live[1].summary.signal_seconds > paused_s + 0.5)
    assert live[1].summary.lost_samples == lost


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

"""What the page says of any graph's run: its pace, its end, its stalls and its failure."""

import contextlib
import json
import os
import pty
import queue
import re
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from urllib.parse import urlsplit

import numpy as np
from playwright.sync_api import expect

from rtfield import Block, Graph, Readings, Samples
from rtfield.blocks import Health
from rtfield.flow import Field, Sources
from rtfield.hardware import Simulator
from rtfield.viewer import Viewer
from tests.support.helpers import RTFIELD, Command, ring, wait_for

from .browsing import LAPTOP, PHONE, opened, request, resize
from .test_panels import cells_of, field, found, source

RED = "rgb(255, 107, 114)"

FAILING = """
from rtfield import Block, Samples

class Fails(Block):
    restartable = False

    def process(self, samples: Samples) -> None:
        raise ValueError("no <i>such</i> luck")
"""
ITS_GRAPH = """
[blocks.input]
type = "simulator"
array = "respeaker-usb"

[blocks.mine]
type = "mine.py:Fails"
input = "input"
"""


class Told(Block):
    """Gives the frames that are put in `frames`, until None."""

    live = True

    def start(self):
        self.frames = queue.SimpleQueue()

    def process(self) -> Iterator[Sources | None]:
        while True:
            try:
                if (frame := self.frames.get(timeout=0.02)) is None:
                    return
                yield frame
            except queue.Empty:
                yield None


class Passes(Block):
    def process(self, samples: Samples) -> Samples:
        return samples

    def gauges(self):
        return {"faults": 3, "band_hz": "wide"}  # names that the page knows from other blocks


class Sticks(Block):
    restartable = False
    released = threading.Event()

    def process(self, samples: Samples) -> None:
        self.released.wait(60)


class Days(Block):
    def process(self) -> Iterator[Readings]:
        for day in range(1000):
            one = np.ones(1)
            yield Readings(time=day / 100, times=day * one, points=np.ones((1, 2)), values=one)


class SlowMap(Block):
    def process(self, readings: Readings) -> Field:
        time.sleep(0.05)
        day = readings.times[0]
        return field(np.eye(3), quantity=f"day {day:.0f}")


@contextlib.contextmanager
def viewed(graph, address="127.0.0.1:0"):
    with Viewer(address) as viewer, graph.start([], realtime=True, observer=viewer) as run:
        wait_for(lambda: run.state != "starting")
        yield viewer.url, run


def card(page, name):
    return page.locator(".block", has=page.get_by_role("heading", name=name, exact=True))


def test_the_table_keeps_a_silent_source_and_ends_as_the_summary(browser):
    graph = Graph()
    graph.add("told", told := Told())
    talker, passing, other = source(1, 40), source(2, 100), source(3, 200)
    with viewed(graph) as (url, _), opened(browser, url) as page:
        rows = page.locator("#sources tbody tr")
        expect(page.locator("#state")).to_have_text("running")
        expect(page.locator("#latency")).to_have_text("not measured")
        expect(card(page, "told").locator("summary")).to_contain_text("no frames")
        assert 'rtfield_latency_seconds{quantile="0.5"} NaN' in request(url, "/metrics")[1]
        expect(page.locator("#pace")).to_be_hidden()  # it keeps its own time
        told.frames.put(found(talker, passing, seen=(talker,)))
        told.frames.put(found(other, seen=(talker, other)).later(3))
        expect(rows).to_have_class(["silent", "silent", ""])
        expect(rows.first).to_have_css("opacity", "0.45")
        told.frames.put(found(other, seen=(source(1, 41), other)).later(60))
        expect(rows).to_have_text([re.compile("● 3"), re.compile("● 1")])
        told.frames.put(None)
        expect(page.locator("#tracks .caption")).to_have_text("summary of the run")
        expect(rows).to_have_class(["", ""])
        assert cells_of(page, "sources")[:2] == ["● 1", "41.0°"]


def test_a_slow_map_is_paused_and_stepped_a_frame_at_a_time(browser):
    graph = Graph()
    graph.add("input", Days())
    graph.add("map", SlowMap(queue_ms=1e9), "input")  # as `rtfield map --view` has it
    with viewed(graph) as (url, run), opened(browser, url) as page:
        title = page.locator("figcaption").first
        expect(title).to_contain_text("day")
        page.click("#pause")
        expect(page.locator("#state")).to_have_text("paused")
        page.wait_for_timeout(600)
        wait_for(lambda: len({block.frames for block in run.summary.blocks.values()}) == 1, 3)
        day = run.summary.blocks["map"].frames - 1
        for step in (0, 1, 2):
            expect(title).to_have_text(f"day {day + step}")
            page.click("#step")
    assert run.summary.blocks["map"].dropped == 0


def test_a_user_s_graph_with_a_stall_and_silence_and_then_another_run(browser):
    graph = Graph()
    graph.add("input", Simulator(array=ring(4, 0.1), sensor_noise=0, seconds=600))
    graph.add("health", Health(), "input")
    graph.add("stuck", Sticks(), "input")
    for n in range(12):
        graph.add(
            f"a_long_name_for_block_{n}",
            Passes(),
            f"a_long_name_for_block_{n - 1}" if n > 5 else "input",
        )
    with contextlib.ExitStack() as browsing:
        with viewed(graph) as (url, _):
            try:
                page = browsing.enter_context(opened(browser, url))
                expect(page.locator("#faults")).to_contain_text("no signal")
                expect(card(page, "a_long_name_for_block_0")).to_contain_text("faults 3")
                for width in (LAPTOP, PHONE):
                    resize(page, width)
                    script = "(all) => all.map((each) => each.getBoundingClientRect().toJSON())"
                    boxes = page.eval_on_selector_all(".block", script)
                    assert len({(box["x"], box["y"]) for box in boxes}) == 15
                    assert all(0 < box["left"] < box["right"] - 100 < width - 100 for box in boxes)
                card(page, "a_long_name_for_block_11").click()
                expect(page.get_by_text("from a_long_name_for_block_10")).to_be_visible()
                expect(card(page, "stuck")).to_have_css("border-color", RED)
                expect(page.locator("#trouble")).to_have_text("Stalled: stuck")
            finally:
                Sticks.released.set()
            expect(page.locator("#state")).to_have_text("running")
            expect(page.locator(".troubled")).to_have_count(0)
        graph = Graph()
        graph.add("another", Told())
        with viewed(graph, urlsplit(url).netloc):
            expect(page.locator(".block h3")).to_have_text(["another"])


def test_a_failed_run_says_why_and_stays_up_on_a_terminal(browser, tmp_path):
    (tmp_path / "mine.py").write_text(FAILING)
    (tmp_path / "g.toml").write_text(ITS_GRAPH)
    ours, theirs = pty.openpty()
    words, said = [*RTFIELD, "run", "g.toml", "--view-at", "0"], ""
    plain = {"PATH": os.environ["PATH"], "TERM": "xterm", "NO_COLOR": "1"}  # so no browser opens
    with subprocess.Popen(words, cwd=tmp_path, env=plain, stdout=theirs, stderr=theirs) as command:
        os.close(theirs)
        try:
            while "Ctrl-C closes the page" not in said:
                said += os.read(ours, 4096).decode(errors="replace")
            with opened(browser, re.search(r"http://[\d.:]+/", said)[0], PHONE) as page:
                expect(page.locator("#state")).to_have_text("failed")
                expect(page.locator("#trouble")).to_contain_text("ValueError: no <i>such</i> luck")
                expect(page.locator(".troubled h3")).to_have_text(["mine"])
                expect(page.locator("#pause")).to_be_disabled()
        finally:
            command.send_signal(signal.SIGINT)
    os.close(ours)
    assert command.returncode == 1


def test_the_demo_s_page_lasts_its_duration_and_outlives_a_silent_server(browser, tmp_path):
    with Command("demo", "--view", "--duration", 900, cwd=tmp_path) as command:
        command.says("the live page is at")
        url = re.search(r"http://127\.0\.0\.1:\d+/", "".join(command.notes))[0]
        with opened(browser, url) as page:
            expect(page.locator("#level button")).to_have_count(5)
            status = json.loads(request(url, "/state")[1])["status"]
            assert status["total_seconds"] == 900
            command.process.send_signal(signal.SIGSTOP)  # its socket stays open
            try:
                expect(page.locator("#state")).to_have_text("not answering")
                expect(page.locator("#band_hz [name=low]")).to_be_disabled()
            finally:
                command.process.send_signal(signal.SIGCONT)
            expect(page.locator("#state")).to_have_text("running")
            expect(page.locator("#trouble")).to_be_hidden()
    assert command.process.returncode == 0

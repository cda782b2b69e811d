"""KrakenSDR's presets, its tuning, and its mapping apps."""

import http.client
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from xml.etree import ElementTree

import numpy as np
import pytest

from rtfield import Graph, InputError
from rtfield.array import direction
from rtfield.blocks import KrakenPost, KrakenServer
from rtfield.flow import Source, Sources
from rtfield.hardware import Kraken, load_array
from rtfield.ready.outputs import add_outputs
from rtfield.testing import run_block
from tests.support.helpers import degrees_apart, free_port, locating, ring
from tests.support.radios import ANTENNAS, Heimdall


def test_presets_with_a_size():
    np.testing.assert_allclose(load_array("circle:5,0.25").positions, ring(5, 0.25), atol=1e-12)
    assert load_array("Line:3, 2").positions.tolist() == [[-2, 0, 0], [0, 0, 0], [2, 0, 0]]
    clockwise = 0.3 * direction(-72 * np.arange(5))
    np.testing.assert_allclose(load_array("kraken:0.3").positions, clockwise, atol=1e-12)
    assert load_array("kraken-line:1").positions.tolist() == [[0, y, 0] for y in range(2, -3, -1)]


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("circle:5,0,25", "decimal point"),
        ("circle:0.25", "circle:N,RADIUS"),
        ("kraken", "kraken:RADIUS"),
        ("line:4,nan", "in metres"),
        ("line:99999999,1", "2 to 4096"),
        ("circel:5,0.25", "did you mean 'circle'"),
    ],
)
def test_a_misspelt_preset_says_how_to_write_it(name, said):
    with pytest.raises(InputError, match=said):
        load_array(name)


def azimuth_in(samples):
    """Of the one emitter, on a square with antenna 0 on +x."""
    x, y = (np.angle(np.vdot(samples.data[:, n + 2], samples.data[:, n])) for n in (0, 1))
    return np.degrees(np.arctan2(y, x))


def tuning(server, carrier_hz, **settings):
    graph = Graph()
    graph.add(
        "radio", Kraken(address=server.address, array=ANTENNAS, carrier_hz=carrier_hz, **settings)
    )
    return graph.start(duration_s=20)


def test_it_is_tuned_at_the_start_and_during_a_run_and_no_frame_has_the_wrong_frequency():
    with Heimdall() as server, tuning(server, 440e6) as run:
        frames = [next(iter(run))]
        server.reply = b"FAIL"
        with pytest.raises(InputError, match=r"to 450 MHz.*refuses"):
            run.set("radio", carrier_hz=450e6)
        with pytest.raises(InputError, match="a source cannot be changed"):
            run.set("radio", array="circle:4,1")
        assert run.settings("radio")["carrier_hz"] == 440e6
        server.reply = b"FNSD"
        run.set("radio", carrier_hz=433e6)
        for frame in run:
            frames.append(frame)
            if frame.carrier_hz == 433e6:
                break
    assert (frames[0].start, frames[0].carrier_hz) == (0, 440e6)
    for frame in frames:
        assert degrees_apart(azimuth_in(frame), {440e6: 70, 433e6: 200}[frame.carrier_hz]) < 2
    assert run.summary.lost_samples == frames[-1].start - sum(len(f.data) for f in frames[:-1]) > 0
    assert server.commands == [
        command for hz in (440e6, 450e6, 433e6) for command in ((b"FREQ", hz), (b"EXIT", 0))
    ]
    assert server.farewells == [b"q"]


@pytest.mark.parametrize(
    ("fault", "said"),
    [({"reply": b""}, "is silent"), ({"obeys": False}, "still at 433"), ({}, "set control_port")],
)
def test_a_kraken_that_does_not_tune_is_an_error(monkeypatch, fault, said):
    monkeypatch.setattr("rtfield.hardware.radio.kraken_control.REPLY_S", 0.2)
    monkeypatch.setattr("rtfield.hardware.radio.kraken._RETUNE_S", 0.05)
    with Heimdall(**fault) as server:
        port = None if fault else free_port()
        with pytest.raises(InputError, match=said), tuning(server, 440e6, control_port=port) as run:
            list(run)
    assert server.farewells == [b"q"]


def test_a_frequency_in_megahertz_is_refused():
    with pytest.raises(InputError, match="at least 24000000"):
        Kraken(carrier_hz=433)


def heard(azimuth_deg, **fields):
    return Source(direction=tuple(direction(azimuth_deg).tolist()), power=1e-4, **fields)


FRAME = Sources(
    time=1.5,
    sources=(heard(10, active=False), heard(70, band_hz=(433.1e6, 433.2e6)), heard(0)),
    positions=ring(5, 0.25),
    carrier_hz=433e6,
    heading_deg=30.0,
    site=(52.5, -1.25),
    epoch_s=1.7e9,
)


def test_the_apps_read_bearings_in_their_own_conventions():
    graph, port = locating({}), free_port()
    add_outputs(graph, [f"kraken://{port}"], False)
    block = graph["kraken_server"]
    block.station = "<roof>"

    def get(path, **headers):
        line = http.client.HTTPConnection("127.0.0.1", port, timeout=5)
        line.request("GET", path, headers=headers)
        with line.getresponse() as response:
            return response.read().decode() if response.status == 200 else response.status

    block.start()
    try:
        assert get("/DOA_value.html") == ""
        block.prepare(FRAME)
        block.process(FRAME)
        block.process(Sources.following(FRAME, time=2.0, sources=()))
        first, second = (line.split(", ") for line in get("/DOA_value.html?x=1").splitlines())
        xml = ElementTree.fromstring(get("/doa.xml"))
        assert (get("/other"), get("/doa.xml", Host="elsewhere.test")) == (404, 403)
        with pytest.raises(InputError, match="cannot serve"):
            run_block(KrakenServer(address=str(port)), [FRAME])
    finally:
        block.close()
    assert first[:2] + first[3:6] == ["1700000001500", "290.0", "-40.0", "433150000", "UCA"]
    assert first[7:12] == ["<roof>", "52.5", "-1.25", "30.0", "30.0"]
    assert (len(first), np.array(first[17:], float).argmax(), second[1]) == (377, 70, "0.0")
    # DF Aggregator's rule gives the compass bearing.
    assert (float(xml.findtext("LOCATION/HEADING")) + 360 - float(xml.findtext("DOA"))) % 360 == 320
    assert (xml.findtext("STATION_ID"), xml.findtext("FREQUENCY")) == ("<roof>", "433.15")
    assert int(xml.findtext("CONF")) > 10 < float(xml.findtext("PWR"))


def test_the_strongest_bearing_is_posted_and_a_failure_is_told():
    posts = []

    class Middleware(BaseHTTPRequestHandler):
        def do_POST(self):
            posts.append(
                (self.path, json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            )
            self.send_response_only(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Middleware) as server:
        server.timeout = 10
        (thread := threading.Thread(target=server.handle_request)).start()
        block, said = KrakenPost(to=f"http://127.0.0.1:{server.server_port}/doapost"), []
        block.warn = said.append
        run_block(block, [FRAME])
        thread.join()
    ((path, post),) = posts
    assert (path, post["radioBearing"], post["gpsBearing"], said) == (
        "/doapost",
        "70.0",
        "30.0",
        [],
    )
    assert (post["latitude"], post["freq"], post["doaArray"].count(",")) == ("52.5", 433150000, 360)
    run_block(block, [FRAME])
    assert "did not reach" in said[0]

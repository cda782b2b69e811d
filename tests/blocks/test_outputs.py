"""Results for other programs, whenever those start and stop."""

import csv
import json
import os
import socket
import time

import msgpack
import numpy as np
import pytest
import zmq

from rtfield import Image, InputError, RunError, Source, Sources
from rtfield.array import Emitter
from rtfield.blocks import Csv, ImageWriter, JsonLines, Odas, Publish
from rtfield.testing import run_block
from tests.support.helpers import free_port, json_lines, record, ring, rtfield


def result(time, *ids):
    sources = tuple(Source(id=n, direction=(0, 0.6, 0.8), power=1, power_sigma=0.1) for n in ids)
    return Sources(time=time, sources=sources, positions=ring(3, 1), grid="circle", wavelength_m=1)


def read_all(server):
    server.settimeout(30)
    with server.accept()[0] as line, line.makefile() as text:
        return text.read()


def odas_objects(text):
    return json.loads("[" + text.replace("}\n{", "},{") + "]")


def subscriber(address):
    line = zmq.Context.instance().socket(zmq.SUB)
    line.linger, line.rcvtimeo = 0, 30_000
    line.subscribe("")
    line.connect(address)
    return line


def until_the_end(line):
    messages = [msgpack.unpackb(line.recv())]
    while messages[-1]["type"] != "end":
        messages.append(msgpack.unpackb(line.recv()))
    return messages[:-1]


def test_every_output_of_a_replay_has_every_result(tmp_path):
    path, array = record(tmp_path, ring(6, 0.05), [Emitter(azimuth_deg=40, elevation_deg=20)])
    address = f"tcp://127.0.0.1:{free_port()}"
    with socket.create_server(("127.0.0.1", 0)) as server, subscriber(address) as line:
        targets = ["a.csv", "a.jsonl", f"odas://127.0.0.1:{server.getsockname()[1]}", address]
        options = [part for target in targets for part in ("--out", target)]
        done = rtfield("locate", path, "--array", array, "--json", *options, cwd=tmp_path)
        odas, published = odas_objects(read_all(server)), until_the_end(line)
    printed = json_lines(done.stdout)[:-1]
    assert json_lines((tmp_path / "a.jsonl").read_text()) == printed
    assert [each.pop("frame")["time"] for each in published] == pytest.approx(
        [each["time"] for each in printed]
    )
    assert published == [each | {"v": 1, "seq": n} for n, each in enumerate(printed)]
    heard = [(each["time"], s["id"], s["azimuth_deg"]) for each in printed for s in each["sources"]]
    rows = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert [(float(r["time"]), int(r["id"]), float(r["azimuth_deg"])) for r in rows] == heard != []
    assert len(odas) == len(printed)
    track = odas[-1]["src"][0]
    np.testing.assert_allclose(
        [track[k] for k in "xyz"], printed[-1]["sources"][0]["direction"], atol=1e-3
    )


def test_odas_tracks_keep_their_slots(tmp_path):
    frames = [result(0.001, 1, 2), result(0.8, 3, 2, 1), result(1.6, 2), result(2.4, 9, 8, 2, 7)]
    run_block(Odas(to=tmp_path / "tracks.txt", slots=3), frames)
    objects = odas_objects((tmp_path / "tracks.txt").read_text())
    assert [each["timeStamp"] for each in objects] == [1, 100, 200, 300]
    assert [[t["id"] for t in each["src"]] for each in objects] == [
        [1, 2, 0],
        [1, 2, 3],
        [0, 2, 0],
        [9, 2, 8],
    ]
    assert objects[0]["src"][2] == {"id": 0, "tag": "", "x": 0, "y": 0, "z": 0, "activity": 0}


def started(block):
    block.said, block.paced = [], True
    block.warn = block.said.append
    block.start()
    return block


def keep_sending(block, first):
    for number in range(first, first + 20):
        block.process(result(number, 1))
        time.sleep(0.02)


@pytest.mark.parametrize("kind", [JsonLines, Csv, Odas])
def test_a_listener_may_start_later_go_away_and_return(kind):
    port = free_port()
    block = started(kind(to=f"tcp://127.0.0.1:{port}"))
    keep_sending(block, 0)
    with socket.create_server(("127.0.0.1", port)) as server:
        keep_sending(block, 100)
        with server.accept()[0] as line:
            assert line.recv(1)
    keep_sending(block, 200)
    with socket.create_server(("127.0.0.1", port)) as server:
        keep_sending(block, 300)
        block.finish()
        block.close()
        text = read_all(server)
    if kind is Odas:
        times = [each["timeStamp"] * 0.008 for each in odas_objects(text)]
    else:
        rows = json_lines(text) if kind is JsonLines else csv.DictReader(text.splitlines())
        times = [float(row["time"]) for row in rows]
    np.testing.assert_allclose(times, range(320 - len(times), 320))
    assert times
    assert sum("is not there" in text for text in block.said) == 2
    assert "did not reach" in block.said[-1]


def test_a_listener_that_stops_reading_misses_whole_results_which_are_counted(tmp_path):
    os.mkfifo(pipe := tmp_path / "a.jsonl")
    reader = os.open(pipe, os.O_NONBLOCK)
    block = started(JsonLines(to=pipe))
    for number in range(3000):
        block.process(result(number, 1))
    missed, text = block.gauges()["undelivered"], b""
    for number in range(3000, 3020):
        text += os.read(reader, 1 << 20)
        block.process(result(number, 1))
    block.close()
    text += os.read(reader, 1 << 20)
    os.close(reader)
    assert len(json_lines(text.decode())) == 3020 - missed < 2500
    assert "is not reading" in block.said[0]


def test_a_late_subscriber_can_read_any_frame_from_its_first_message():
    address = f"tcp://127.0.0.1:{free_port()}"
    block = started(Publish(address=address))
    data = np.arange(6, dtype="f4").reshape(2, 3).T
    image = Image(
        time=1, data=data, grid="g", method="das", positions=ring(3, 1), frequencies_hz=np.ones(1)
    )
    for _ in range(2):
        block.process(image)
        with subscriber(address) as line:
            while not line.poll(10):
                block.process(image)
            message = msgpack.unpackb(line.recv())
        array = message["data"]
        np.testing.assert_array_equal(
            np.frombuffer(array["data"], array["dtype"]).reshape(array["shape"]), data
        )
        assert (message["type"], message["grid"], message["seq"] > 0) == ("image", "g", True)
    with pytest.raises(InputError, match="in use"):
        started(Publish(address=address))
    block.close()


def test_a_write_that_fails_names_its_file(tmp_path):
    (folder := tmp_path / "gone").mkdir()
    block = ImageWriter(path=folder / "a.npy")
    block.start()
    folder.rmdir()
    fixed = {"grid": "g", "method": "das", "positions": ring(3, 1), "frequencies_hz": np.ones(1)}
    with pytest.raises(RunError, match=r"cannot write .*a\.npy: No such file"):
        block.process(Image(data=np.ones(4), **fixed))


def test_results_do_not_replace_a_file_unasked(tmp_path):
    (tmp_path / "a.csv").write_text("x,y,z")
    with pytest.raises(InputError, match="--overwrite"):
        run_block(Csv(to=tmp_path / "a.csv"), [result(0, 1)])
    assert (tmp_path / "a.csv").read_text() == "x,y,z"

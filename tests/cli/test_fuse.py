"""`rtfield fuse`, from files and from another rtfield."""

import csv
import json
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.path import Path as Outline
from PIL import Image

from benchmarks import fusion, fusion_scenes
from rtfield.cli.console import results
from rtfield.cli.fix_tables import fixes_table
from rtfield.errors import InputError
from rtfield.flow import Source, Sources
from rtfield.flow.stepping import clocks
from rtfield.flow.transport.publisher import Publisher
from rtfield.ready.stations import fusing_graph
from tests.support.helpers import RTFIELD, frames_of, free_port, json_lines, rtfield, wait_for

SITE = np.array([52.0, 5.0])
METRES_PER_DEGREE = np.array([111_267, 68_678])  # of latitude and longitude there


def site_of(place):
    return (SITE + np.array(place)[1::-1] / METRES_PER_DEGREE).tolist()


@pytest.fixture(scope="module")
def radio():
    return fusion_scenes.radio(3, seconds=0.4)


def changed(scene, folder, *changes):
    keys = [own | more for own, more in zip(scene.keys, changes, strict=True)]
    keys = [{key: value for key, value in each.items() if value is not None} for each in keys]
    return replace(scene, keys=keys).write(folder)


@pytest.mark.paced
def test_three_arrays_place_two_talkers_with_one_live_in_another_process(data, tmp_path):
    scene = fusion_scenes.room(2000, rt60_s=0.3, apart_deg=25, seconds=3.0)
    path, address = scene.write(tmp_path), f"tcp://127.0.0.1:{free_port()}"
    path.write_text(path.read_text().replace("c.wav", address))
    np.savetxt(tmp_path / "array.csv", fusion_scenes.SQUARE, delimiter=",")
    command = [*RTFIELD, "locate", "c.wav", "--array", "array.csv", "--realtime", "--out", address]
    graph = fusing_graph(path, ["c.input.give_up_s=40"], realtime=False)
    with graph.start() as run, subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL):
        frames = list(run)
    misses = [fusion.miss(fix, scene.places) for fix in frames[-1].seen]
    assert sorted(each[0] for each in misses) == [0, 1]
    assert max(each[1] for each in misses) < 0.2
    assert ("a", "b", "c") in [fix.stations for fix in frames[-1].seen]
    assert {fix.id for frame in frames for fix in frame.sources} == {1, 2}


def test_small_arrays_do_not_put_a_talker_too_high(data, tmp_path, monkeypatch):
    monkeypatch.setitem(fusion_scenes.LAYOUTS, "table", 0.7 * fusion_scenes.SQUARE)
    scene = fusion_scenes.room(2002, talkers=1, rt60_s=0.3, seconds=1.5)
    (fix,) = fusion.fused(scene, tmp_path)[0][-1].seen
    assert np.linalg.norm(fix.position_m - scene.places[0]) < 0.2


def test_a_preset_with_a_size_serves_and_a_narrow_table_folds_no_number(
    radio, tmp_path, monkeypatch
):
    own = ({"position_m": None, "site": site_of(keys["position_m"])} for keys in radio.keys)
    path = changed(radio, tmp_path, *(each | {"array": "circle:5,0.25"} for each in own))
    path.write_text(path.read_text().replace("[stations.a]", f"[stations.{'a' * 40}]"))
    fixes = frames_of(fusing_graph(path, [], realtime=False))[-1].seen
    monkeypatch.setattr(results, "_width", 80)
    with results.capture() as printed:
        results.print(fixes_table(fixes, []))
    assert len(fixes) == 3 and f"1, 2, 3 from {'a' * 40}, b" in printed.get()
    assert all(f"{degrees:.6f}" in printed.get() for fix in fixes for degrees in fix.site)


def test_two_radio_sites_fix_three_emitters_in_every_output(radio, tmp_path):
    sited = ({"position_m": None, "site": site_of(keys["position_m"])} for keys in radio.keys)
    path = changed(radio, tmp_path, *(each | {"start": "2024-05-01T12:00:00Z"} for each in sited))
    outs = [
        word for end in ("geojson", "csv", "jsonl") for word in ("--out", tmp_path / f"o.{end}")
    ]
    done = rtfield("fuse", path, "--json", "--image", tmp_path / "map.png", *outs)
    *lines, summary = json_lines(done.stdout)
    assert summary["complete"] and len(summary["sources"]) == 3 and not summary["candidates"]
    assert lines == json_lines((tmp_path / "o.jsonl").read_text())
    assert lines[-1]["utc"].startswith("2024-05-01T12:00:00.")

    features = json.loads((tmp_path / "o.geojson").read_text())["features"]
    rings = {
        each["properties"]["source"]: Outline(each["geometry"]["coordinates"][0])
        for each in features
        if each["properties"]["kind"] == "ellipse"
    }
    for place in radio.places:
        source = min(summary["sources"], key=lambda s: np.linalg.norm(s["position_m"] - place))
        miss, covariance = (source["position_m"] - place)[:2], np.array(source["covariance"])
        assert miss @ np.linalg.solve(covariance[:2, :2], miss) < 5.991 and source["error_m"] < 150
        expected = site_of(source["position_m"])
        assert [source["latitude"], source["longitude"]] == pytest.approx(expected, abs=3e-5)
        assert [n for n in rings if rings[n].contains_point(site_of(place)[::-1])] == [source["id"]]
    with (tmp_path / "o.csv").open() as file:
        rows = [[float(row["x_m"]), float(row["latitude"])] for row in csv.DictReader(file)]
    assert rows == [[s["position_m"][0], s["latitude"]] for n in lines for s in n["sources"]]
    assert Image.open(tmp_path / "map.png").width > 500

    again = frames_of(fusing_graph(path, ["input.chunk=7001"], realtime=False))
    places = [[round(x, 4) for x in fix.position_m] for fix in again[-1].seen]
    assert places == [source["position_m"] for source in summary["sources"]]


def test_recordings_of_different_times_give_no_fix_and_say_so(radio, tmp_path):
    path = changed(radio, tmp_path, *({"start": f"2024-05-01T12:00:0{s}Z"} for s in (0, 5)))
    with fusing_graph(path, [], realtime=False).start() as run:
        frames = list(run)
    assert not any(frame.sources for frame in frames)
    assert "overlap no other station's (a 0." in run.summary.warnings[-1]


def test_a_replay_ends_without_a_publisher_that_never_comes(radio, tmp_path):
    path = radio.write(tmp_path)
    absent = f'[stations.c]\ninput = "tcp://127.0.0.1:{free_port()}"\nposition_m = [9, 9]\n'
    path.write_text(path.read_text() + absent)
    with fusing_graph(path, ["c.input.give_up_s=0.1"], realtime=False).start() as run:
        *_, last = run
    assert len(last.seen) == 3 and last.stations[2].state == "waiting"
    assert not run.summary.complete and "fuse: nothing came from c" in run.summary.warnings


@pytest.mark.paced
def test_live_stations_may_start_late_lag_and_drop_out(tmp_path, monkeypatch):
    monkeypatch.setattr(clocks, "_FORSAKEN_S", 0.3)
    corners, place = np.array([[0, 0, 1], [4, 0, 1], [2, 4, 1]]), np.array([1.5, 1.5, 1.5])
    addresses = [f"ipc://{tmp_path}/{name}" for name in "abc"]
    (path := tmp_path / "live.toml").write_text(
        "".join(
            f'[stations.{address[-1]}]\ninput = "{address}"\nposition_m = {corner.tolist()}\n'
            for address, corner in zip(addresses, corners, strict=True)
        )
    )
    levels, frames = 10 ** np.random.default_rng(0).normal(size=60), []

    def send(index, step):
        direction = (place - corners[index]) / np.linalg.norm(place - corners[index])
        source = Source(id=1, direction=tuple(direction.tolist()), power=float(levels[step]))
        publishers[index].send(Sources(time=step / 10, sources=(source,), positions=np.eye(3)))

    with fusing_graph(path, [], realtime=False).start() as run:
        publishers = [Publisher(address, patient=False) for address in addresses]
        wait_for(lambda: run.state == "running")
        for step in range(60):
            send(0, step)
            if step < 30:
                send(1, step)
            if step >= 10:
                send(2, step - 10)
            frames += run.ready(0.01)
        publishers[0].close()
        publishers[2].close()
        frames += list(run)  # the run ends, though b has not
    publishers[1].close()
    assert [station.state for station in frames[-1].stations] == ["heard", "silent", "heard"]
    assert {("a", "b", "c"), ("a", "c")} <= {fix.stations for f in frames for fix in f.sources}
    (fix,) = frames[-1].sources
    assert frames[-1].time == 5.9 and fix.id == 1
    assert fix.position_m == pytest.approx(place, abs=0.01)
    assert "fuse: b is silent since 2.9 s; going on without it" in run.summary.warnings


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("headng_deg = 3", "station 'b': there is no key 'headng_deg'; did you mean 'heading_deg'"),
        ("position_m = [1]", r"write \[EAST, NORTH, UP\]"),
        ("position_m = [1, nan]", "position_m cannot be"),
        ("site = [120, 52]", "the latitude first"),
        ('heading_deg = "north"', "heading_deg cannot be 'north'"),
        ("frequency = 1e8", "frequency does not apply to b.wav"),
        ("[stations.b", "not valid TOML"),
    ],
)
def test_a_faulty_station_is_named(line, words, tmp_path):
    tables = (f'[stations.{n}]\ninput = "{n}.wav"\narray = "respeaker-usb"\n' for n in "ab")
    (path := tmp_path / "s.toml").write_text("".join(tables) + line)
    with pytest.raises(InputError, match=words):
        fusing_graph(path, [], realtime=False)


def test_an_address_that_describes_its_samples_is_gnu_radio(tmp_path):
    table = '[stations.{}]\ninput = "tcp://127.0.0.1:1"\narray = "a.csv"\n'
    (path := tmp_path / "s.toml").write_text(
        table.format("a") + table.format("b") + 'format="cf32"'
    )
    graph = fusing_graph(path, ["stft.size=64"], realtime=False)
    assert [type(graph[f"{name}.input"]).__name__ for name in "ab"] == ["Subscribe", "GnuRadio"]
    assert (graph["b.input"].array, graph["b.stft"].size) == (str(tmp_path / "a.csv"), 64)

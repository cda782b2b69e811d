"""Capture through real PortAudio, from a JACK server."""

import os
import signal
import time

import numpy as np
import pytest
import soundfile

from benchmarks.rigs.virtual_device import PERIOD, VirtualDevice
from rtfield import Graph
from rtfield.array import Emitter
from rtfield.hardware import McapFile
from rtfield.hardware.audio.capture import Captured, LossCounter
from tests.support.helpers import Command, frames_of, json_lines, record, ring, rtfield, wait_for
from tests.support.toys import alive, workers


@pytest.fixture(scope="module")
def talker(jack, tmp_path_factory):
    """Six channels, of which 1 to 4 are a ReSpeaker's microphones."""
    positions = np.r_[[[0, 0, 1]], -ring(4, 0.032), [[0, 0, 2]]]
    return record(tmp_path_factory.mktemp("talker"), positions, [Emitter(azimuth_deg=70)])[0]


def replayed(path):
    graph = Graph()
    graph.add("input", McapFile(path=path))
    return frames_of(graph)


def test_devices_are_listed_and_chosen_by_part_of_a_name(talker):
    with VirtualDevice(talker, loop=True) as device:
        options = {"env": device.environment}
        listed = json_lines(rtfield("devices", "--json", **options).stdout)
        assert [(d["channels"], d["rate_hz"]) for d in listed if d["name"] == "vmic"] == [
            (6, 16_000)
        ]
        locate = ["locate", "device:VM", "--array", "respeaker-usb"]
        summary = json_lines(rtfield(*locate, "--duration", 2, "--json", **options).stdout)[-1]
        assert summary["sources"][0]["azimuth_deg"] == pytest.approx(70, abs=2)
        assert 1 < summary["signal_seconds"] <= 2
        for change, message in [
            (["--array", "minidsp-uma16"], "vmic has 6 channels but minidsp-uma16 has 16"),
            (["--sample-rate", 44_100], "its own rate is 16000 Hz"),
        ]:
            assert message in rtfield(*locate, *change, status=2, **options).stderr
        assert (
            "'vmic'"
            in rtfield("record", "device:usb", "--out", "x.wav", status=2, **options).stderr
        )


def test_live_gives_the_talkers_of_the_replay_and_records_them_exactly(jack, data, tmp_path):
    recording, array = data / "respeaker/3src_150cm_1c275280.wav", data / "respeaker/array.csv"
    with VirtualDevice(recording) as device:
        done = rtfield(
            "locate",
            "device:vmic",
            "--array",
            array,
            "--duration",
            7,
            "--json",
            env=device.environment,
        )
    summaries = [
        json_lines(d.stdout)[-1]
        for d in (done, rtfield("locate", recording, "--array", array, "--json"))
    ]
    live, replay = (sorted(s["azimuth_deg"] for s in summary["sources"]) for summary in summaries)
    assert live == pytest.approx(replay, abs=3)
    assert len(live) == 3

    with VirtualDevice(recording) as device:
        rtfield(
            "record",
            "device:vmic",
            "--out",
            tmp_path / "a.wav",
            "--duration",
            8,
            env=device.environment,
        )
    got, sent = (
        soundfile.read(path, dtype="float32")[0] for path in (tmp_path / "a.wav", recording)
    )
    got, sent = (np.trim_zeros(samples, axis=0) for samples in (got, sent))
    np.testing.assert_array_equal(got, sent)


@pytest.mark.parametrize("patient", [True, False])
def test_an_overflow_is_counted_as_what_it_lost(jack, tmp_path, patient):
    soundfile.write(tmp_path / "ramp.wav", np.arange(1, 1 << 20) / 2**20, 16_000, "FLOAT")
    out = tmp_path / "a.mcap"
    with (
        VirtualDevice(tmp_path / "ramp.wav", patient=patient) as device,
        Command("record", "device:vmic", "--out", out, env=device.environment) as command,
    ):
        wait_for(lambda: out.exists() and out.stat().st_size > 50_000)
        (capture,) = workers(command.process.pid)
        capture.suspend()
        time.sleep(0.3)
        capture.resume()
        size = out.stat().st_size
        wait_for(lambda: out.stat().st_size > size + 50_000)
    frames = [frame for frame in replayed(out) if frame.data.all()]
    truly_lost = round((frames[-1].data[-1, 0] - frames[0].data[0, 0]) * 2**20) + 1
    truly_lost -= sum(len(frame.data) for frame in frames)
    # An impatient server may pass over the player too, whose file then falls behind the clock.
    assert abs(command.lines[-1]["lost_samples"] - truly_lost) <= (0 if patient else 8 * PERIOD)
    assert (truly_lost == 0) if patient else (truly_lost > 4000)


@pytest.mark.parametrize("fault", ["server", "ports", "capture", "quick replug"])
def test_a_lost_device_is_reported_and_found_again(talker, fault):
    with (
        # A patient server would wait 20 s for a client that was killed.
        VirtualDevice(talker, loop=True, patient=fault != "capture") as device,
        Command(
            "locate", "device:vmic", "--array", "respeaker-usb", env=device.environment
        ) as command,
    ):
        command.finds()
        if fault == "server":
            device.kill_server()
            command.says("vmic is lost")
            device.start_server()
        elif fault == "capture":
            workers(command.process.pid)[0].kill()
        else:
            device.unplug()
            command.says("vmic is lost: no input device" if fault == "ports" else "")
            device.plug_in()
        command.says("vmic is back")
        command.finds()
    *lines, summary = command.lines
    assert command.process.returncode == 0
    assert summary["lost_samples"] > 1000
    assert any(line["gap"] for line in lines)
    assert np.all(np.diff([line["time"] for line in lines]) > 0)
    assert [source["id"] for source in summary["sources"]] == [1]


def test_the_duration_includes_an_outage(talker, tmp_path):
    with (
        VirtualDevice(talker, loop=True) as device,
        Command(
            "record",
            "device:vmic",
            "--out",
            tmp_path / "a.wav",
            "--duration",
            5,
            env=device.environment,
        ) as command,
    ):
        wait_for((tmp_path / "a.wav").exists)
        device.kill_server()
        assert command.process.wait(30) == 0
    summary = command.lines[-1]
    assert summary["signal_seconds"] + summary["lost_samples"] / 16_000 == pytest.approx(5, abs=0.5)
    assert summary["lost_samples"] > 32_000


def test_a_killed_recorder_leaves_no_capture_process(talker, tmp_path):
    with (
        # A patient server would not end while it waits for the killed client.
        VirtualDevice(talker, loop=True, patient=False) as device,
        Command(
            "record", "device:vmic", "--out", tmp_path / "a.wav", env=device.environment
        ) as command,
    ):
        wait_for((tmp_path / "a.wav").exists)
        (capture,) = workers(command.process.pid)
        command.process.send_signal(signal.SIGKILL)
        wait_for(lambda: not alive(capture))


def test_without_portaudio_the_cure_is_given_and_the_rest_works(tmp_path):
    # Real sounddevice, on a system where the library cannot be found.
    (tmp_path / "sitecustomize.py").write_text(
        "import ctypes.util\nctypes.util.find_library = lambda name: None\n"
    )
    options = {"env": os.environ | {"PYTHONPATH": str(tmp_path)}, "cwd": tmp_path}
    for command in (["devices"], ["record", "device:", "--out", "a.wav"]):
        assert "apt install libportaudio2" in rtfield(*command, status=2, **options).stderr
    recording, array = record(tmp_path, ring(4, 0.03), [Emitter()])
    assert "nothing lost" in rtfield("locate", recording, "--array", array, **options).stdout


@pytest.mark.parametrize("exact", [True, False])
def test_a_loss_is_read_from_the_clock_through_its_jitter_and_wrapping(exact):
    counter, placed = LossCounter(exact), []
    for index in range(40):
        true_start = 100 * index + 730 * (index >= 20)
        late = 300 * (index in (9, 20, 21))
        clock = (true_start + late - 1500) % 2**32
        placed += counter.add(Captured(b"", 100 * index, index == 20, clock, 0.0))
    assert [block.start for block in placed] == [100 * n + 730 * (n >= 20) for n in range(40)]


def test_two_devices_merge_and_two_claps_leave_two_files(jack, tmp_path):
    sound = np.random.default_rng(0).normal(size=(48_000, 4)).astype(np.float32) / 1000
    sound[[16_000, 30_000]] = 0.5
    soundfile.write(tmp_path / "room.wav", sound, 16_000, "FLOAT")
    (tmp_path / "claps.toml").write_text(
        """[blocks]
        left = { type = "microphone", device = "vmic", channels = [0, 1] }
        right = { type = "microphone", device = "vmic", channels = [2, 3] }
        both = { type = "merge", input = ["left", "right"] }
        claps = { type = "trigger", input = "both", path = "clap.wav", level_db = -9, hold_s = 0.3 }
        """
    )
    with VirtualDevice(tmp_path / "room.wav") as device:
        options = {"env": device.environment}
        done = rtfield("run", tmp_path / "claps.toml", "--duration", 3, "--json", **options)
    summary = json_lines(done.stdout)[-1]
    assert (summary["lost_samples"], summary["complete"]) == (0, True)
    files = [soundfile.read(path)[0] for path in sorted(tmp_path.glob("clap-*.wav"))]
    assert [(data.shape[1], data.argmax(axis=0).min()) for data in files] == [(4, 8000)] * 2
    assert all((data.max(axis=0) == 0.5).all() for data in files)

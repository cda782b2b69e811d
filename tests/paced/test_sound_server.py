"""Capture through real PortAudio, ALSA and PulseAudio, from a null sink's monitor."""

import contextlib
import os
import subprocess

import numpy as np
import pytest

from rtfield.array import Emitter, Scene
from rtfield.hardware import McapFile
from rtfield.hardware.audio import sound_server
from tests.support.helpers import json_lines, ring, rtfield, source_frames, wait_for

USB = "front-left,front-right,front-center,lfe,rear-left,rear-right"


@pytest.fixture
def server(pulse, tmp_path):
    """A function that plays a talker at 60° on a ring of microphones with these positions."""
    (tmp_path / "alsa.conf").write_text("pcm.default { type pulse }\npcm.pulse { type pulse }\n")
    places = {
        "HOME": tmp_path,
        "XDG_RUNTIME_DIR": tmp_path,
        "ALSA_CONFIG_PATH": tmp_path / "alsa.conf",
    }
    environment = os.environ | {name: str(path) for name, path in places.items()}
    environment |= {"PULSE_SERVER": f"unix:{tmp_path}/line", "JACK_NO_START_SERVER": "1"}
    environment |= {"DBUS_SESSION_BUS_ADDRESS": "disabled:"}
    with contextlib.ExitStack() as running:

        def start(*command):
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            running.callback(
                running.enter_context(subprocess.Popen(command, env=environment, **quiet)).kill
            )

        def play(positions):
            count = positions.count(",") + 1
            np.savetxt(tmp_path / "ring.csv", ring(count, 0.05))
            scene = Scene(ring(count, 0.05), [Emitter(azimuth_deg=60, elevation_deg=20)], 16_000)
            np.tile(scene.read(32_000).astype("<f4"), (20, 1)).tofile(tmp_path / "sound")
            form = f"rate=16000 channels={count} channel_map={positions}"
            start(
                "pulseaudio", "-n", "--exit-idle-time=-1", "--disable-shm", "--use-pid-file=false",
                "-L", f"module-native-protocol-unix auth-anonymous=1 socket={tmp_path}/line",
                "-L", f"module-null-sink sink_name=mics {form}",
            )  # fmt: skip
            wait_for(
                lambda: (
                    not subprocess.run(
                        ["pactl", "info"], env=environment, capture_output=True
                    ).returncode
                )
            )
            flags = ("--" + each.replace("_", "-") for each in form.split())
            start("pacat", "--format=float32le", "--latency-msec=30", *flags, tmp_path / "sound")
            return {"env": environment, "cwd": tmp_path}

        yield play


def test_channels_come_in_their_own_order_and_number_and_without_bursts(server, tmp_path):
    options = server(USB)
    common = "device:", "--sample-rate", 16_000, "--duration", 3, "--json"
    done = rtfield("locate", *common, "--array", "ring.csv", **options)
    assert json_lines(done.stdout)[-1]["sources"][0]["azimuth_deg"] == pytest.approx(60, abs=1)
    assert "is not the hardware" in done.stderr
    rtfield("record", *common, "--out", "a.mcap", **options)
    frames = source_frames(McapFile(path=tmp_path / "a.mcap"))
    assert frames[0].data.shape[1] == 6
    assert np.median([len(frame.data) for frame in frames]) == 256


@pytest.mark.parametrize(
    ("positions", "array", "message"),
    [
        ("front-left,front-right", "minidsp-uma16", "has 2 channels but minidsp-uma16 has 16"),
        ("aux0,aux1,aux2,aux3", "ring.csv", "would mix the 4 channels"),
    ],
)
def test_channels_that_would_be_made_up_are_refused(server, positions, array, message):
    assert (
        message
        in rtfield("locate", "device:pulse", "--array", array, status=2, **server(positions)).stderr
    )


def test_without_the_servers_word_the_channels_are_doubted(server):
    options = server(USB)
    options["env"]["PATH"] = ""
    done = rtfield("record", "device:", "--out", "a.wav", status=2, **options)
    assert "say how many with --channels" in done.stderr
    done = rtfield(
        "record", "device:", "--out", "a.wav", "--channels", "0-5", "--duration", 0.3, **options
    )
    assert "may be reordered or made up" in done.stderr


def test_the_one_hardware_device_that_fits_an_array_is_preferred():
    counts = {"HDA Intel: ALC (hw:0,0)": 2, "ReSpeaker: USB Audio (hw:1,0)": 6, "pulse": 6}
    devices = [{"name": name, "channels": count} for name, count in counts.items()]
    assert [sound_server.direct_device(devices, count) for count in (6, 2, 4)] == [
        devices[1]["name"],
        None,
        None,
    ]

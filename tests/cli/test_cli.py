"""The commands, as a user runs them."""

import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest

from rtfield.array import Emitter, Steering, direction
from tests.support.helpers import RTFIELD, gaussian, json_lines, record, ring, rtfield
from tests.support.toys import alive, workers


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    emitter = Emitter(azimuth_deg=120, elevation_deg=30)
    recording, array = record(tmp_path_factory.mktemp("scene"), ring(8, 0.1), [emitter])
    rtfield("locate", recording, "--array", array)  # compiles, if nothing has yet
    return recording, "--array", array


def test_json_lines_follow_the_contract(scene):
    *lines, summary = json_lines(
        rtfield("locate", *scene, "--json", "--rate", 4, "--duration", 1).stdout
    )
    assert [line["type"] for line in lines] == ["sources"] * 4
    assert [line["time"] for line in lines] == pytest.approx([0.125, 0.375, 0.625, 0.875], abs=0.02)
    (source,) = summary["sources"]
    assert source["direction"] == pytest.approx(direction(120, 30), abs=0.005)
    assert (source["id"], round(source["azimuth_deg"]), round(source["elevation_deg"])) == (
        1,
        120,
        30,
    )
    assert source["power_interval"][0] < source["power"] < source["power_interval"][1]
    assert (summary["type"], summary["signal_seconds"], summary["lost_samples"]) == (
        "summary",
        1,
        0,
    )
    assert 0 < summary["latency_ms"]["p50"] <= summary["latency_ms"]["p99"]
    assert summary["blocks"]["tracks"]["frames"] == 4
    assert summary["blocks"]["fpca"].keys() >= {
        "dropped",
        "overruns",
        "budget_ms",
        "p50_ms",
        "p99_ms",
    }


@pytest.mark.parametrize("method", ["fpca", "das", "mvdr", "music"])
def test_every_map_is_saved_and_peaks_at_the_source(scene, tmp_path, method):
    options = ["--grid", "hemisphere:72,19", "--band", 2000, 4000, "--method", method]
    done = rtfield("locate", *scene, *options, "--json", "--image", tmp_path / "maps.npy")
    maps = np.load(tmp_path / "maps.npy")
    assert maps.shape == (len(json_lines(done.stdout)) - 1, 19, 72)
    assert np.unravel_index(maps.mean(axis=0).argmax(), (19, 72)) == pytest.approx((6, 24), abs=1)


@pytest.mark.parametrize("grid", ["circle", "hemisphere", "sphere", "plane:-2,2,-2,2,1,30,20"])
def test_a_picture_is_drawn_over_the_last(scene, tmp_path, grid):
    (path := tmp_path / "$x_^$.png").write_text("old")
    rtfield("locate", *scene, "--grid", grid, "--image", path, "--set", "picture.title=$x_^$")
    assert len(np.unique(matplotlib.image.imread(path).reshape(-1, 4), axis=0)) > 100


def test_beams_of_a_station_and_a_filtered_image(tmp_path):
    rng = np.random.default_rng(0)
    positions, weights = rng.uniform(-9, 9, (30, 3)) * [1, 1, 0], gaussian(rng, 30, 16)
    vector = Steering.of(positions, 1e8, 299_792_458, weights=weights)(direction([200], 60))[0]
    matrix = vector.T @ vector.conj() + 30 * np.eye(16)
    np.savez(
        tmp_path / "a.npz", covariance=[matrix] * 2, frequency=1e8, snapshots=1000, weights=weights
    )
    np.savetxt(tmp_path / "a.csv", positions)
    options = [
        "--grid",
        "hemisphere:72,19",
        "--image",
        "a.npy",
        "--set",
        "image.filter=multi-scale",
    ]
    done = rtfield("locate", "a.npz", "--array", "a.csv", "--json", *options, cwd=tmp_path)
    (source,) = json_lines(done.stdout)[-1]["sources"]
    assert (source["azimuth_deg"], source["elevation_deg"], source["power"]) == pytest.approx(
        (200, 60, 1), abs=0.05
    )
    assert np.load(tmp_path / "a.npy")[0].argmax() == 12 * 72 + 40


@pytest.mark.parametrize(
    ("size", "options", "message"),
    [
        (
            None,
            ["--array", "respeaker-usb"],
            "8 channels but respeaker-usb has 4 positions; choose 4 with --channels",
        ),
        (None, ["--array", "respeakr-usb"], "did you mean 'respeaker-usb'"),
        (None, ["--band", 500, 9000], "above the Nyquist frequency"),
        (None, ["--channels", "1-8"], "none is number 8"),
        (None, ["--grid", "cube"], "cannot read the grid"),
        (None, ["--rate", 0], "rate must be above 0"),
        (None, ["--image", "nowhere/a.png"], "folder does not exist"),
        (None, ["--frequency", 1e6], "--frequency does not apply to a.wav"),
        (None, ["--set", "stft.sise=3"], "did you mean 'size'"),
        (0, [], "a.wav is empty"),
        (20, [], "a.wav is cut off"),
        (44, [], "holds no samples"),
        (300_000, [], "a.wav is cut off: it holds 0.781 s of the 1.500 s"),
    ],
)
def test_bad_input_gives_one_clear_message(scene, tmp_path, size, options, message):
    (tmp_path / "a.wav").write_bytes(scene[0].read_bytes()[:size])
    done = rtfield("locate", "a.wav", *scene[1:], *options, status=2, cwd=tmp_path)
    (line,) = [line for line in done.stderr.splitlines() if "compiling" not in line]
    assert message in line


def graph_file(folder, extra=""):
    (folder / "graph.toml").write_text(
        'blocks.mics = {type = "simulator", array = "ps-eye", seconds = 1e6, sources = [{}]}\n'
        'blocks.a = {type = "stft", input = "mics"}\n'
        'blocks.b = {type = "covariance", input = "a"}\n'
        'blocks.c = {type = "fpca", input = "b"}\nblocks.d = {type = "localise", input = "c"}\n'
        f'blocks.e = {{type = "track", input = "d"}}\nprocesses.other = ["c"]\n{extra}'
    )
    return folder / "graph.toml"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_ends_with_the_summary_and_no_process(tmp_path, number):
    command = [*RTFIELD, "run", graph_file(tmp_path), "--json"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, start_new_session=True
    ) as child:
        for _ in range(10):
            child.stdout.readline()
        (worker,) = workers(child.pid)
        os.killpg(child.pid, number)
        summary = json_lines(child.stdout.read())[-1]
    assert (child.returncode, summary["type"], len(summary["sources"])) == (0, "summary", 1)
    assert not alive(worker)


def test_a_reader_that_leaves_ends_the_run_quietly(tmp_path):
    command = [*RTFIELD, "run", graph_file(tmp_path), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        child.stdout.readline()
        child.stdout.close()
        assert b"rror" not in child.stderr.read()
    assert child.returncode == 0


def test_a_failed_run_exits_with_1_after_its_summary(tmp_path):
    toys = Path(__file__).parents[1] / "support/toys.py"
    graph = graph_file(tmp_path, f'blocks.bad = {{type = "{toys}:Fault", input = "mics"}}')
    done = rtfield("run", graph, "--json", status=1)
    assert "block 'bad' failed: ZeroDivisionError: no luck" in done.stderr
    assert json_lines(done.stdout)[-1]["type"] == "summary"


def test_check_blocks_and_arrays(tmp_path):
    assert "are sound" in rtfield("check", graph_file(tmp_path)).stdout
    assert (
        "did you mean 'levels'"
        in rtfield("check", "locate", "--set", "fpca.level=2", status=2).stderr
    )
    assert "Samples -> Spectra" in rtfield("blocks").stdout
    assert "band_hz" in rtfield("blocks", "stft").stdout
    assert "minidsp-uma16" in rtfield("arrays").stdout
    assert "-0.032000" in rtfield("arrays", "respeaker-usb").stdout


def test_check_takes_a_placement():
    assert "1 to 32 shards" in rtfield("check", "locate", "--shards", 33, status=2).stderr
    pinned = rtfield("check", "locate", "--pin", "fpca=attic", "--scheduler", "unused")
    assert "attic" in pinned.stdout


def test_overwrite_reaches_a_graphs_own_sinks(scene, tmp_path):
    (tmp_path / "recording.mcap").write_text("old")
    command = "run", "record", "--set", "input.type=audio_file", "--set", f"input.path={scene[0]}"
    assert "pass --overwrite" in rtfield(*command, cwd=tmp_path, status=2).stderr
    rtfield(*command, "--overwrite", cwd=tmp_path)
    assert (tmp_path / "recording.mcap").read_bytes().startswith(b"\x89MCAP")


def test_a_terminal_gets_a_live_table_and_progress(scene):
    ours, theirs = pty.openpty()
    command = [*RTFIELD, "locate", *scene, "--realtime"]
    with subprocess.Popen(
        command, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ):
        os.close(theirs)
        screen = b""
        with pytest.raises(OSError, match="Input/output"):
            while True:
                screen += os.read(ours, 4096)
    os.close(ours)
    assert b" of 1.5 s" in screen
    assert screen.count(b"azimuth") > 1


def test_a_first_run_says_that_it_compiles_and_a_second_does_not(tmp_path):
    code = "import logging, rtfield.array as a; logging.basicConfig(level='INFO');"
    command = [RTFIELD[0], "-c", code + "a.Scene([[0, 0, 0], [1, 0, 0]], [a.Emitter()], 8000.0)"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    said = [subprocess.run(command, env=environment, capture_output=True).stderr for _ in range(2)]
    assert [text.count(b"compiling") for text in said] == [1, 0]


@pytest.mark.parametrize(
    ("scale", "options", "warning"),
    [
        (1000, [], "x (mm)"),
        (100, [], "x (cm)"),
        (1, ["--band", 200, 600], "spans only 0.35 wavelengths"),
    ],
)
def test_a_likely_slip_draws_a_warning(scene, tmp_path, scale, options, warning):
    np.savetxt(tmp_path / "a.csv", ring(8, 0.1 * scale))
    assert warning in rtfield("locate", scene[0], "--array", tmp_path / "a.csv", *options).stderr


def test_an_interrupt_while_loading_still_gives_the_summary(scene):
    command = [RTFIELD[0], "-X", "importtime", *RTFIELD[1:], "locate", *scene, "--loop", "--json"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as child:
        next(line for line in child.stderr if "numpy" in line)
        child.send_signal(signal.SIGINT)
        output, notes = child.communicate(timeout=60)
    assert (child.returncode, json_lines(output)[-1]["type"]) == (0, "summary")
    assert "Traceback" not in notes


@pytest.mark.parametrize("command", ["arrays", "blocks", "check locate", "check map", "devices"])
def test_a_command_that_runs_nothing_loads_no_numba(command):
    words = [sys.executable, "-X", "importtime", "-m", "rtfield", *command.split()]
    imports = subprocess.run(words, capture_output=True, text=True, check=False).stderr
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "rtfield.cli" in loaded
    assert "numba" not in loaded


def test_loading_the_blocks_leaves_scipys_slow_parts_for_those_who_use_them():
    program = "import sys, rtfield.blocks, rtfield.hardware, rtfield.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "numpy" in loaded
    assert not {"scipy.fft", "scipy.signal", "scipy.stats", "scipy.optimize", "matplotlib"} & set(
        loaded
    )

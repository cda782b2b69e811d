"""No output loses what it was given, and none destroys an input or an older file."""

import os
import resource
import shutil
import signal
import subprocess

import numpy as np
import pytest
import soundfile

from rtfield import Graph, InputError, Samples, Source, Sources, Waveforms, blocks
from rtfield.array import Emitter, direction
from rtfield.hardware import SigmfFile
from rtfield.testing import chunked, run_block
from tests.support.helpers import (
    RTFIELD,
    Command,
    joined,
    json_lines,
    record,
    ring,
    rtfield,
    source_frames,
    wait_for,
)

RING = ring(4, 0.05)
TALKERS = [Emitter(signal="speech", azimuth_deg=a, elevation_deg=20) for a in (40, 200)]


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    record(made := tmp_path_factory.mktemp("originals"), RING, TALKERS, seconds=6)
    rows = [(t, x, y, t + x * y) for t in range(400) for x in range(3) for y in range(3)]
    np.savetxt(made / "r.csv", rows, "%d", ",", header="time,x,y,value", comments="")
    return made


@pytest.fixture
def folder(originals, tmp_path):
    return shutil.copytree(originals, tmp_path, dirs_exist_ok=True)


def full_after(size):
    """As a disk that takes so many bytes of any file."""
    return {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))}


@pytest.mark.parametrize("seed", range(12))
def test_every_separated_sample_is_in_the_file_whatever_the_tracker_does(tmp_path, seed):
    rng, frames, start, iq = np.random.default_rng(seed), [], 0, seed % 3 == 2
    kept, heirs = tuple(rng.permutation([2, 5, 7]).tolist())[: seed % 4], ((3, 5), (4, 9))
    for _ in range(40):
        ids = tuple(rng.permutation(14)[: rng.integers(0, 4 + seed)].tolist())
        for _ in range(rng.integers(1, 3)):
            data = (
                rng.integers(1, 99, (rng.integers(1, 50), len(ids)))
                * np.float32(1)
                * (1j if iq else 1)
            )
            about = {"ids": ids, "kept": kept, "heirs": heirs, "carrier_hz": 1e6 if iq else None}
            frames.append(Waveforms(data=data, start=start, rate_hz=100, **about))
            start += len(data) + 30 * (rng.random() < 0.1)
    writer = blocks.WaveformWriter(path=(path := tmp_path / ("a.sigmf-meta" if iq else "a.wav")))
    run_block(writer, frames)
    if iq:
        saved = np.zeros(
            (start, len((read := source_frames(SigmfFile(path=path)))[0].data.T)), complex
        )
        for frame in read:
            saved[frame.start :][: len(frame.data)] = frame.data
    else:
        saved = soundfile.read(path, always_2d=True)[0]
    for frame in frames:
        rows, own = (
            saved[frame.start :][: len(frame.data)],
            dict(zip(frame.ids, frame.data.T, strict=True)),
        )
        for channel, number in enumerate(kept):
            expected = own.pop(number, 0) + (own.pop(3, 0) if number == 5 else 0)
            np.testing.assert_array_equal(rows[:, channel], expected)
        rest = [column for column in rows[:, len(kept) :].T.tolist() if any(column)]
        assert sorted(map(str, np.array(rest, saved.dtype))) == sorted(
            str(c.astype(saved.dtype)) for c in own.values()
        )
    assert len(list(tmp_path.iterdir())) == 1 + iq


def test_a_double_of_a_source_goes_to_its_channel_and_another_track_does_not():
    def listed(time, now, seen):
        sources = [
            tuple(Source(id=n, direction=tuple(direction(a))) for n, a in each.items())
            for each in (now, seen)
        ]
        return Sources(time=time, sources=sources[0], seen=sources[1], positions=RING)

    tracks = [listed(0.1, {1: 40, 2: 46, 3: 200}, {1: 40, 2: 46}), listed(0.5, {1: 40}, {1: 40})]
    samples = chunked(np.ones((16_000, 4), "f4"), 16_000, 4000, positions=RING)
    last = run_block(blocks.Separate(), samples, tracks)[-1]
    assert (last.kept, last.heirs) == ((1,), ((2, 1),))


@pytest.mark.parametrize("sent", [signal.SIGHUP, signal.SIGKILL])
def test_listen_leaves_its_voices_however_it_ends(folder, sent):
    with Command(
        "listen", "scene.wav", "--array", "array.csv", "--out", "v.wav", "--realtime", cwd=folder
    ) as run:
        wait_for(lambda: len(run.lines) > 25, 90)
        for _ in range(2):
            run.process.send_signal(sent)
        run.process.wait()
    voices, rate_hz = soundfile.read(folder / "v.wav")
    assert len(voices) > 2 * rate_hz
    assert (voices.std(axis=0) > 0.01).sum() == 2
    if sent == signal.SIGHUP:
        assert (run.process.returncode, voices.shape[1]) == (0, 2)
        assert not run.lines[-1]["complete"]


def test_listen_keeps_what_fitted_on_a_full_disk(folder):
    options = "listen", "scene.wav", "--array", "array.csv", "--out"
    rtfield(*options, "whole.wav", cwd=folder)
    done = rtfield(*options, "v.wav", cwd=folder, status=1, **full_after(400_000))
    assert "s are kept" in done.stderr
    assert "nothing lost" not in done.stdout
    part, whole = (soundfile.read(folder / name)[0][:40_000] for name in ("v.wav", "whole.wav"))
    np.testing.assert_array_equal(np.sort(part), np.sort(whole))


@pytest.mark.parametrize(
    ("sent", "name"),
    [(signal.SIGHUP, "m.png"), (signal.SIGKILL, "m.npz"), (signal.SIGKILL, "m.npy")],
)
def test_map_leaves_its_maps_however_it_ends(folder, sent, name):
    with Command("map", "r.csv", "--image", name, "--realtime", cwd=folder) as run:
        wait_for(lambda: len(run.lines) > 7, 90)
        run.process.send_signal(sent)
        run.process.wait()
    if name == "m.png":
        assert (folder / name).read_bytes().endswith(b"IEND\xaeB`\x82")
    else:
        maps = np.load(folder / name)
        maps = maps["mean"] if name == "m.npz" else maps
        assert len(maps) > 1
        np.testing.assert_allclose(maps[:, 0, 0], np.arange(len(maps)), atol=0.1)


@pytest.mark.parametrize(
    "command",
    [
        "locate scene.wav --array array.csv --duration 1 --image old.png",
        "locate scene.wav --array array.csv --duration 1 --image old.npy",
        "map r.csv --duration 2 --image old.png",
        "map r.csv --duration 2 --image old.npz",
        "arrays array.csv --image old.png",
        "record scene.wav --overwrite --out old.wav",
        "record scene.wav --overwrite --out old.sigmf-data",
    ],
)
def test_a_failed_write_leaves_the_old_file(folder, command):
    (old := folder / command.split()[-1]).write_text("yesterday's")
    before = set(folder.iterdir())
    assert (
        "cannot write" in rtfield(*command.split(), cwd=folder, status=1, **full_after(5000)).stderr
    )
    assert old.read_text() == "yesterday's"
    assert set(folder.iterdir()) == before


def test_a_full_disk_leaves_whole_lines(folder):
    rtfield(
        "locate",
        "scene.wav",
        "--array",
        "array.csv",
        "--out",
        "a.jsonl",
        cwd=folder,
        status=1,
        **full_after(5000),
    )
    assert len(json_lines((folder / "a.jsonl").read_text())) > 3


def test_a_file_is_finished_though_the_reader_of_the_output_has_gone(folder):
    command = [
        *RTFIELD,
        "locate",
        "scene.wav",
        "--array",
        "array.csv",
        "--json",
        "--out",
        "a.jsonl",
    ]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE) as child:
        child.stdout.close()
    assert child.returncode == 0
    assert json_lines((folder / "a.jsonl").read_text())[-1]["time"] > 5.8


@pytest.mark.parametrize(
    "command",
    [
        "record mics --out mics/1.wav",
        "record mics/*.wav --out mics/../mics/2.wav",
        "record - --out scene.wav",
        "record scene.wav --out link.wav",
        "record s.sigmf-meta --out s.sigmf-data",
        "record s.sigmf-data --out s.sigmf-meta",
        "record other.sigmf-meta --out s.sigmf-meta",
        "locate scene.wav --array array.csv --out array.csv",
        "run listen --set input.path=scene.wav --set output.path=scene.wav",
        "run locate --set input.path=scene.wav --set input.array=array.csv --out array.csv",
    ],
)
def test_overwrite_never_destroys_an_input(folder, command):
    (folder / "mics").mkdir()
    for channel in range(3):
        soundfile.write(folder / f"mics/{channel}.wav", np.zeros(99), 8000)
    os.link(folder / "scene.wav", folder / "link.wav")
    run_block(
        blocks.Record(path=folder / "s.sigmf-meta"), [Samples(data=np.ones((9, 2)), rate_hz=9)]
    )
    meta = (
        (folder / "s.sigmf-meta")
        .read_text()
        .replace('"core:v', '"core:dataset": "s.sigmf-data", "core:v')
    )
    (folder / "other.sigmf-meta").write_text(meta)
    before = {path: path.read_bytes() for path in folder.rglob("*.*")}
    with (folder / "scene.wav").open() as file:
        options = {"stdin": file} if " - " in command else {}
        done = rtfield(*command.split(), "--overwrite", cwd=folder, status=2, **options)
    assert "is the input" in done.stderr
    assert before == {path: path.read_bytes() for path in folder.rglob("*.*")}


def test_one_file_is_not_written_twice(folder):
    outs = "--out", "a.csv", "--out", "./a.csv"
    done = rtfield("locate", "scene.wav", "--array", "array.csv", *outs, cwd=folder, status=2)
    assert "written twice" in done.stderr


@pytest.mark.parametrize("kind", ["picture", "image_writer"])
def test_an_image_does_not_replace_a_file_of_another_kind(folder, kind):
    (notes := folder / "notes.txt").write_text("mine")
    settings = {"input.path": folder / "scene.wav", "input.array": folder / "array.csv"}
    settings |= {"picture.type": kind, "picture.input": "image"} if kind != "picture" else {}
    with pytest.raises(InputError, match=r"notes\.txt exists"):
        Graph.load("locate", settings | {"picture.path": notes}).run()
    assert notes.read_text() == "mine"


OWN = """
import pathlib
from collections.abc import Iterator
from rtfield import Block, Samples, Sources, blocks, setting
pathlib.Path("ran").touch()

class Gain(Block):
    db: float = setting(0.0, "the gain", most=60)
    taps: list[float] = [1.0] * 3

    def process(self, samples: Samples) -> Iterator[Samples]:
        yield samples

class Finder(Block):
    def process(self, sources: Sources) -> None: ...

class Calmer(blocks.Health):
    pass
"""


@pytest.mark.parametrize(
    ("block", "status", "said"),
    [
        ('Gain"\ndb = 3\ntaps = [2]', 0, "are sound"),
        ('Gain"\ndv = 3', 2, "no setting 'dv'"),
        ('Gain"\ndb = 70', 2, "at most 60"),
        ('Gian"', 2, "no class 'Gian'"),
        ('Finder"', 2, "needs Sources"),
        ('Calmer"\nbudget_ms = 5', 0, "until its code is run"),
    ],
)
def test_check_reads_a_python_file_and_does_not_run_it(tmp_path, block, status, said):
    (tmp_path / "own.py").write_text(OWN)
    source = '[blocks.a]\ntype = "simulator"\narray = "ps-eye"\n'
    (tmp_path / "g.toml").write_text(f'{source}[blocks.b]\ninput = "a"\ntype = "own.py:{block}\n')
    done = rtfield("check", "g.toml", cwd=tmp_path, status=status)
    assert said in done.stdout + done.stderr
    assert not (tmp_path / "ran").exists()


def test_levels_that_are_asked_for_are_saved(folder):
    options = "locate", "scene.wav", "--array", "array.csv", "--duration", 1, "--image"
    rtfield(*options, "whole.npy", cwd=folder)
    rtfield(*options, "levels.npy", "--set", "image.levels=4", cwd=folder)
    whole, levels = np.load(folder / "whole.npy"), np.load(folder / "levels.npy")
    assert levels.shape == (10, 4, *whole.shape[1:])
    np.testing.assert_allclose(levels.sum(axis=1), whole, atol=1e-3 * whole.max())
    rtfield(*options, "viewed.npy", "--view-at", 0, cwd=folder)
    assert np.load(folder / "viewed.npy").shape[1:] == whole.shape[1:]


def test_a_conversion_keeps_the_recordings_time_and_makes_none_up(folder):
    frames = [
        Samples(data=np.ones((50, 2)), start=n, rate_hz=100, epoch_s=1.5e9) for n in (0, 6000)
    ]
    run_block(blocks.Record(path=folder / "a.sigmf-meta"), frames)
    for source, target in (
        ("a.sigmf-meta", "b.mcap"),
        ("b.mcap", "c.sigmf-meta"),
        ("scene.wav", "d.mcap"),
        ("d.mcap", "e.sigmf-meta"),
    ):
        rtfield("record", source, "--out", target, cwd=folder)
    text = (folder / "c.sigmf-meta").read_text()
    assert '"2017-07-14T02:40:00.000000Z"' in text
    assert '"2017-07-14T02:41:00.000000Z"' in text
    assert "datetime" not in (folder / "e.sigmf-meta").read_text()
    assert len(joined(source_frames(SigmfFile(path=folder / "c.sigmf-meta")))) == 100

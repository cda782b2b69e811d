"""What a release has promised, every later one keeps."""

import json

import msgpack
import msgspec
import numpy as np
import pytest

from rtfield import Covariances, Field, Graph, Samples
from rtfield.flow.transport import wire
from rtfield.hardware import AudioFile, McapFile, SigmfFile
from tests.support.helpers import frames_of, joined, source_frames

from . import snapshot, surface
from .surface import VERSION_1

RECORDED = json.loads((VERSION_1 / "frames.json").read_text())
POSITIONS = np.loadtxt(VERSION_1 / "array.csv", delimiter=",", skiprows=1)
TONE_PHASES = np.exp(2j * np.pi * 1000 / 343 * POSITIONS @ [0.5, 0.75**0.5, 0])


@pytest.fixture(scope="module")
def present():
    return surface.present()


def test_nothing_public_is_removed_or_renamed(present):
    if faults := snapshot.broken(surface.promised(), present):
        heading = "Users rely on these; put them back (see docs/compatibility.md):"
        pytest.fail("\n  ".join([heading, *faults]), pytrace=False)


def test_all_that_is_public_is_in_the_snapshot(present):
    if new := snapshot.additions(surface.promised(), present):
        heading = (
            "These are new. To promise them, run `.venv/bin/python -m tests.compatibility.surface`:"
        )
        pytest.fail("\n  ".join([heading, *new]), pytrace=False)


@pytest.mark.parametrize(
    ("now", "fault"),
    [
        ("f(a, b=..., *, c)", None),
        ("f(a=..., b=..., d=..., *, c, e=...)", None),
        ("g(a, b=..., *, c)", "f is gone"),
        ("f(a, b=..., *, d=...)", "f has lost c"),
        ("f(a, b, *, c)", "f now requires b"),
        ("f(a, b=..., *, c, d)", "f now requires d"),
        ("f(a, d=..., b=..., *, c)", "f no longer begins with a, b"),
        ("f(a, *, b=..., c)", "f no longer begins with a, b"),
        ("f", "f can no longer be called"),
    ],
)
def test_the_snapshot_takes_additions_and_gives_up_no_promise(now, fault):
    before = ["f(a, b=..., *, c)"]
    after = snapshot.extended(before, [now])
    assert snapshot.broken(before, [now]) == snapshot.broken(after, [now]) == [fault] * bool(fault)
    assert (before[0] if fault else now) in after
    assert snapshot.additions(after, [now]) == []


def assert_holds(found, known, where):
    """A later release may have more fields."""
    if isinstance(found, np.ndarray):
        assert (found.dtype.name, list(found.shape)) == (known["dtype"], known["shape"]), where
        moment = found.ravel().astype(complex) @ np.arange(1, found.size + 1)
        assert moment == pytest.approx(complex(*known["moment"]), rel=1e-9), where
    elif isinstance(known, dict):
        fields = msgspec.structs.asdict(found) if isinstance(found, msgspec.Struct) else found
        for key, value in known.items():
            assert_holds(fields[key], value, f"{where}.{key}")
    elif isinstance(known, list):
        for part, value in zip(found, known, strict=True):
            assert_holds(part, value, where)
    else:
        assert found == known, where


@pytest.mark.parametrize("name", RECORDED)
def test_a_recording_of_version_1_opens_whole(name):
    frames = source_frames(reader := McapFile(path=VERSION_1 / name))
    assert reader.said == []
    found = [vars(frame) | {"type": type(frame).__name__} for frame in frames]
    assert_holds(found, RECORDED[name], name)


@pytest.mark.parametrize(
    ("kind", "suffix"), [(McapFile, "mcap"), (AudioFile, "wav"), (SigmfFile, "sigmf-meta")]
)
def test_recorded_samples_keep_their_tone_and_their_gap(kind, suffix):
    frames = source_frames(kind(path=VERSION_1 / f"samples.{suffix}"))
    numbers = np.concatenate([frame.start + np.arange(len(frame.data)) for frame in frames])
    np.testing.assert_array_equal(numbers, np.r_[:128, 192:320])
    tone = 2 * np.exp(-2j * np.pi * 1000 * numbers / frames[0].rate_hz) @ joined(frames) / 256
    np.testing.assert_allclose(tone / tone[0], TONE_PHASES / TONE_PHASES[0], atol=0.01)
    assert abs(tone[0]) == pytest.approx(0.5, abs=0.01)


def test_wire_messages_of_version_1_decode():
    decoder, ramp = wire.Decoder(), np.arange(6).reshape(3, 2)
    messages = msgpack.unpackb((VERSION_1 / "messages.msgpack").read_bytes())
    frames = [decoder.decode(wire.unpack(header), buffers) for header, *buffers in messages]
    assert [(type(f), f.seq, f.time, f.gap, f.carrier_hz, f.data.dtype) for f in frames] == [
        (Samples, 0, 0.0, False, None, "float32"),
        (Samples, 2, 0.625, True, None, "float32"),
        (Samples, 3, 1.0, False, 433e6, "complex64"),
    ]
    np.testing.assert_array_equal([frame.data for frame in frames], [ramp, -ramp, 1j * ramp])
    assert frames[1].positions.tolist() == [[0, 0, 0], [0.5, 0, 0]]  # from the message before
    assert frames[2].positions is None


def test_a_graph_file_of_version_1_means_the_same():
    graph = Graph.load(VERSION_1 / "graph.toml")
    assert (graph.budget_ms, graph.policy, graph.shards) == (250, "drop", 2)
    assert {
        n: (*p.inputs.values(), p.feedback, p.process, p.worker) for n, p in graph.blocks.items()
    } == {
        "mics": (None, None, "attic"),
        "spectra": ("mics", None, None, None),
        "matrices": ("spectra", None, None, None),
        "vehicle": ("map", "survey", None),
        "map": ("vehicle", None, "survey", None),
    }
    spectra = graph["spectra"]
    assert (spectra.budget_ms, spectra.policy, spectra.queue_ms) == (5, "stop", 100)

    graph.shards = 1  # processes take seconds to start, and change no result
    for placed in graph.blocks.values():
        placed.process = None
    frames = frames_of(graph, "matrices", "map")
    assert [f.moment for f in frames if isinstance(f, Field)][-1] == pytest.approx(0.1)
    look = next(frame for frame in frames if isinstance(frame, Covariances))
    assert look.frequencies_hz.tolist() == [1000]
    matrix = look.data[0].T @ look.data[0].conj() if look.factored else look.data[0]
    np.testing.assert_allclose(matrix[:, 0] / matrix[0, 0], TONE_PHASES / TONE_PHASES[0], atol=0.01)

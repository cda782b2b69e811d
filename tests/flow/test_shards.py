"""Slices of the band in processes of their own."""

import numpy as np
import pytest

from rtfield import Graph, Image, InputError, Levels, Sources
from rtfield.array import Emitter
from tests.support.helpers import frames_of, record, ring


@pytest.fixture
def graph(tmp_path):
    talkers = [Emitter(signal="speech", azimuth_deg=a, elevation_deg=20) for a in (40, 200)]
    sound, array = record(tmp_path, ring(6, 0.05), talkers, seconds=2)
    made = Graph.load("locate", {"input.path": sound, "input.array": array, "image.levels": 2})
    made.remove("picture")
    return made


def test_shards_change_no_image_and_no_source(graph):
    whole = frames_of(graph)
    graph.shards = 3
    split = frames_of(graph)
    for ours, theirs in zip(
        *([f for f in fs if isinstance(f, Image)] for fs in (split, whole)), strict=True
    ):
        assert (ours.time, ours.grid) == (theirs.time, theirs.grid)
        assert np.array_equal(ours.frequencies_hz, theirs.frequencies_hz)
        assert np.abs(ours.levels - theirs.levels).max() <= 0.005 * theirs.data.max()
    ours, theirs = ([f for f in fs if isinstance(f, Sources)][-1].seen for fs in (split, whole))
    assert len(ours) == 2
    assert np.allclose([s.direction for s in ours], [s.direction for s in theirs], atol=1e-3)


@pytest.mark.paced
def test_a_setting_reaches_every_copy_of_a_live_block(graph):
    graph.shards, graph["input"].loop = 2, True
    with graph.start(["fpca"], realtime=True) as run:
        frames = iter(run)
        assert isinstance(next(frames), Levels)
        run.set("fpca", levels=2)
        assert [run.settings(f"fpca {n}")["levels"] for n in (1, 2)] == [2, 2]
        assert any(frame.values.shape[1] == 2 for frame, _ in zip(frames, range(200), strict=False))


@pytest.mark.paced
def test_a_narrow_band_does_not_end_a_sharded_run(graph):
    graph.shards, graph["input"].loop, graph["stft"].size = 3, True, 512
    with graph.start(["fpca"], realtime=True) as run:
        next(frames := iter(run))
        with pytest.raises(InputError, match="holds no bin"):
            run.set("stft", band_hz=(1005, 1010))
        run.set("stft", band_hz=(1990, 2010))
        narrow = next(frame for frame in frames if len(frame.frequencies_hz) < 9)
    assert narrow.frequencies_hz.tolist() == [2000]
    assert narrow.values[0, 0] > 0


def test_shards_need_bands():
    graph = Graph.load("survey")
    graph.shards = 2
    with pytest.raises(InputError, match="cannot have shards"):
        graph.run()

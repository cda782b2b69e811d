"""Users' own blocks and arrays."""

import os
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pytest

from rtfield import Block, Frame, Graph, InputError, RunError, Samples
from rtfield.array import Emitter, Scene
from rtfield.blocks import Covariance, Stft
from rtfield.cli import reference
from rtfield.flow import registry
from rtfield.hardware import Push
from rtfield.testing import chunked, run_block
from tests.support.helpers import (
    azimuths,
    degrees_apart,
    frames_of,
    joined,
    locating,
    ring,
    rtfield,
)

NOISE = np.random.default_rng(0).normal(size=(8000, 4)).astype("f4")
GAIN = '''
from rtfield import Block, Samples
from decibels import factor

class Gain(Block):
    """Scale every channel of mine."""
    db: float = 0.0
    def process(self, samples: Samples) -> Samples:
        return samples.with_data(samples.data * factor(self.db))
'''
GRAPH = """
[blocks]
input = {{ type = "numpy_file", path = "in.npy", rate_hz = 8000 }}
gain = {{ type = "{}", input = "input", db = 20 }}
output = {{ type = "record", input = "gain", path = "out.sigmf-meta" }}
[processes]
other = ["gain"]
"""


@pytest.mark.parametrize("name", ["mine.py:Gain", "gain", "mine:Gain"])
def test_a_block_beside_the_graph_or_in_a_package(tmp_path, name):
    site = tmp_path / "site"
    (info := site / "mine-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[rtfield.blocks]\ngain = mine:Gain\nbroken = gone:Block\n"
    )
    home = tmp_path if ".py" in name else site
    (home / "mine.py").write_text(GAIN)
    (home / "decibels.py").write_text("def factor(db): return 10 ** (db / 20)")
    (tmp_path / "graph.toml").write_text(GRAPH.format(name))
    np.save(tmp_path / "in.npy", NOISE)
    environment = os.environ | {"PYTHONPATH": str(site)}
    rtfield("run", tmp_path / "graph.toml", env=environment)
    np.testing.assert_allclose(np.fromfile(tmp_path / "out.sigmf-data", "f4"), 10 * NOISE.ravel())
    if name == "gain":
        listing = rtfield("blocks", env=environment)
        assert "Scale every channel of mine" in listing.stdout
        assert "'broken' cannot be loaded" in listing.stderr


class Mark(Frame):
    seen: tuple[float, ...] = ()


class Marks(Block):
    def process(self) -> Iterator[Mark]:
        return (Mark(time=at) for at in (0.1, 0.2, 0.5, 0.9))


class Joins(Block):
    def process(self, samples: Samples, latest: Mark, new: Sequence[Mark] = ()) -> Mark:
        return Mark(seen=(latest.time, *(mark.time for mark in new)))


def test_the_helper_gives_what_a_graph_does():
    graph = Graph()
    graph.add("input", Push(rate_hz=8000, array=ring(4, 0.05), chunk=1000))
    graph.add("covariance", Covariance(), graph.add("stft", Stft(), "input"))
    graph.add("joins", Joins(), ["input", graph.add("marks", Marks()), "marks"])
    graph["input"].feed(NOISE)
    results = frames_of(graph)
    frames, marks = chunked(NOISE, 8000, 1000, positions=ring(4, 0.05)), run_block(Marks())
    theirs = [(f.time, f.seen) for f in results if isinstance(f, Mark)]
    assert [(f.time, f.seen) for f in run_block(Joins(), frames, marks, marks)] == theirs
    np.testing.assert_array_equal(
        joined(run_block(Covariance(), run_block(Stft(), frames))),
        joined(f for f in results if not isinstance(f, Mark)),
    )


def test_the_helper_finds_the_faults_that_a_graph_would():
    class Writes(Block):
        def process(self, samples: Samples) -> None:
            samples.data[0] = 0

    class Lies(Block):
        def process(self, samples: Samples) -> Samples:
            return samples.data

    with pytest.raises(ValueError, match="read-only"):
        run_block(Writes(), chunked(NOISE, 8000))
    with pytest.raises(RunError, match="gave ndarray"):
        run_block(Lies(), chunked(NOISE, 8000))


def test_one_thread_can_push_from_a_reused_buffer_and_take_results_as_they_come():
    scene, buffer = Scene(ring(6, 0.05), [Emitter(azimuth_deg=75)], 16_000), np.empty((1600, 6))
    graph = locating({"input.type": "push", "input.rate_hz": 16_000, "input.array": ring(6, 0.05)})
    with graph.start() as run:
        for index in range(100):
            buffer[:] = scene.read(1600)
            graph["input"].push(buffer, lost=7 * (index == 50))
        while not (early := run.ready(0.05)):
            pass
        graph["input"].end()
        frames = [*early, *run]
    assert [frame.seq for frame in frames] == list(range(len(frames)))
    assert degrees_apart(azimuths(frames[-1]), [75]) < 1
    assert (run.summary.signal_seconds, run.summary.lost_samples) == (10, 7)


def test_an_endless_iterable_is_drawn_on_only_as_far_as_needed():
    drawn, graph = [], Graph()
    graph.add("input", Push(rate_hz=8000))
    graph["input"].feed(drawn.append(1) or NOISE for _ in iter(int, 1))
    with graph.start() as run:
        next(iter(run))
        time.sleep(0.3)
        assert 1 <= len(drawn) < 20


def test_pushing_the_wrong_thing_says_so():
    graph = Graph()
    graph.add("input", Push(rate_hz=8000, array=ring(4, 0.05)))
    with pytest.raises(InputError, match=r"shape \(time, channel\)"):
        graph["input"].push(NOISE[:, 0])
    graph["input"].feed(NOISE.T)
    with pytest.raises(InputError, match=r"\(4, 8000\), taken as \(time, channel\)"):
        graph.run()
    graph.place("other", "input")
    with pytest.raises(InputError, match="cannot be placed"):
        graph.check()


def test_the_block_reference_is_current():
    """If not, run `rtfield blocks --markdown > docs/blocks.md`."""
    kinds = {
        n: registry.find(n)
        for n, p in registry.installed().items()
        if p.module.startswith("rtfield.")
    }
    assert (Path(__file__).parents[2] / "docs/blocks.md").read_text() == reference.markdown(kinds)


def test_an_init_that_drops_the_settings_is_named():
    class Eager(Marks):
        def __init__(self):
            self.count = 0

    with pytest.raises(InputError, match="__init__"):
        Graph().add("eager", Eager())

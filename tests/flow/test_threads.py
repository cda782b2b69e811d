"""Which blocks share a thread, and that none is the worse for it."""

import contextlib
import sqlite3
import threading
import time

import pytest

from rtfield import Block, Graph, InputError, Samples
from rtfield.flow.runtime.plan import Addresses, plan
from tests.support.helpers import frames_of, wait_for
from tests.support.toys import Fault, Gain, Ramp

PATIENT = {"queue_ms": 60_000}


class Spy(Block):
    """Notes the thread of each frame."""

    ms: float = 0.0

    threads = ()

    def process(self, samples: Samples) -> Samples:
        self.threads += (threading.current_thread(),)
        if self.ms:
            time.sleep(self.ms / 1000)
        return samples


def chain(*blocks, frames=200):
    graph, feed = Graph(), None
    for name, block in zip("sabcd", (Ramp(frames=frames), *blocks), strict=False):
        feed = graph.add(name, block, feed)
    return graph


def groups(graph):
    with contextlib.closing(Addresses()) as addresses:
        plans = plan(graph, addresses, False, None, None).values()
    threads = {each.thread for each in plans}
    return sorted([each.name for each in plans if each.thread == name] for name in threads)


def test_chains_end_at_forks_joins_and_sources():
    assert groups(Graph.load("locate")) == [
        ["health", "stft", "covariance", "fpca"],
        ["image"],
        ["input"],
        ["localise", "tracks"],
        ["picture"],
    ]


def test_light_blocks_share_a_thread_and_a_blocking_one_leaves_it():
    graph = chain(Spy(), Spy(ms=8), Spy(), frames=100)
    assert len(frames_of(graph)) == 100
    first, slow, last = (graph[name].threads for name in "abc")
    assert first[0] is slow[0] is last[0]
    assert slow[-1] not in (first[-1], last[-1])


@pytest.mark.parametrize("method", ["start", "prepare"])
def test_what_a_users_block_opens_stays_in_its_thread(method):
    class Keeper(Block):
        def open(self, *frames):
            self._base = sqlite3.connect(":memory:")

        def process(self, samples: Samples) -> Samples:
            time.sleep(0.008)
            self._base.execute("select 1")  # which raises in any other thread
            return samples

    setattr(Keeper, method, Keeper.open)
    assert len(frames_of(chain(Gain(), Keeper(), Gain(), frames=50))) == 50


def test_a_graph_file_chooses_the_threads(tmp_path):
    kind = f"{__name__}:Spy"
    (path := tmp_path / "a.toml").write_text(f"""
        [blocks]
        s = {{ type = "tests.support.toys:Ramp", frames = 40 }}
        a = {{ type = "{kind}", input = "s", ms = 6 }}
        b = {{ type = "{kind}", input = "s" }}
        c = {{ type = "{kind}", input = "b" }}
        [threads]
        together = ["s", "a", "b"]
    """)
    graph = Graph.load(path)
    assert len(frames_of(graph)) == 80
    assert len({*graph["a"].threads, *graph["b"].threads}) == 1
    assert {*graph["b"].threads}.isdisjoint(graph["c"].threads)
    with pytest.raises(InputError, match="'a' is placed in two threads"):
        graph.share_thread("other", "a")
    graph.place("elsewhere", "a")
    with pytest.raises(InputError, match="'together' has blocks of two processes"):
        graph.check()


@pytest.mark.paced
def test_live_a_slow_block_in_a_chain_has_the_drops_to_itself():
    graph = chain(Gain(budget_ms=100), Spy(ms=30, queue_ms=50), Gain(), frames=250)
    blocks = graph.run(realtime=True).blocks
    assert (blocks["a"].frames, blocks["a"].dropped, blocks["c"].dropped) == (250, 0, 0)
    assert blocks["b"].frames + blocks["b"].dropped == 250
    assert blocks["b"].dropped > 125


@pytest.mark.paced
@pytest.mark.parametrize("chosen", [False, True])
def test_live_only_the_hung_block_of_a_thread_is_restarted(tmp_path, chosen):
    hanging = Fault(how="hang", flag=tmp_path / "once")
    graph = chain(Gain(**PATIENT), hanging, Gain(**PATIENT), frames=6000)
    graph.share_thread("all", *"sabc" * chosen)
    with graph.start(realtime=True) as run:
        assert any(frame.gap for frame in run)
    blocks = run.summary.blocks
    assert [blocks[name].restarts for name in "sabc"] == [0, 0, 1, 0]
    assert blocks["a"].frames == blocks["s"].frames == blocks["b"].frames + blocks["b"].dropped


@pytest.mark.paced
def test_live_a_block_that_is_light_again_returns_to_its_chain():
    graph = chain(Spy(), Spy(ms=9), frames=6000)
    first, second = graph["a"], graph["b"]
    with graph.start((), realtime=True):
        wait_for(lambda: second.threads and first.threads[-1] is not second.threads[-1])
        second.ms = 0
        wait_for(lambda: first.threads[-20:] == second.threads[-20:])

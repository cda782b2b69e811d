"""The runtime in replay, over real sockets, under each placement."""

import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from rtfield import Block, Graph, InputError, RunError, Samples
from rtfield.flow.runtime import plan
from tests.support.helpers import frames_of, wait_for
from tests.support.toys import Every, Fault, Gain, Join, Ramp, Slow, alive, workers

PLACEMENTS = {"threads": {}, "mixed": {"p": ["b"]}, "apart": {"p": ["a"], "q": ["b"]}}
placements = pytest.mark.parametrize("placement", PLACEMENTS)


def chain(*blocks, placement="threads"):
    graph, before = Graph(), None
    for name, block in zip("abcdef", blocks, strict=False):
        before = graph.add(name, block, before)
    for process, names in PLACEMENTS[placement].items():
        graph.place(process, *names)
    return graph


def samples_of(frames):
    return np.concatenate([frame.data[:, 0] for frame in frames])


@placements
def test_every_sample_arrives_from_a_reused_buffer_past_a_slow_block(placement):
    # Zero-copy faults show only from 64 KiB up.
    frames = frames_of(
        chain(Ramp(frames=40, size=20_000), Slow(), Gain(db=20), placement=placement)
    )
    np.testing.assert_allclose(samples_of(frames), 10 * np.arange(800_000))
    assert [frame.seq for frame in frames] == list(range(40))
    assert not any(frame.gap for frame in frames)
    assert not workers()


def test_neither_the_start_nor_the_end_of_a_stream_is_ever_lost():
    for _ in range(40):
        assert len(frames_of(chain(Ramp(frames=2), Gain()))) == 2


def test_loopback_tcp_stands_in_for_ipc(monkeypatch):
    monkeypatch.setattr(plan.Addresses.__init__, "__defaults__", (False,))
    assert len(frames_of(chain(Ramp(), Gain(), placement="apart"))) == 20


def test_a_long_temporary_folder_does_not_break_ipc(monkeypatch, tmp_path):
    (deep := tmp_path / ("x" * 120)).mkdir()
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(deep))
    assert len(frames_of(chain(Ramp(), Gain(), placement="mixed"))) == 20


def test_two_runs_at_once_keep_their_own_sockets():
    first, second = (chain(Ramp(), Gain(db=db), placement="mixed") for db in (0, 20))
    with first.start() as one, second.start() as two:
        np.testing.assert_allclose(10 * samples_of(list(one)), samples_of(list(two)))


def test_a_source_never_runs_far_ahead():
    made = []

    class Counting(Ramp):
        def process(self) -> Samples:
            for frame in super().process():
                made.append(frame.start)
                yield frame

    with chain(Counting(frames=500), Gain()).start() as run:
        leads = [len(made) - frame.seq for frame in run]
    assert len(leads) == 500
    assert max(leads) < 20


def test_a_consumer_cannot_write_into_a_frame():
    class Vandal(Block):
        def process(self, samples: Samples) -> None:
            samples.data[0] = -1

    with pytest.raises(RunError, match="read-only"):
        chain(Ramp(), Vandal()).run()


@placements
@pytest.mark.parametrize(("lead", "other"), [(1, 30), (30, 1), (3, 7)])
def test_rejoining_branches_are_paired_by_time_without_deadlock(placement, lead, other):
    graph = chain(Ramp(frames=90), Every(n=lead), placement=placement)
    graph.add("join", Join(), ["b", graph.add("c", Every(n=other), "a")])
    leads, others = (10 * np.arange(n - 1, 90, n) for n in (lead, other))
    expected = [(a, max(others[others <= a], default=others[0])) for a in leads]
    pairs = frames_of(graph)
    assert [(pair.first, pair.second) for pair in pairs] == expected
    assert [pair.time for pair in pairs] == list(leads / 1000)


@pytest.mark.parametrize("frames", [5, 200])
def test_separate_sources_are_paired_by_time_whichever_ends_first(frames):
    graph = Graph()
    feeds = {"b": graph.add("fine", Ramp(frames=frames)), "a": graph.add("coarse", Ramp(size=25))}
    graph.add("join", Join(), feeds)
    expected = [min(start // 10, frames - 1) * 10 for start in range(0, 500, 25)]
    assert [pair.second for pair in frames_of(graph)] == expected


def test_prepare_runs_once_and_again_when_the_stream_changes():
    rates = []

    class Retuned(Block):
        def process(self) -> Samples:
            return [Samples(data=np.ones((1, 1)), rate_hz=rate) for rate in (1.0, 1.0, 2.0, 2.0)]

    class Watcher(Block):
        def prepare(self, samples):
            rates.append(samples.rate_hz)

        def process(self, samples: Samples) -> None:
            pass

    assert chain(Retuned(), Watcher()).run().blocks["b"].frames == 4
    assert rates == [1, 2]


@placements
def test_a_block_that_raises_ends_the_run_with_its_name_and_cause(placement):
    got = []
    graph = chain(Ramp(frames=10**9), Fault(), Gain(), placement=placement)
    with (
        pytest.raises(RunError, match=r"'b' failed: ZeroDivisionError: no luck \(toys.py"),
        graph.start() as run,
    ):
        got.extend(run)
    assert len(got) == 3
    assert not workers()
    wait_for(lambda: not [t for t in threading.enumerate() if t.name in ("block a", "block c")])


def test_a_process_that_dies_fails_a_replay():
    with pytest.raises(RunError, match="'b' failed: its process was killed by SIGKILL"):
        chain(Ramp(frames=10**9), Fault(how="die"), Gain(), placement="apart").run()
    assert not workers()


def test_a_block_is_held_to_its_annotation():
    class Liar(Block):
        def process(self, samples: Samples) -> Samples:
            return samples.data

    with pytest.raises(RunError, match="gave ndarray, but is annotated to give Samples"):
        chain(Ramp(), Liar()).run()


def test_a_local_class_cannot_go_to_another_process():
    class Local(Gain):
        pass

    with pytest.raises(InputError, match="top level"):
        chain(Ramp(), Local(), placement="mixed").run()


@placements
def test_leaving_the_run_early_ends_it(placement):
    with chain(Ramp(frames=10**9), Gain(), placement=placement).start() as run:
        next(iter(run))
    assert run.summary.blocks["a"].frames == run.summary.blocks["b"].frames
    assert not workers()


def test_stop_gives_up_on_a_block_that_hangs():
    with chain(Ramp(frames=10**9), Fault(how="hang"), placement="mixed").start() as run:
        next(iter(run))
    assert not workers()


def test_duration_cuts_at_the_sample():
    with chain(Ramp(), Gain()).start(duration_s=0.035) as run:
        assert len(samples_of(list(run))) == 35
    assert run.summary.signal_seconds == 0.035


def test_a_replay_counts_overruns_and_enforces_nothing():
    graph = chain(Ramp(), Slow(ms=5, budget_ms=2, policy="stop"), Gain(budget_ms=60_000))
    blocks = graph.run().blocks
    assert (blocks["b"].frames, blocks["b"].overruns, blocks["b"].dropped) == (20, 20, 0)
    assert 5 <= blocks["b"].p50_ms <= blocks["b"].p99_ms <= blocks["b"].max_ms
    assert blocks["c"].overruns == 0


SCRIPT = """
from rtfield import Block, Graph, Samples
from tests.support.toys import Fault, Ramp

class Own(Block):
    def process(self, samples: Samples) -> Samples:
        return samples

if {guard}:
    graph = Graph()
    graph.add("c", Fault(how="hang"), graph.add("b", Own(), graph.add("a", Ramp(frames=10**9))))
    graph.place("p", "b")
    graph.place("q", "c")
    with graph.start() as run:
        for frame in run:
            print(frame.seq, flush=True)
"""


def script(tmp_path, guard):
    (tmp_path / "mine.py").write_text(SCRIPT.format(guard=guard))
    root = {"PYTHONPATH": str(Path(__file__).parents[2])}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, tmp_path / "mine.py"], env=root, **pipes)


def test_no_process_outlives_a_runner_that_is_killed(tmp_path):
    with script(tmp_path, '__name__ == "__main__"') as runner:
        assert runner.stdout.readline() == "0\n"
        children = workers(runner.pid)
        runner.kill()
    assert len(children) == 2
    wait_for(lambda: not any(map(alive, children)))


def test_a_script_without_a_main_guard_is_told_so(tmp_path):
    with script(tmp_path, "True") as runner:
        assert "__main__" in runner.communicate(timeout=60)[1].splitlines()[-1]


def test_a_setting_can_be_changed_by_the_caller_that_a_replay_waits_for():
    class Picky(Gain):
        def prepare(self, samples):
            assert self.db >= 0

    with chain(Ramp(frames=2000), Picky()).start() as run:
        frames = iter(run)
        next(frames)
        with pytest.raises(InputError, match="AssertionError"):
            run.set("b", db=-1)
        run.set("b", db=20)
        *others, last = frames
    assert (len(others), last.data[0, 0]) == (1998, 199_900)


def test_crossed_joins_of_two_sources_do_not_deadlock():
    graph = Graph()
    for name in "ab":
        graph.add(f"thin {name}", Every(n=30), graph.add(name, Ramp(frames=90)))
    graph.add("ab", Join(), ["a", "thin b"])
    graph.add("ba", Join(), ["b", "thin a"])
    assert len(frames_of(graph)) == 180


def test_a_slow_block_finishes_what_came_before_a_sources_error():
    class CutOff(Ramp):
        def process(self) -> Samples:
            yield from super().process()
            raise InputError("cut off")

    got = []
    with (
        pytest.raises(InputError, match="cut off"),
        chain(CutOff(frames=1), Slow(ms=3600)).start() as run,
    ):
        got.extend(run)
    assert len(got) == 1

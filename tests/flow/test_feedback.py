"""Edges that close a loop."""

import json
import time
from collections.abc import Iterator

import msgpack
import numpy as np
import pytest
import zmq

from rtfield import Block, Graph, InputError, Samples
from tests.support.helpers import frames_of, free_port, rtfield, wait_for


class Counts(Block):
    """Gives the number that it last heard back."""

    count: int = 50
    patience_s = 60.0
    heard = 0.0

    def process(self) -> Iterator[Samples]:
        for start in range(self.count):
            yield Samples(data=np.array([[self.heard]]), start=start, rate_hz=1000)

    def feedback(self, samples: Samples) -> None:
        self.heard = samples.data.item()


class Hasty(Counts):
    patience_s = 0.05


class Adds(Block):
    copies: int = 1

    def process(self, samples: Samples) -> Iterator[Samples]:
        yield from [samples.with_data(samples.data + 1)] * self.copies


class Dawdles(Block):
    def process(self, samples: Samples) -> Samples:
        return samples

    def feedback(self, samples: Samples) -> None:
        time.sleep(0.001)


def loop(source, last):
    graph = Graph()
    graph.add("source", source)
    graph.add("last", last, "source")
    graph.feed_back("last", to="source")
    return graph


@pytest.mark.parametrize("process", [None, "other"])
@pytest.mark.parametrize("realtime", [False, True])
def test_each_frame_answers_the_one_before(process, realtime):
    graph = loop(Counts(), Adds(queue_ms=60_000))
    graph.blocks["last"].process = process
    heard = [frame.data.item() for frame in frames_of(graph, "last", realtime=realtime)]
    assert heard == list(range(1, 51))


def test_a_loop_that_never_answers_is_not_waited_for(caplog):
    assert len(frames_of(loop(Hasty(), Adds(copies=0)), "source")) == 50
    assert "no feedback came" in caplog.text


def test_a_flood_of_feedback_holds_nothing_up():
    graph = Graph()
    graph.add("source", Counts(count=30))
    graph.add("middle", Dawdles(), "source")
    graph.add("last", Adds(copies=100), "middle")
    graph.feed_back("last", to="middle")
    assert len(frames_of(graph, "last")) == 3000


def test_wrong_loops_are_refused():
    graph = loop(Counts(), Adds())
    graph.feed_back("source", to="last")
    with pytest.raises(InputError, match="'last' takes no feedback"):
        graph.check()
    with pytest.raises(InputError, match="takes Field back, which 'picture' does not give"):
        Graph.load("survey", {"input.feedback": "picture"}).check()
    assert "map (fed back)" in rtfield("check", "survey").stdout


def test_a_survey_goes_where_it_is_sent_and_repeats_in_any_placement():
    runs = []
    for process in (None, "other"):
        graph = Graph.load("survey", {"input.readings": 150})
        graph.remove("picture")
        graph.blocks["map"].process = process
        runs.append(frames_of(graph, "map"))
    for before, after in zip(runs[0][:-2], runs[0][1:-1], strict=True):
        assert tuple(after.sensors[-1]) == tuple(before.waypoint)
    np.testing.assert_allclose(runs[0][-1].mean, runs[1][-1].mean)


def test_a_users_vehicle_is_steered_over_zeromq():
    up, down = (f"tcp://127.0.0.1:{free_port()}" for _ in range(2))
    graph = Graph.load("steer", {"input.address": up, "output.address": down})
    context = zmq.Context.instance()
    with graph.start([]) as run, context.socket(zmq.PUSH) as out, context.socket(zmq.SUB) as back:
        out.linger, position, seen = 0, (50, 50), []
        out.connect(up)
        back.connect(down)
        back.subscribe("")

        def drive():
            nonlocal position
            out.send(
                json.dumps({"x": position[0], "y": position[1], "value": position[0]}).encode()
            )
            if back.poll(500):
                seen.append(position := tuple(msgpack.unpackb(back.recv())["waypoint"]))
            return len(set(seen)) > 10

        wait_for(drive, 90)
    assert np.ptp(seen, axis=0).min() > 50
    assert run.summary.lost_samples == 0

"""A change is not a reset."""

from dataclasses import replace

import numpy as np
import pytest

from rtfield import Block, Graph, Samples, Source, Sources, blocks
from rtfield.array import direction
from rtfield.testing import chunked, run_block
from tests.support.helpers import frames_of, ring, simulating
from tests.support.toys import Ramp


class Mindful(Block):
    db: float = 0.0

    told = ()

    def prepare(self, samples):
        self.told += (set(self.what_changed),)

    def process(self, samples: Samples) -> Samples:
        return samples


def test_a_block_learns_which_fixed_fields_changed():
    first = chunked(np.ones((9, 3)), 1e3, positions=ring(3, 1))[0]
    moved = replace(first, positions=ring(3, 1.001))
    run_block(block := Mindful(), [first, first, moved, replace(moved, rate_hz=2e3, speed=1.0)])
    assert block.told == (set(), {"positions"}, {"rate_hz", "speed"})


def test_a_users_block_is_prepared_for_every_setting_and_learns_which():
    graph = Graph()
    graph.add("block", block := Mindful(), graph.add("source", Ramp(frames=10**9)))
    with graph.start() as run:
        next(iter(run))
        run.set("block", db=3.0, policy="warn")
        run.set("block", budget_ms=50)
    assert block.told == (set(), {"db"}, {"budget_ms"})


def test_new_budgets_change_no_result():
    graph = simulating("ps-eye", [{"azimuth_deg": 60}], {"input.chunk": 256}, seconds=20)
    untouched = [frame.sources for frame in frames_of(graph)]
    with graph.start() as run:
        frames = iter(run)
        changed = [next(frames).sources]
        for name in list(graph.blocks)[1:]:
            run.set(name, budget_ms=777)
        changed += [frame.sources for frame in frames]
    assert changed == untouched


def heard(*stretches):
    """A second of detections for each array and azimuth."""
    return [
        Sources(
            time=second + tenth / 10,
            positions=positions,
            wavelength_m=0.1,
            sources=tuple(Source(direction=tuple(direction(a, 20).tolist())) for a in azimuths),
        )
        for second, (positions, azimuths) in enumerate(stretches)
        for tenth in range(10)
    ]


def ids(frame):
    return {round(source.azimuth_deg): source.id for source in frame.sources}


@pytest.mark.parametrize("new", [ring(6, 0.05) + 1e-6, ring(6, 0.055), ring(6, 0.05)[1:]])
def test_a_corrected_geometry_keeps_the_ids(new):
    old = ring(6, 0.05)
    tracked = run_block(blocks.Track(), heard((old, [40]), (old, [40, 200]), (new, [200])))
    assert ids(tracked[-1]) == {200: 2}
    assert {source.id for source in tracked[-1].seen} == {1, 2}


def test_another_array_goes_on_counting():
    tracked = run_block(blocks.Track(), heard((ring(6, 0.05), [40]), (ring(6, 0.5), [200])))
    assert (ids(tracked[9]), ids(tracked[-1])) == ({40: 1}, {200: 2})


class Detector(Block):
    def process(self) -> Sources:
        for frame in heard(*((ring(6, 0.05), [a]) for a in (40, 200, 300))):
            yield replace(frame, time=frame.time / 2)


class Frail(blocks.Track):
    def process(self, found: Sources) -> Sources:
        if found.seq in (10, 20):
            raise ZeroDivisionError
        return super().process(found)


@pytest.mark.paced
def test_no_id_is_given_again_after_a_restart():
    graph = Graph()
    graph.add("tracks", Frail(queue_ms=60_000), graph.add("found", Detector()))
    pairs = {pair for frame in frames_of(graph, realtime=True) for pair in ids(frame).items()}
    assert len(pairs) == len({number for _, number in pairs}) == 3

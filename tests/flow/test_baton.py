"""Light blocks take turns, and none is left asleep."""

import pytest

from rtfield.flow.runtime import baton
from rtfield.flow.transport.links import Bell


@pytest.fixture
def blocks(request, monkeypatch):
    """Three light blocks' batons and bells. The first has the baton, and the others sleep."""
    monkeypatch.setattr(baton, "_STALLED_S", 60)
    bells = [Bell() for _ in range(3)]
    batons = [baton.Baton(request.node.name, bell) for bell in bells]
    for each, bell in zip(batons, bells, strict=True):
        bell.asleep = each is not batons[0]
        for _ in range(30):
            each.spent(0)
    batons[0].take()
    yield batons, bells
    for bell in bells:
        bell.close()


def test_they_are_woken_one_at_a_time_in_the_order_of_their_news(blocks):
    batons, bells = blocks
    for number in (2, 1, 2):
        bells[number].ring()
    assert [bell.asleep for bell in bells[1:]] == [True, True]
    batons[0].put_down()
    assert [bell.asleep for bell in bells[1:]] == [True, False]
    batons[2].put_down()  # which had nothing to do, and so never took it
    assert not bells[1].asleep


def test_one_that_sleeps_in_its_work_is_woken_at_once(blocks):
    batons, bells = blocks
    for _ in range(10):
        batons[1].spent(100)
    bells[1].ring()
    assert not bells[1].asleep


def test_a_holder_that_stalls_is_not_waited_for(blocks, monkeypatch):
    batons, bells = blocks
    monkeypatch.setattr(baton, "_STALLED_S", 0)
    bells[1].ring()
    batons[1].take()
    assert not bells[1].asleep

"""Edges between hosts, on loopback; and how blocks are shared among workers."""

import contextlib
import os
import socket
import threading

import numpy as np
import pytest
import zmq

from rtfield import Graph, InputError, RunError, Samples
from rtfield.flow.cluster.placement import spread
from rtfield.flow.runtime import control
from rtfield.flow.runtime.endpoints import Endpoints
from rtfield.flow.runtime.plan import Plan
from rtfield.flow.shards import sharded
from rtfield.flow.transport import inlet, links, wire
from rtfield.flow.transport.network import Clock, Network
from rtfield.flow.transport.outlet import Outlet
from tests.support.helpers import wait_for

EDGE = links.Edge("near", "far", b"1.0", "", credits=2, queue_s=60)
SECRET = Samples(data=np.frombuffer(b"a secret" * 64, np.uint8)[:, None], rate_hz=1.0)


@contextlib.contextmanager
def joined(live=True, through=lambda address: address):
    """A producer's outlet, its address, and a consumer's endpoints."""
    network, outlet = Network("127.0.0.1", *zmq.curve_keypair()), Outlet([EDGE], None)
    address, line = outlet.bind(network), f"inproc://{os.urandom(4).hex()}"
    with links.open_socket(zmq.ROUTER) as supervisor, outlet.socket:
        supervisor.bind(line)
        endpoints = Endpoints(
            Plan("far", [EDGE], [], line, live, None, None, "warn", network=network)
        )
        endpoints.open()
        order = control.Order("at", "near", address=through(address))
        supervisor.send_multipart([endpoints.plan.route, control.encode(order)])
        wait_for(lambda: (endpoints.serve(), outlet.serve(), outlet.joined)[-1])
        try:
            yield outlet, address, endpoints
        finally:
            endpoints.close()


def delivered(outlet, endpoints):
    outlet.send(SECRET, {}, lossy=True)
    wait_for(lambda: (outlet.serve(), endpoints.serve(), endpoints.inlets[0].waiting)[-1])
    endpoints.inlets[0].release(arrival := endpoints.inlets[0].waiting.popleft())
    return arrival.frame


def test_what_passes_between_hosts_cannot_be_read():
    overheard, server = [], socket.create_server(("127.0.0.1", 0))

    def copy(source, target):
        with contextlib.suppress(OSError), source:
            while data := source.recv(1 << 16):
                overheard.append(data)
                target.sendall(data)

    def relay(port):
        with server:
            ends = server.accept()[0], socket.create_connection(("127.0.0.1", port))
        threading.Thread(target=copy, args=ends, daemon=True).start()
        copy(*ends[::-1])

    def tapped(address):
        threading.Thread(target=relay, args=[int(address.split(":")[2])], daemon=True).start()
        return f"tcp://127.0.0.1:{server.getsockname()[1]}"

    with joined(through=tapped) as (outlet, _, endpoints):
        assert np.array_equal(delivered(outlet, endpoints).data, SECRET.data)
    heard = b"".join(overheard)
    assert len(heard) > SECRET.data.size
    assert b"secret" not in heard
    assert endpoints.plan.network.public not in heard


@pytest.mark.parametrize("keys", [False, True])
def test_a_peer_without_the_key_can_neither_read_nor_inject(keys):
    other = Network("127.0.0.1", *zmq.curve_keypair())
    with joined() as (outlet, address, endpoints), links.open_socket(zmq.DEALER) as stranger:
        stranger.routing_id, stranger.probe_router = EDGE.key + b" 9", 1
        (other.connect if keys else zmq.Socket.connect)(stranger, address)
        stranger.send(b"end")
        for seq in range(3):
            assert not stranger.poll(100)
            assert delivered(outlet, endpoints).seq == seq

        with links.open_socket(zmq.ROUTER) as impostor:
            port = 0 if keys else impostor.bind_to_random_port("tcp://127.0.0.1")
            false = other.bind(impostor) if keys else f"tcp://127.0.0.1:{port}"
            endpoints.inlets[0].follow(false, endpoints.plan.network)
            assert not impostor.poll(300)


def test_malformed_and_oversized_messages_are_dropped_and_counted(monkeypatch):
    monkeypatch.setattr(inlet, "MAX_FRAME_BYTES", 4096)
    junk = [b"\xc1"], [wire.pack({"signal": "end"})], [wire.pack({"sent": "now"})]
    with joined() as (outlet, _, endpoints):
        for parts in junk:
            outlet.socket.send_multipart([EDGE.key + b" 0", *parts])
        for _ in range(3):  # more than it has credits for
            outlet.send(Samples(data=np.zeros((600, 1)), rate_hz=1.0), {}, lossy=True)
        wait_for(lambda: (outlet.serve(), endpoints.serve(), endpoints.meter.rejected == 6)[-1])
        assert outlet.socket.poll(5000)
        assert delivered(outlet, endpoints).gap
        endpoints.report()
        assert (endpoints.meter.rejected, endpoints.meter.dropped) == (6, 3)


def test_a_replay_fails_if_a_frame_goes_missing():
    with joined(live=False) as (outlet, _, endpoints):
        outlet.seq += 1
        with pytest.raises(RunError, match="from 'near' were lost on the network"):
            delivered(outlet, endpoints)


def test_the_clock_goes_by_its_quickest_round_trip():
    clock = Clock()
    for asked, there, back in [(0, 0.3, 0.01), (1, 0.001, 0.001), (2, 0.01, 0.5)]:
        clock.compare(asked, 500 + asked + there, asked + there + back)
    assert clock.offset_s == pytest.approx(500)


def workers_of(graph, *workers):
    placed, chosen = spread(sharded(graph, [])[0], list(workers))
    return {name: chosen.get(block.process) for name, block in placed.blocks.items()}


@pytest.mark.parametrize("name", ["locate", "listen", "radio", "sky", "demo", "events"])
def test_a_ready_graph_uses_two_workers_and_leaves_its_ends_with_the_runner(name):
    workers = workers_of(Graph.load(name), "a", "b")
    assert (workers["input"], set(workers.values())) == (None, {None, "a", "b"})


def test_pins_hold_and_spare_their_worker_the_rest():
    graph = Graph.load("locate")
    graph.pin("pi", "input")
    graph.shards = 2
    workers = workers_of(graph, "a", "b", "pi")
    assert [name for name in workers if workers[name] == "pi"] == ["input"]
    assert (workers["fpca 1"], workers["fpca 2"]) == ("a", "b")
    with pytest.raises(InputError, match="'pi', which is not there; did you mean 'pi4'"):
        workers_of(graph, "a", "pi4")

"""Four hops in ezmsg: in one process, or with `apart` in five."""

import asyncio
import os
import socket
import sys
import time
from collections.abc import AsyncGenerator
from itertools import pairwise

import ezmsg.core as ez
import numpy as np
from stopwatch import FRAMES, RATE_HZ, WARMING, Stopwatch, stamped


class Source(ez.Unit):
    """Gives frames at a steady rate."""

    OUTPUT = ez.OutputStream(np.ndarray)

    @ez.publisher(OUTPUT)
    async def give(self) -> AsyncGenerator:
        """Each at its time."""
        watch, began = Stopwatch(), time.monotonic()
        for number in range(WARMING + FRAMES + 1):
            await asyncio.sleep(began + number / RATE_HZ - time.monotonic())
            watch.note(data := stamped(number))
            yield self.OUTPUT, data


class Relay(ez.Unit):
    """Passes them on."""

    INPUT, OUTPUT = ez.InputStream(np.ndarray), ez.OutputStream(np.ndarray)

    async def initialize(self) -> None:
        """Nothing is noted yet."""
        self.watch = Stopwatch()

    @ez.subscriber(INPUT)
    @ez.publisher(OUTPUT)
    async def relay(self, data: np.ndarray) -> AsyncGenerator:
        """The same array."""
        self.watch.note(data)
        yield self.OUTPUT, data


class Sink(ez.Unit):
    """Ends the run at the last."""

    INPUT = ez.InputStream(np.ndarray)

    async def initialize(self) -> None:
        """Nothing is noted yet."""
        self.watch = Stopwatch()

    @ez.subscriber(INPUT)
    async def take(self, data: np.ndarray) -> None:
        """Note it."""
        if self.watch.note(data):
            raise ez.NormalTermination


if __name__ == "__main__":
    from ezmsg.core.graphserver import GraphServer

    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = probe.getsockname()
    os.environ["EZMSG_GRAPHSERVER_ADDR"] = "{}:{}".format(*address)
    (server := GraphServer()).start(address)
    units = [Source(), Relay(), Relay(), Relay(), Sink()]
    ez.run(
        components={f"UNIT{number}": unit for number, unit in enumerate(units)},
        connections=[(first.OUTPUT, second.INPUT) for first, second in pairwise(units)],
        process_components=units if "apart" in sys.argv else None,
        graph_address=address,
    )
    server.stop()

"""A running graph, as its caller sees it."""

import contextlib
import copy
import math
import os
import queue
import sys
import threading
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Sequence
from functools import partial
from types import TracebackType
from typing import Any, Literal, Protocol, Self

import zmq
from threadpoolctl import threadpool_limits

from ..errors import NEEDS_WSL, InputError, RunError
from .block import Block, plain
from .blueprint import Blueprint, named
from .cluster.dask_client import Cluster
from .cluster.placement import spread
from .cluster.supervisor import ClusterSupervisor
from .file_clashes import refuse_clashes
from .frames.base import Frame
from .runtime import collector, control
from .runtime.plan import Addresses, plan
from .runtime.supervisor import Member, Supervisor
from .runtime.worker import MARKER
from .shards import sharded
from .stepping.budget import Latencies
from .summary import Summary
from .transport.links import open_socket


class Observer(Protocol):
    """Watches a run, as the live page does. Live, it misses the frames that it is too slow for."""

    def wants(self, graph: Blueprint) -> Iterable[str]:
        """The blocks whose frames it is to see."""

    def follow(self, run: "Run") -> None:
        """Called once, when the run has started."""

    def see(self, block: str, frame: Frame) -> None:
        """Take a frame, in a thread of the run's."""


class _Tap(Block):
    """Hands frames to a function of the caller's process."""

    def handing_to(self, take: Callable[[Frame], None]) -> Self:
        self._take = take
        return self

    def process(self, frame: Frame) -> None:
        self._take(frame)


class Run:
    """Made by `Graph.start`. Leaving its `with` block ends the stream and waits for every block.

    Iterate over it for the outputs' frames; in a coroutine, use `async with` and `async for`.
    If a block fails, what was already made is still delivered, and then
    `InputError` or `RunError` is raised.
    """

    def __init__(
        self,
        graph: Blueprint,
        outputs: Sequence[str],
        realtime: bool,
        duration_s: float | None,
        observer: Observer | None = None,
        scheduler: str | None = None,
    ) -> None:
        if sys.platform in ("win32", "cygwin"):
            raise InputError(NEEDS_WSL)
        if MARKER in os.environ:
            raise InputError(
                'it starts a graph on import; put that under if __name__ == "__main__":'
            )
        if duration_s is not None and not duration_s > 0:
            raise InputError(f"the duration must be above 0 seconds, not {duration_s}")
        duration_s = None if duration_s == math.inf else duration_s
        self._frames: queue.SimpleQueue[Frame | None] = queue.SimpleQueue()
        self._wakers: set[Callable[[], None]] = set()  # one for each `async for`
        self._room, self._lent = threading.Semaphore(2), threading.Semaphore(0)
        graph.check()
        refuse_clashes((placed.block for placed in graph.blocks.values()), graph._read_from)
        outputs = [outputs] if isinstance(outputs, str) else outputs
        seen = list(observer.wants(graph)) if observer else []
        self.graph, copies = sharded(graph, [*outputs, *seen])
        """The graph as it runs, with a copy of each split block for every shard."""
        self._names, whole = list(self.graph.blocks), copy.copy(self.graph)
        whole.blocks = dict(whole.blocks)
        self._taps = []
        for name in outputs:
            named(whole, name)
            tap = _Tap().handing_to(self._deliver)
            self._taps.append(whole.add(f"{name[:50]} output", tap, name))
        self._unseen = [
            whole.add(f"{name[:50]} view", _Tap().handing_to(partial(observer.see, name)), name)
            for observer in filter(None, [observer])
            for name in seen
        ]
        whole.check()
        self.live = realtime or any(placed.block.live for placed in whole.blocks.values())
        """Whether frames come at their own pace, and may be dropped."""
        with contextlib.ExitStack() as undo:
            self._addresses = undo.enter_context(contextlib.closing(Addresses()))
            if scheduler is None:
                plans = plan(whole, self._addresses, self.live, duration_s, None)
                self._supervisor = Supervisor(whole, plans, self._addresses)
            else:
                pins = filter(None, (placed.worker for placed in whole.blocks.values()))
                cluster = undo.enter_context(contextlib.closing(Cluster(scheduler, pins)))
                whole, workers = spread(whole, cluster.workers)
                plans = plan(whole, self._addresses, self.live, duration_s, cluster.network)
                self._supervisor = ClusterSupervisor(
                    whole, plans, self._addresses, cluster, workers
                )
            undo.pop_all()
        self._supervisor.copies = copies
        for name in self._unseen:
            plans[name].graph_budget_ms = None
        for name in self._taps + self._unseen:
            self._supervisor.members[name].watched = False
        self._ended = self._raised = False
        self._thread = threading.Thread(target=self._supervise, name="supervisor", daemon=True)
        self._thread.start()
        if observer:
            observer.follow(self)

    def _deliver(self, frame: Frame) -> None:
        self._room.acquire()
        self._frames.put(frame)
        self._wake()

    def _wake(self) -> None:
        for wake in self._wakers.copy():
            wake()

    def _supervise(self) -> None:
        try:
            with _one_blas_thread:
                self._supervisor.supervise()
        finally:
            self._addresses.close()
            self._frames.put(None)
            self._wake()

    def __iter__(self) -> Iterator[Frame]:
        yield from self._drain()
        self._raise()

    async def __aiter__(self) -> AsyncIterator[Frame]:
        import asyncio  # only a caller that has loaded it comes here

        loop, came = asyncio.get_running_loop(), asyncio.Event()

        def wake() -> None:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(came.set)

        self._wakers.add(wake)
        came.set()
        try:
            while not self._ended:
                await came.wait()
                came.clear()
                for frame in self._drain(0):
                    yield frame
                    await asyncio.sleep(0)  # a replay always has a frame, and would starve others
        finally:
            self._wakers.discard(wake)
        self._raise()

    def ready(self, timeout_s: float = 0.0) -> list[Frame]:
        """Return the outputs' frames, collecting until none has come for `timeout_s` seconds."""
        frames = list(self._drain(timeout_s))
        if self._ended and not frames:
            self._raise()
        return frames

    def _raise(self) -> None:
        if self._supervisor.error:
            self._raised = True
            raise self._supervisor.error

    def _drain(self, timeout_s: float | None = None) -> Iterator[Frame]:
        while not self._ended:
            try:  # short waits, since a Ctrl-C delivered to another thread would not end this one
                frame = self._frames.get(timeout=0.2 if timeout_s is None else timeout_s)
            except queue.Empty:
                if timeout_s is None:
                    continue
                return
            if not self._lent.acquire(blocking=False):
                self._room.release()
            if frame is None:
                self._ended = True
                self._wake()  # the other readers, which will find no more
            else:
                yield frame

    def wait(self) -> Summary:
        """Wait for the run to end, discarding unread output, and return its summary."""
        for _ in self:
            pass
        return self.summary

    def stop(self) -> None:
        """End the stream, and let frames in flight finish. A second call aborts those too."""
        self._supervisor.wish = "abort" if self._supervisor.wish else "stop"

    def set(self, block: str, **settings: Any) -> None:
        """Change the settings of the running `block`. Raises `InputError` if it refuses them."""

        def waiting() -> bool:
            # The caller reads no output while it waits here, which would stall a replay before
            # the block sees the change. So let more output queue.
            for semaphore in (self._room, self._lent):
                semaphore.release(16)
            return self._thread.is_alive()

        change(self._addresses.of("control", local=True), block, settings, waiting)

    @property
    def state(self) -> Literal["starting", "running", "ended", "failed"]:
        """The run's stage. It is "starting" until every block is ready."""
        if not self._thread.is_alive():
            return "failed" if self._supervisor.error else "ended"
        return "running" if self._supervisor.opened else "starting"

    def settings(self, block: str) -> dict[str, Any]:
        """A block's settings as they now are."""
        return dict(self._member(block).settings)

    def gauges(self, block: str) -> dict[str, Any]:
        """What a block's `gauges` last gave."""
        return self._member(block).meter.gauges

    def _member(self, block: str) -> Member:
        """The supervisor's record of a block; for a sharded block, of its first copy."""
        name = self._supervisor.copies.get(block, [block])[0]
        named(self.graph, name)
        return self._supervisor.members[name]

    def _counted(self) -> dict[str, Member]:
        return {n: m for n, m in self._supervisor.members.items() if n not in self._unseen}

    def _ages(self) -> Latencies:
        """The histogram of latencies from capture to the outputs."""
        members = self._counted()
        return Latencies.of_all(members[name].meter.age for name in self._taps or members)

    def _lost_samples(self) -> int:
        """The most that any block has missed. What was upsampled counts at its source's rate."""
        meters = {name: member.meter for name, member in self._counted().items()}
        sources = (meters[n] for n, placed in self.graph.blocks.items() if not placed.inputs)
        top_hz = max((m.rate_hz for m in sources if m.next_sample is not None), default=math.inf)
        return max(int(m.lost_samples * min(top_hz / m.rate_hz, 1)) for m in meters.values())

    @property
    def summary(self) -> Summary:
        """The run so far; at most a quarter of a second old."""
        members, ages = self._counted(), self._ages()
        meters = [member.meter for member in members.values()]
        return Summary(
            signal_seconds=round(max(meter.signal_seconds for meter in meters), 6),
            total_seconds=max((m.total_seconds for m in meters if m.total_seconds), default=None),
            lost_samples=self._lost_samples(),
            latency_ms={
                "p50": ages.quantile(0.5),
                "p99": ages.quantile(0.99),
                "max": ages.quantile(1),
            },
            budget_ms=self.graph.budget_ms,
            overruns=sum(meter.late for meter in meters),
            warnings=list(self._supervisor.warnings.copy()),
            blocks={
                name: members[name].meter.summary(
                    members[name].settings["budget_ms"], members[name].worker
                )
                for name in self._names + [tap for tap in self._taps if members[tap].meter.dropped]
            },
            complete=not (self._supervisor.error or self._supervisor.wish == "abort")
            and all(m.complete and not (m.lost_samples or m.dropped) for m in meters),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self._supervisor.wish = self._supervisor.wish or "stop"
        while not self._ended:
            try:
                for _ in self._drain():
                    pass
            except KeyboardInterrupt:
                self.stop()
        self._thread.join()
        if self._supervisor.error and not self._raised and error is None:
            raise self._supervisor.error

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        import asyncio

        await asyncio.to_thread(self.__exit__, kind, error, trace)


def change(address: str, block: str, settings: dict[str, Any], alive: Callable[[], bool]) -> None:
    """Ask the supervisor at `address` to change a block, for as long as `alive()` holds."""
    with open_socket(zmq.DEALER) as socket:
        socket.connect(address)
        try:
            socket.send(control.encode(control.Change(block, plain(settings))))
        except (OverflowError, TypeError, UnicodeError) as error:
            raise InputError(f"cannot change block {block!r}: {error}") from None
        while not socket.poll(100):
            if not alive():
                raise RunError(f"the run ended before {block!r} could be changed")
        answer = control.decode(socket.recv())
        if isinstance(answer, control.Answer) and (refusal := answer.refusal):
            raise InputError(f"cannot change block {block!r}: {refusal}")


class _OneBlasThread:
    """Holds BLAS to one thread while any run is active.

    Blocks already run in parallel, and idle BLAS threads spin on their cores.
    """

    def __init__(self) -> None:
        self._lock, self._runs = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._runs:
                self._limits = threadpool_limits(1)
            self._runs += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._runs -= 1
            if not self._runs:
                self._limits.restore_original_limits()
                collector.thaw()


_one_blas_thread = _OneBlasThread()

"""Running a block that has inputs."""

from rtfield._types import is_ours

from ..block import Block, ports_of
from ..stepping.align import Aligner
from ..stepping.peers import aligner_for
from ..transport.links import Arrival
from . import control
from .node import Node
from .plan import Plan


class BlockNode(Node):
    """Feeds a block its inputs, and passes on what it makes."""

    def __init__(self, plan: Plan, block: Block) -> None:
        super().__init__(plan, block)
        self._aligner: Aligner | None = None
        self._held: Arrival | None = None  # the frame in work, whose credit is still to be returned
        self.endpoints.bell.next_need = self._next_need

    def _next_need(self, time: float) -> float:
        stepper = self.stepper
        # A user's subclass may act on every frame, so the inherited answer is not trusted.
        if stepper.prepared and is_ours(type(stepper.block)):
            return stepper.block._next_need(time, self.endpoints.outlet.next_need)
        return time

    @property
    def _over(self) -> bool:
        return self._aligner is not None and self._aligner.exhausted

    def _renew(self) -> None:
        governor = self.stepper.governor
        super()._renew()
        self.stepper.governor = governor
        self._release()

    def _release(self) -> None:
        if self._held is not None:
            self.endpoints.inlets[0].release(self._held)
            self._held = None

    async def _work(self) -> None:
        endpoints, stepper = self.endpoints, self.stepper
        aligner = self._aligner or aligner_for(self.block, endpoints.inlets, self.plan.live)
        self._aligner = aligner
        await endpoints.until(lambda: endpoints.outlet.joined)
        if self.plan.live and self.plan.resume is None and endpoints.phase != "ready":
            await self._rehearse(aligner)
        endpoints.phase = "ready"
        endpoints.report()
        while True:
            if endpoints.changes or endpoints.fed_back or "late" in endpoints.orders:
                self._attend()
            inputs = aligner.take()
            if aligner.unmatched:
                self.meter.dropped += aligner.unmatched
                if self.plan.live and ports_of(type(self.block)).rest:
                    endpoints.warn("an input came too late, and is dropped; see deadline_s")
                stepper.skipped, aligner.unmatched = True, 0
            if inputs:
                self._held = inputs[0]
                for made in stepper.step(inputs, endpoints.bell.kept_until):
                    if made is None:
                        endpoints.beat()
                    else:
                        await self._send(*made)
                self._release()
                endpoints.beat()
            elif aligner.exhausted:
                return
            else:
                await endpoints.wait(aligner.patience_s)

    def _attend(self) -> None:
        """Apply new settings and feedback, and degrade if the graph is over its budget."""
        endpoints = self.endpoints
        while endpoints.changes:
            change = endpoints.changes.popleft()
            endpoints.tell(control.Answer(self.stepper.change(change.settings), change.asker))
        self._feed_back()
        if "late" in endpoints.orders:
            endpoints.orders.discard("late")
            self.stepper.governor.press(self._around.clock())

    async def _rehearse(self, aligner: Aligner) -> None:
        """Warm the block up on a source's made-up frames, and then reset it."""
        endpoints, ports = self.endpoints, ports_of(type(self.block))
        lead, in_step = endpoints.inlets[0], self.block.in_step
        alone = not ports.rest and all(port in ports.sequences for port in list(ports.inputs)[1:])
        while True:
            while inputs := (
                aligner.take() if in_step else alone and lead.waiting and [lead.waiting.popleft()]
            ):
                self._held = inputs[0]
                for made in self.stepper.rehearse(inputs):
                    await self._send(*made, rehearsal=True)
                self._release()
            if not in_step:
                aligner.discard()
            if all(inlet.rehearsed or inlet.ended for inlet in endpoints.inlets):
                break
            await endpoints.wait()
        aligner.discard()
        self.stepper.forget_rehearsal()
        endpoints.outlet.end_rehearsal()

    async def _finish(self) -> None:
        for made in self.stepper.finish():
            if made is None:
                self.endpoints.beat()
            else:
                await self._send(*made)

"""Frames that another graph publishes."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

from rtfield.flow import Block, Frame, setting
from rtfield.flow.transport import wire
from rtfield.flow.transport.publisher import Subscriber

_POLL_S = 0.05
"""The longest wait for a message before control returns to the run."""
_SILENCE_S = 5.0
"""If no first message has come after this long, the user is warned."""


class Subscribe(Block):
    """Take any frames from a `publish` block, until its stream ends."""

    address: str = setting("tcp://127.0.0.1:5556", "where they are published")
    live: bool = setting(
        False, "whether slow blocks lose frames; if not, the publisher's queue takes the strain"
    )

    _subscriber = None

    def start(self) -> None:
        """Connect. The publisher may come later."""
        self._subscriber = Subscriber(self.address)

    def process(self) -> Iterator[Frame | None]:
        """The frames as they come. One that follows a missed message has `gap` set."""
        assert self._subscriber is not None
        subscriber, doubt_at, gap = self._subscriber, time.monotonic() + _SILENCE_S, False
        while not subscriber.ended:
            try:
                frame = subscriber.receive(_POLL_S)
            except wire.WireError as error:
                frame, gap = None, True
                self.warn_of_loss(f"a message was left out: {error}")
            # In a live run, messages sent before the first one received are no loss.
            if subscriber.missed and not (self.live and doubt_at < math.inf):
                gap = True
                self.warn_of_loss(f"{subscriber.missed:,} messages from {self.address} were missed")
            if subscriber.deserted:
                gap = True
                self.warn_of_loss(f"the publisher at {self.address} left before its stream's end")
                if not self.live:
                    return
            if frame is not None:
                # `captured` is on the publisher's clock, so it would give a false latency.
                frame, gap = replace(frame, captured=0.0, gap=gap or frame.gap), False
                doubt_at = math.inf
            elif time.monotonic() > doubt_at:
                self.warn(f"nothing has come from {self.address} yet; does a graph publish there?")
            yield frame

    def close(self) -> None:
        """Disconnect."""
        if self._subscriber is not None:
            self._subscriber.close()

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
_GRACE = 3
"""A publisher that is starting, or slow, is allowed this many times the usual silence."""


class Subscribe(Block):
    """Take any frames from a `publish` block, until its stream ends."""

    address: str = setting("tcp://127.0.0.1:5556", "where they are published")
    live: bool = setting(
        False, "whether slow blocks lose frames; if not, the publisher's queue takes the strain"
    )
    give_up_s: float | None = setting(
        None, "end after a silence this long, or 3 times as long before the first frame", above=0
    )

    _subscriber = None

    def start(self) -> None:
        """Connect. The publisher may come later."""
        self._subscriber = Subscriber(self.address)

    def process(self) -> Iterator[Frame | None]:
        """The frames as they come. One that follows a missed message has `gap` set."""
        assert self._subscriber is not None
        subscriber, doubt_at, gap = self._subscriber, time.monotonic() + _SILENCE_S, False
        heard, patience_s = time.monotonic(), _GRACE * (self.give_up_s or math.inf)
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
                patience_s = max(self.give_up_s or math.inf, _GRACE * getattr(frame, "span_s", 0))
            elif time.monotonic() > heard + patience_s:
                self.warn_of_loss(
                    f"{self.address} was silent for {patience_s:g} s, and is given up"
                )
                return
            elif time.monotonic() > doubt_at:
                self.warn(f"nothing has come from {self.address} yet; does a graph publish there?")
            yield frame
            heard = heard if frame is None else time.monotonic()  # consumers may have held it up

    def close(self) -> None:
        """Disconnect."""
        if self._subscriber is not None:
            self._subscriber.close()

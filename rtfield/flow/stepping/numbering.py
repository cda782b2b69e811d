"""Following the sample numbers of the frames that a block gives."""

from ..frames.base import Frame
from ..frames.samples import Samples

_CURE = (
    "`start` is the number of a frame's first sample at that frame's own rate, so it must be the "
    "last frame's `start` plus its length"
)


class Numbering:
    """Finds the jumps in a block's output, and those that its input does not account for."""

    def __init__(self) -> None:
        self._rate_hz, self._next, self._lost = 0.0, 0, 0
        self.skipped = False
        """Whether the block has given nothing for some input since its last frame."""

    def follow(self, frame: Samples, cause: Frame | None, lost: int) -> tuple[int, str]:
        """The samples since the last frame, negative if they overlap; and what is wrong with that.

        `cause` is the input in hand, or `None` for a source, which may skip what it has lost.
        `lost` is the number of samples that the input has lacked so far.
        """
        jump = frame.start - self._next if frame.rate_hz == self._rate_hz else 0
        self._rate_hz, self._next = frame.rate_hz, frame.start + len(frame.data)
        skipped, self.skipped = self.skipped, not len(frame.data)
        if jump < 0:
            return jump, f"the `start` of its frames goes back, so that they overlap; {_CURE}"
        if not jump or not isinstance(cause, Samples):
            return jump, ""
        explained, self._lost = skipped or lost > self._lost, lost
        copied = frame.start == cause.start
        if frame.rate_hz == cause.rate_hz:
            wrong = copied and not explained  # a block that sets its own `start` is a gate
        else:
            wrong = copied or not explained
        return jump, wrong * (
            "the `start` of its frames skips samples that its input does not lack, and they count "
            f"as lost; {_CURE}"
        )

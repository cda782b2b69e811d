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

    def jump(self, frame: Samples) -> int:
        """The samples between the last frame and this one; negative if they overlap."""
        jump = frame.start - self._next if frame.rate_hz == self._rate_hz else 0
        self._rate_hz, self._next = frame.rate_hz, frame.start + len(frame.data)
        return jump

    def complaint(self, jump: int, cause: Frame | None, lost: int) -> str:
        """What is wrong with a `jump`, if anything.

        `cause` is the input in hand, or `None` for a source, which may skip what it has lost.
        `lost` is the number of samples that the input has lacked so far.
        """
        skipped, self.skipped = self.skipped, False
        if jump < 0:
            return f"the `start` of its frames goes back, so that they overlap; {_CURE}"
        if not jump:
            return ""
        lacked, self._lost = lost > self._lost, lost
        if skipped or lacked or not isinstance(cause, Samples):
            return ""
        return (
            "the `start` of its frames skips samples that its input does not lack, and they count "
            f"as lost; {_CURE}"
        )

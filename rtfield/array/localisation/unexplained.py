"""How much of the coherent energy a list of sources leaves."""

from dataclasses import dataclass

MUCH_UNEXPLAINED = 0.4
"""The unexplained share that draws a warning. Noises in a live room leave up to about a third."""
MUCH_ON_AIR = 0.12
"""The same for a radio. Phase errors of 20° rms leave about this much. It must be low, because with
five antennas some bearing fits three quarters of any wavefront."""
SOME_UNEXPLAINED = 0.25
"""Above this share, a cause is looked for. Talkers in a live room leave up to this much."""


@dataclass(frozen=True)
class Balance:
    """The `coherent` power at a sensor, and the part of it that is `left` unexplained."""

    coherent: float = 0.0
    left: float = 0.0

    def __add__(self, other: "Balance") -> "Balance":
        return Balance(self.coherent + other.coherent, self.left + other.left)

    def __mul__(self, factor: float) -> "Balance":
        return Balance(self.coherent * factor, self.left * factor)

    @property
    def unexplained(self) -> float:
        """The share left, from 0 to 1."""
        return min(max(self.left / self.coherent, 0.0), 1.0) if self.coherent > 0 else 0.0

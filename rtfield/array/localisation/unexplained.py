"""How much of the coherent energy a list of sources leaves."""

from dataclasses import dataclass

MUCH_UNEXPLAINED = 0.4
"""The share that draws a warning. Noises in a live room leave up to about a third."""
MUCH_ON_AIR = 0.12
"""The same for a radio. Phase errors of 20° rms leave about this; but five antennas fit three
quarters of any wavefront with some bearing."""
SOME_UNEXPLAINED = 0.25
"""The share whose cause is looked for. Talkers in a live room leave up to this."""


@dataclass(frozen=True)
class Balance:
    """The `coherent` power at a sensor, and what of it the sources have `left`."""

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

"""Keeping faulty sensors out of the chain."""

from collections import defaultdict

import numpy as np

from rtfield import array
from rtfield.flow import Block, Samples


class Health(Block):
    """Name dead, clipping and non-finite channels, leave them out, and take them back."""

    rehearses = True

    def prepare(self, samples: Samples) -> None:
        """Every sensor starts out sound."""
        self._health = array.SensorHealth(samples.data.shape[1], samples.rate_hz)
        self._numbers = samples.channels or range(samples.data.shape[1])

    def process(self, samples: Samples) -> Samples:
        """The samples, with zeros for what is left out."""
        health, replaced = self._health, self._health.replaced.copy()
        data, changes = health.update(samples.data)
        news: dict[tuple[str, str, str], list[int]] = defaultdict(list)
        for sensor in np.flatnonzero(health.replaced - replaced):
            if health.faults[sensor] != "not finite":
                news["has", "have", "values that are not finite; they count as zeros"].append(
                    self._numbers[sensor]
                )
        for change in changes:
            outcome = "left out" if change.left_out else "kept, as too few others are sound"
            state = f"{change.fault}, and {outcome}" if change.fault else "sound again, and in use"
            news["is", "are", state].append(self._numbers[change.sensor])
        for (one, many, state), numbers in news.items():
            listed = ", ".join(map(str, numbers))
            self.warn(
                f"channels {listed} {many} {state}"
                if numbers[1:]
                else f"channel {listed} {one} {state}"
            )
        return samples.with_data(data)

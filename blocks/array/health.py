"""Keeping faulty sensors out of the chain."""

import itertools
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from rtfield import array
from rtfield.array.model.twins import Twins
from rtfield.array.responses.plain_data import array_of
from rtfield.flow import Block, Samples


class Health(Block):
    """Name dead, clipping and non-finite channels, leave them out, and take them back."""

    rehearses = True

    def start(self) -> None:
        """Begin with no samples seen."""
        self._latest: Samples | None = None

    def prepare(self, samples: Samples) -> None:
        """Start monitoring, with every sensor taken to be healthy."""
        encoded = samples.model is not None and array.Layout(array_of(samples))._encoded
        self._health = array.SensorHealth(samples.data.shape[1], samples.rate_hz, encoded=encoded)
        self._twins = None if encoded else Twins()  # encoded channels may rightly be equal
        self._numbers = samples.channels or range(samples.data.shape[1])
        self._latest = None
        self._absent: set[int] = set()

    def _next_need(self, time: float, onward: Callable[[float], float]) -> float:
        return onward(time)

    def gauges(self) -> dict[str, Any]:
        """Each channel's latest level in dB of full scale, and its fault."""
        if self._latest is None:
            return {}
        recent = self._latest.data[-4096:]
        with np.errstate(all="ignore"):
            power = np.nan_to_num(np.var(recent, axis=0), posinf=0)
        return {
            "channels": list(self._numbers),
            "levels_db": (10 * np.log10(power.astype(float) + 1e-20)).round(1),
            "faults": [fault or "" for fault in self._health.faults],
        }

    def process(self, samples: Samples) -> Samples | list[Samples]:
        """Zero faulty channels and list them in `absent`; split the frame where that changes."""
        self._latest = samples if len(samples.data) else self._latest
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
        for group in self._twins.update(data) if self._twins else ():
            self.warn(
                f"channels {', '.join(str(self._numbers[sensor]) for sensor in group)} carry the "
                "very same samples, as only copies or a simulation without noise do; copies spoil "
                "the directions, so check the routing, or --channels"
            )
        for (one, many, state), numbers in news.items():
            listed = ", ".join(map(str, numbers))
            self.warn(
                f"channels {listed} {many} {state}"
                if numbers[1:]
                else f"channel {listed} {one} {state}"
            )
        cuts = sorted({0, len(data), *(change.at for change in changes)})
        pieces = []
        for start, stop in itertools.pairwise(cuts * (1 + (not len(data)))):
            values = {"data": data[start:stop], "start": samples.start + start}
            if samples.reference is not None:
                values["reference"] = samples.reference[start:stop]
            pieces.append(samples.following(samples, absent=tuple(sorted(self._absent)), **values))
            for change in (change for change in changes if change.at == stop):
                (self._absent.add if change.left_out else self._absent.discard)(change.sensor)
        return pieces if pieces[1:] else pieces[0]

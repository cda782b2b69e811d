"""Blocks that choose among a stream's channels, or join those of several."""

import logging
import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from rtfield.errors import InputError
from rtfield.flow import REQUIRED, Block, Samples, Waveforms, setting

from ._stretches import SampleBlock, has_passing_columns

_log = logging.getLogger("rtfield")

_STOPPING_S = 1.0
"""How far apart the inputs of a live run may end when it is stopped, with nothing lost."""


class Select(SampleBlock):
    """Keep some channels, in any order, with their positions."""

    channels: list[int] = setting(REQUIRED, "columns of its input, counted from 0", least=0)

    def prepare(self, samples: Samples) -> None:
        """Describe the sensors that are kept."""
        if not self.channels or len({*self.channels}) < len(self.channels):
            raise InputError(f"channels must name each channel once, not {self.channels}")
        self._fixed: dict[str, Any] = {}
        if isinstance(samples, Waveforms):  # its columns are not sensors
            return
        self._check(samples)
        numbers = samples.channels or tuple(range(samples.data.shape[1]))
        whole = samples.all_channels or (numbers if len(self.channels) < len(numbers) else None)
        self._fixed = {"channels": _taken(numbers, self.channels), "all_channels": whole}
        for name in ("positions", "model_values"):
            if (rows := getattr(samples, name)) is not None:
                self._fixed[name] = rows[self.channels]

    def process(self, samples: Samples) -> Samples:
        """The chosen columns. Of separated sources, those that there are by now."""
        if not has_passing_columns(samples):
            self._check(samples)
        kept = [column for column in self.channels if column < samples.data.shape[1]]
        values = self._fixed | {
            "data": samples.data[:, kept],
            "absent": tuple(n for n, old in enumerate(kept) if old in samples.absent),
        }
        if isinstance(samples, Waveforms):
            centres_hz = samples.centres_hz and _taken(samples.centres_hz, kept)
            values |= {"ids": _taken(samples.ids, kept), "centres_hz": centres_hz}
        return samples.following(samples, **values)

    def _check(self, samples: Samples) -> None:
        if max(self.channels) >= (count := samples.data.shape[1]):
            raise InputError(
                f"its input has {count} channels, counted from 0, and none is number "
                f"{max(self.channels)}"
            )


def _taken(values: Sequence[Any], columns: list[int]) -> tuple[Any, ...]:
    return tuple(values[column] for column in columns)


class Merge(Block):
    """Join the channels of streams of one rate, sample by sample. A gap in one is a gap in all."""

    origins_m: list[tuple[float, float, float]] | None = setting(
        None, "what is added to each input's positions, to put them in one frame"
    )

    rehearses = True
    deadline_s = math.inf  # devices open at different times, and a late one loses nothing

    def start(self) -> None:
        """Nothing has been left out."""
        self._begun = False
        self._lacking: tuple[list[int], float] = ([], 0.0)

    def prepare(self, *streams: Samples | None) -> None:
        """Describe the joint array, once every input has been seen."""
        if not all(streams):
            return
        parts = [*filter(None, streams)]
        for name in ("carrier_hz", "speed", "heading_deg"):
            if len(values := {getattr(part, name) for part in parts}) > 1:
                listed = " and ".join(sorted(map(str, values)))
                raise InputError(f"its inputs must have one {name}, not {listed}")
        if self.origins_m is not None and len(self.origins_m) != len(parts):
            raise InputError(f"it has {len(parts)} inputs, but {len(self.origins_m)} origins_m")
        self._fixed: dict[str, Any] = dict.fromkeys(
            ("channels", "all_channels", "model", "model_values", "echo_left")
        )
        self._fixed["positions"] = self._positions(parts)

    def _positions(self, parts: list[Samples]) -> Any:
        if any(part.positions is None for part in parts):
            return None
        if any(part.model for part in parts):
            self.warn("array models cannot be joined, so the merged samples have no positions")
            return None
        origins = self.origins_m or [(0.0, 0.0, 0.0)] * len(parts)
        joint = np.vstack([p.need_positions() + at for p, at in zip(parts, origins, strict=True)])
        if len(np.unique(joint, axis=0)) < len(joint):
            self.warn("some sensors are in one place; set origins_m to say where each array is")
        return joint

    def process(self, *streams: Samples | None) -> Samples | None:
        """The span that all inputs have; nothing if one lacks it."""
        parts = [*filter(None, streams)]
        if len(parts) < len(streams):
            lacking = [number for number, each in enumerate(streams, 1) if each is None]
            self._lacking = lacking, self._lacking[1] + parts[0].seconds
            return None
        if not self._begun:
            self._check_starts(parts)
        self._begun, self._lacking = True, ([], 0.0)
        firsts = accumulate((part.data.shape[1] for part in parts), initial=0)
        played = [part.reference for part in parts if part.reference is not None]
        return Samples.following(
            parts[0],
            data=np.hstack([part.data for part in parts]),
            absent=tuple(at + n for at, p in zip(firsts, parts, strict=False) for n in p.absent),
            reference=np.hstack(played) if played else None,
            **self._fixed,
        )

    def _check_starts(self, parts: list[Samples]) -> None:
        if self._lacking[1]:
            self._note_left_out("begins")
        epochs_s = [part.epoch_s for part in parts if part.epoch_s is not None]
        if epochs_s and (apart_s := max(epochs_s) - min(epochs_s)) * parts[0].rate_hz > 1:
            self.warn(
                f"its inputs began {apart_s:.3g} s apart, and are joined as if at once; "
                "unless they share a clock and a start, do not locate across them"
            )

    def finish(self) -> None:
        """Say so if an input ended before the others."""
        if self._lacking[1] > _STOPPING_S * self.paced:
            self._note_left_out("ends")
        elif self._lacking[1]:
            _log.info(
                "the inputs stopped %.3g s apart; the merge ends with the first", self._lacking[1]
            )

    def _note_left_out(self, verb: str) -> None:
        numbers, seconds = self._lacking
        self.warn_of_loss(
            f"input {', '.join(map(str, numbers))} {verb} {seconds:.3g} s apart from the others, "
            "and that much of them is left out"
        )

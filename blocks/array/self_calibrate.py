"""Correcting covariances for the sensors' errors, which are learned from them."""

from collections.abc import Callable, Iterator

import numpy as np

from rtfield import array
from rtfield.array import defaults
from rtfield.array.localisation.gains.learner import GainLearner
from rtfield.array.localisation.gains.search import (
    FEWEST_NARROW_SOURCES,
    FEWEST_SENSORS,
    MOST_SENSORS,
    GainSearch,
)
from rtfield.errors import InputError
from rtfield.flow import Block, Covariances, setting
from rtfield.flow.frames.spectra import Correction

from ._frames import covariance_of, view_of
from .fpca import GRID_HELP

_PREVIEW_S = 8.0
"""In a replay, this much is learned from before any is passed on. It is stretched by the tempo."""
_MOST_PREVIEW_VALUES = 1 << 22
"""Or this many of the spectra's values, if that is less: their samples wait too, for `separate`."""
_SCALE_STEP = 0.03
"""The least change of scale that is passed on, since the blocks that follow then set up afresh."""


class SelfCalibrate(Block):
    """Learn each channel's gain, sign, phase and delay, and the array's size, from the sources."""

    grid: str | None = setting(None, GRID_HELP)

    rehearses = True
    longest_step_s = 120.0

    def start(self) -> None:
        """Nothing is learned or held yet."""
        self._held: list[Covariances] = []
        self._ready: list[Covariances] = []
        self._learner: GainLearner | None = None
        self._previewed, self._told = 1.0 * self.paced, ""

    def prepare(self, look: Covariances) -> None:
        """Start learning afresh, since errors may differ in other bands."""
        self._ready += self._release()
        sensors, top_hz = look.data.shape[2], float(look.frequencies_hz.max())
        if not FEWEST_SENSORS <= sensors <= MOST_SENSORS:
            raise InputError(
                f"self-calibration takes {FEWEST_SENSORS} to {MOST_SENSORS} sensors, not "
                f"{sensors}; `rtfield calibrate` takes any number, with a source in a known place"
            )
        if look.model is not None:
            raise InputError(
                "self-calibration assumes free field, and this array has a model; use `rtfield "
                "calibrate`, or pass --model free-field"
            )
        steering, grid = view_of(look, self.grid)
        domain = array.Domain.of(steering.layout, grid.layer(), float(steering.wavelengths.min()))
        search = GainSearch(steering, domain, look.frequencies_hz, look.leakage)
        self._learner = GainLearner(search, sensors, top_hz, aside=self.paced)
        self._tempo = defaults.tempo(look.window_s, look.snapshots) if look.leakage > 1 else 1.0
        self._frequencies_hz = look.frequencies_hz
        self._correction = Correction(
            gains=(1.0,) * sensors, phases_rad=(0.0,) * sensors, delays_s=(0.0,) * sensors
        )
        self._factors = np.ones((len(look.frequencies_hz), sensors), np.complex64)

    def _next_need(self, time: float, onward: Callable[[float], float]) -> float:
        return onward(time)

    def process(self, look: Covariances) -> Iterator[Covariances]:
        """Yield the look, corrected. A replay's first looks wait for the first correction."""
        assert self._learner is not None
        ready, self._ready = self._ready, []
        yield from ready
        seconds = look.seconds / (self._tempo if look.leakage > 1 else look.window_s)
        snapshots = look.snapshots * min(look.seconds / look.window_s, 1)
        self._learner.add(covariance_of(look), snapshots, seconds)
        if self._previewed < 1:
            self._held.append(look)
            values = max(look.data.size, snapshots * self._factors.size * (look.leakage > 1))
            self._previewed += max(seconds / _PREVIEW_S, values / _MOST_PREVIEW_VALUES)
            yield from self._release() if self._previewed >= 1 else ()
        else:
            self._learn()
            yield self._corrected(look)

    def finish(self) -> Iterator[Covariances]:
        """Yield the looks that still wait, and say so if nothing could be learned."""
        yield from (*self._ready, *self._release())
        if self._learner and self._learner.search.lacks_sources and not self._told:
            self.warn(
                f"nothing was corrected: a narrow band needs {FEWEST_NARROW_SOURCES} sources to "
                "show the sensors' errors; `rtfield calibrate` needs one, in a known place"
            )

    def _release(self) -> list[Covariances]:
        held, self._held = self._held, []
        if held:
            self._learn(now=True)
        return [self._corrected(look) for look in held]

    def _learn(self, now: bool = False) -> None:
        assert self._learner is not None
        if not self._learner.update(now):
            return
        found, scale = self._learner.calibration, self._correction.scale
        self._factors = found.at(self._frequencies_hz).astype(np.complex64)
        self._correction = Correction(
            gains=tuple(np.abs(found.factors).tolist()),
            phases_rad=tuple(np.angle(found.factors).tolist()),
            delays_s=tuple(found.delays_s.tolist()),
            scale=self._learner.scale if abs(self._learner.scale - scale) > _SCALE_STEP else scale,
        )
        parts = _described(found, self._correction.scale)
        if (topics := " ".join(parts)) != self._told:
            listed = ", ".join(parts.values()) or "nothing any more"
            self.warn(f"the results are corrected for {listed}")
            self._told = topics

    def _corrected(self, look: Covariances) -> Covariances:
        factors = self._factors[:, None]
        return look.following(
            look,
            data=look.data * (factors if look.factored else factors.mT * factors.conj()),
            speed=look.speed / self._correction.scale,
            correction=self._correction,
            gap=look.gap,
        )


def _described(found: array.Calibration, scale: float) -> dict[str, str]:
    """The corrections in words, by topic."""
    turned = np.flatnonzero(found.factors.real < 0)
    gains_db = 20 * np.log10(np.abs(found.factors))
    phases_deg = np.angle(found.factors**2, deg=True) / 2
    unit_s, unit = (1e-3, " ms") if np.abs(found.delays_s).max() > 9e-4 else (1e-6, " µs")
    parts = {}
    if len(turned):
        numbers = ", ".join(map(str, turned))
        parts[numbers] = (
            f"the reversed polarity of sensor{'s' * (len(turned) > 1)} {numbers} (counted from 0)"
        )
    for topic, values, suffix in (
        ("gains", gains_db, " dB"),
        ("phases", phases_deg, "°"),
        ("delays", found.delays_s / unit_s, unit),
    ):
        if (most := np.abs(values).max()) > 1e-4:
            parts[topic] = f"{topic} that are off by up to {most:.3g}{suffix}"
    if abs(scale - 1) > _SCALE_STEP:
        parts["size"] = (
            f"an array {abs(scale - 1):.0%} {'larger' if scale > 1 else 'smaller'} than stated"
        )
    return parts

"""Births and deaths of sources from round to round, without going in circles."""

import numpy as np
import scipy

from rtfield._types import Array

from . import search
from .posterior import Posterior, Sky
from .space import Space
from .spectrum import Spectrum

_OBVIOUS = 30.0  # evidence, in twice the log likelihood
_STARK = 0.7  # an obvious source's peak, over its surroundings
_TRIAL = 0.85  # of the evidence needed to stay, since fitting a newcomer adds to it
_RETRIAL = 4.0  # more than a refused one had


class Census:
    """A source stays while it has the evidence `needed` in its pixel."""

    def __init__(self, space: Space, needed: Array) -> None:
        self._space, self._needed = space, needed
        self._least = _TRIAL * float(space.crop(needed).min())
        self._refused, self._bars = space.positions(np.zeros(0, int)), np.zeros(0)
        self._claims = np.zeros(0)
        """The evidence with which each source was born; it fades."""

    def forget(self, share: float) -> None:
        """That much of the counts is new, so the refusals weigh less."""
        self._bars = self._bars * (1 - share)
        kept = self._bars + _RETRIAL > self._least
        self._refused, self._bars = self._refused[kept], self._bars[kept]

    def seeded(self, posterior: Posterior) -> Sky | None:
        """With the sources that stand out too far to be diffuse, if there are any."""
        found = search.candidates(posterior, 1.0, _OBVIOUS)
        found = self._untried(found[search.contrasts(posterior, found.positions) > _STARK])
        everyone = np.ones(len(self._claims), dtype=bool)
        return self._joined(posterior.sky, everyone, found) if len(found.fluxes) else None

    def revised(self, posterior: Posterior, spectrum: Spectrum, eager: bool) -> tuple[Sky, Array]:
        """The sky after this round, and the evidence behind each change.

        Unless `eager`, only obvious sources are born.
        """
        space, sky = self._space, posterior.sky
        verdict = search.judge(posterior, spectrum)
        dead = verdict.evidence < self._needed[space.pixels(sky.positions)]
        # Of two that share one's light, either could go, but not both.
        dead[dead] = search.foremost(sky.positions[dead], -sky.fluxes[dead], 2 * space.width)
        self._refused = np.r_[self._refused, sky.positions[dead]]
        self._bars = np.r_[self._bars, np.maximum(self._claims[dead], self._least)]
        self._claims *= 0.9
        # A source that is already there takes up most of a close companion's light.
        crowded = np.clip(space.blur(posterior.points / posterior.flux), 0, 1)
        spared = spectrum.spared(posterior.sharpness) * (1 - 0.7 * crowded)
        born = search.candidates(posterior, spared, self._least if eager else _OBVIOUS)
        born = self._untried(
            born[born.evidence > _TRIAL * self._needed[space.pixels(born.positions)]]
        )
        return self._joined(sky, ~dead, born), np.r_[born.evidence, 1 / verdict.alone[dead]]

    def _untried(self, found: search.Candidates) -> search.Candidates:
        near = scipy.spatial.KDTree(self._refused).query_ball_point(
            found.positions, self._space.width
        )
        bars = np.array([self._bars[each].max(initial=-_RETRIAL) for each in near])
        return found[found.evidence > bars + _RETRIAL]

    def _joined(self, sky: Sky, kept: Array, born: search.Candidates) -> Sky:
        room = search.most_sources(self._space) - int(kept.sum())
        born = born[np.argsort(-born.evidence)[:room]]
        self._claims = np.r_[self._claims[kept], born.evidence]
        positions = np.r_[sky.positions[kept], born.positions]
        return Sky(sky.coefficients, positions, np.r_[sky.fluxes[kept], born.fluxes])

"""Adds and removes point sources in each round, with hysteresis so that they do not cycle."""

import numpy as np
import scipy

from rtfield._types import Array

from . import search
from .posterior import Posterior, Sky
from .space import Space
from .spectrum import Spectrum

_OBVIOUS_EVIDENCE = (
    30.0  # The evidence (twice the log likelihood ratio) that makes a source obvious.
)
_MIN_SEED_CONTRAST = (
    0.7  # An initial source's peak must be this high, as a multiple of the flux around it.
)
# A candidate is admitted with this fraction of the evidence needed to stay. It is under 1 because
# fitting the new source adds to its evidence.
_BIRTH_EVIDENCE_RATIO = 0.85
# A candidate near a removed source needs this much more evidence than that source had.
_REBIRTH_MARGIN = 4.0


class SourceSelection:
    """Decides births and deaths. A source stays while it has the evidence `needed` in its pixel."""

    def __init__(self, space: Space, needed: Array) -> None:
        self._space, self._needed = space, needed
        self._least = _BIRTH_EVIDENCE_RATIO * float(space.crop(needed).min())
        self._removed, self._thresholds = space.positions(np.zeros(0, int)), np.zeros(0)
        self._birth_evidence = np.zeros(0)
        """Each source's evidence at birth, which decays by 10 % a round."""

    def forget(self, share: float) -> None:
        """Lower the thresholds at removed sources, since this `share` of the counts is new."""
        self._thresholds = self._thresholds * (1 - share)
        kept = self._thresholds + _REBIRTH_MARGIN > self._least
        self._removed, self._thresholds = self._removed[kept], self._thresholds[kept]

    def seeded(self, posterior: Posterior) -> Sky | None:
        """The sky plus the sources that are too sharp to be diffuse; None if there are none."""
        found = search.candidates(posterior, 1.0, _OBVIOUS_EVIDENCE)
        found = self._not_rejected(
            found[search.contrasts(posterior, found.positions) > _MIN_SEED_CONTRAST]
        )
        everyone = np.ones(len(self._birth_evidence), dtype=bool)
        return self._joined(posterior.sky, everyone, found) if len(found.fluxes) else None

    def revised(self, posterior: Posterior, spectrum: Spectrum, eager: bool) -> tuple[Sky, Array]:
        """The sky after one round of births and deaths, and the evidence behind each change.

        Unless `eager`, only obvious sources are born.
        """
        space, sky = self._space, posterior.sky
        tests = search.assess(posterior, spectrum)
        dead = tests.evidence < self._needed[space.pixels(sky.positions)]
        # Two fits that share one source's light may both fail the test; remove only the fainter.
        dead[dead] = search.locally_best(sky.positions[dead], -sky.fluxes[dead], 2 * space.width)
        self._removed = np.r_[self._removed, sky.positions[dead]]
        self._thresholds = np.r_[
            self._thresholds, np.maximum(self._birth_evidence[dead], self._least)
        ]
        self._birth_evidence *= 0.9
        # An existing source absorbs most of a close companion's light, and so of its evidence.
        crowded = np.clip(space.blur(posterior.points / posterior.flux), 0, 1)
        unexplained = spectrum.unexplained(posterior.information) * (1 - 0.7 * crowded)
        born = search.candidates(
            posterior, unexplained, self._least if eager else _OBVIOUS_EVIDENCE
        )
        born = self._not_rejected(
            born[born.evidence > _BIRTH_EVIDENCE_RATIO * self._needed[space.pixels(born.positions)]]
        )
        return self._joined(sky, ~dead, born), np.r_[born.evidence, 1 / tests.alone[dead]]

    def _not_rejected(self, found: search.Candidates) -> search.Candidates:
        near = scipy.spatial.KDTree(self._removed).query_ball_point(
            found.positions, self._space.width
        )
        thresholds = np.array(
            [self._thresholds[each].max(initial=-_REBIRTH_MARGIN) for each in near]
        )
        return found[found.evidence > thresholds + _REBIRTH_MARGIN]

    def _joined(self, sky: Sky, kept: Array, born: search.Candidates) -> Sky:
        room = search.most_sources(self._space) - int(kept.sum())
        born = born[np.argsort(-born.evidence)[:room]]
        self._birth_evidence = np.r_[self._birth_evidence[kept], born.evidence]
        positions = np.r_[sky.positions[kept], born.positions]
        return Sky(sky.coefficients, positions, np.r_[sky.fluxes[kept], born.fluxes])

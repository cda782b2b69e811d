"""Telling whether a fitted source is only electrical pickup."""

import numpy as np

from rtfield._types import Array

from ..pickup import FAINT, in_common
from .source_model import SourceModel
from .source_selection import Selection

_BY_CHANCE = 15.0
"""The log-likelihood that a free position gains over pickup once in 1,000, with a Hann window."""


def is_pickup(verdict: Selection) -> Array:
    """Which of a model's sources (Q,) are faint, and fit no better than one signal in all channels.

    A source on a camera's axis has a curved wavefront, and a motor's phases differ a little, so a
    long window tells both from pickup.
    """
    model, result = verdict.model, np.zeros(len(verdict.model.points), bool)
    noise = np.median(model.noise.own, axis=1) + model.noise.diffuse
    faint = verdict.snapshots @ model.powers <= FAINT * verdict.snapshots @ noise
    alike = in_common(model.vectors)
    alike = (alike * verdict.statistics).sum(axis=0) > 0.5 * verdict.statistics.sum(axis=0)
    for source in np.flatnonzero(faint & alike):
        vectors = model.vectors.copy()
        vectors[:, source] = 1
        common = SourceModel(model.seen, model.noise, model.points, model.powers, vectors)
        result[source] = verdict.weights @ (model.likelihood - common.likelihood) < _BY_CHANCE
    return result

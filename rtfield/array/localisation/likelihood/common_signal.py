"""Telling whether a fitted source is only electrical pickup."""

import numpy as np

from rtfield._types import Array

from ..pickup import FAINT, in_common
from .source_model import SourceModel
from .source_selection import Selection

_CHANCE_LOG_LIKELIHOOD = 15.0
"""On true pickup, a free position gains this much log-likelihood once in 1,000 (Hann window)."""


def is_pickup(selection: Selection) -> Array:
    """Which of a model's sources (Q,) are faint, and fit no better than one signal in all channels.

    A source on a camera's axis has a curved wavefront, and a motor's phases differ a little, so a
    long window tells both from pickup.
    """
    model, result = selection.model, np.zeros(len(selection.model.points), bool)
    noise = np.median(model.noise.own, axis=1) + model.noise.diffuse
    faint = selection.snapshots @ model.powers <= FAINT * selection.snapshots @ noise
    alike = in_common(model.vectors)
    alike = (alike * selection.statistics).sum(axis=0) > 0.5 * selection.statistics.sum(axis=0)
    for source in np.flatnonzero(faint & alike):
        vectors = model.vectors.copy()
        vectors[:, source] = 1
        common = SourceModel(model.seen, model.noise, model.points, model.powers, vectors)
        result[source] = (
            selection.weights @ (model.likelihood - common.likelihood) < _CHANCE_LOG_LIKELIHOOD
        )
    return result

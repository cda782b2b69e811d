"""Kriging that finds its own covariance, and keeps finding it as a stream goes on."""

from collections import deque
from concurrent.futures import Executor, Future
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rtfield._types import Array

from ..kernels import Kernel
from .estimator import Kriging
from .fitting import fit_kernel

_SNAPSHOTS = 9
_LONGEST_WAIT = 64  # turnovers of the readings between fits
_SURPRISE = 30.0  # a change of scale that calls for a new fit


class Mapper:
    """`given` are `fit_kernel`'s arguments. With an `executor`, later fits are not waited for.

    The covariance's shape is fitted whenever the readings so far have doubled. Its scale, unless
    given, is that of each map's own readings.
    """

    def __init__(self, targets: Array, executor: Executor | None = None, **given: Any) -> None:
        self._targets, self._executor, self._given = targets, executor, given
        self._past: deque[tuple[Array, Array]] = deque(maxlen=_SNAPSHOTS)
        self._kernel = Kernel()
        self._kriging: Kriging | None = None
        self._fitting: Future[Kernel] | None = None
        self._seen = self._due = self._archived = 0
        self._scale = self._fitted_scale = 1.0
        self._timed = bool(given.get("timed") or given.get("duration"))
        self.guessed = False
        """Whether the readings show no variation, so that the errors are made up."""

    def update(self, points: Array, values: Array, new: int) -> None:
        """Take all the readings that count now, of which `new` have just come."""
        self._seen += new
        fit = partial(fit_kernel, [*self._past, (points, values)], **self._given)
        if self._seen - self._archived >= len(values):
            self._past.append((points, values))
            self._archived = self._seen
        if self._seen >= self._due and self._fitting is None:
            self._due = self._seen + min(self._seen, max(_LONGEST_WAIT * len(values), 5000))
            if self._executor and self._kriging:
                self._fitting = self._executor.submit(fit)
            else:
                self._adopt(fit())
        if self._fitting and self._fitting.done():
            done, self._fitting = self._fitting, None
            self._adopt(done.result())
        assert self._kriging is not None
        self._kriging.update(points, values)
        if not (self._given.get("variance") or self._given.get("noise")):
            self._rescale(self._kriging, values)

    def _adopt(self, kernel: Kernel) -> None:
        if self._kriging is None or kernel != self._kernel:
            self._kernel = kernel
            self._kriging = Kriging(kernel, self._targets, self._given.get("mean"))
        self._fitted_scale = 0.0

    def _rescale(self, kriging: Kriging, values: Array) -> None:
        misfit, freedom = kriging.misfit
        self.guessed = not (misfit > 0 and freedom and (np.ptp(values) or "mean" in self._given))
        if self.guessed:
            size = float(np.abs(values).max()) / len(values) or 1 / len(values)
            self._scale = size**2 / self._kernel.variance
            self._fitted_scale = self._fitted_scale or 1e-300
            return
        self._scale = misfit / max(freedom - 2, 1)  # the variance of Student's t
        self._fitted_scale = self._fitted_scale or self._scale
        if not 1 / _SURPRISE < self._scale / self._fitted_scale < _SURPRISE:
            self._due = min(self._due, self._seen + len(values))

    @property
    def kernel(self) -> Kernel:
        """The covariance as it now is."""
        kernel, scale = self._kernel, self._scale
        return replace(kernel, variance=kernel.variance * scale, noise=kernel.noise * scale)

    def retarget(self, targets: Array) -> None:
        """Map other points from the next update on."""
        self._targets = targets
        if self._kriging:
            self._kriging = Kriging(self._kernel, targets, self._given.get("mean"))

    def predict(self, time: float) -> tuple[Array, Array]:
        """The field's mean and variance at the targets. `time` matters to a timed covariance."""
        assert self._kriging is not None
        now = np.pad(self._targets, [(0, 0), (0, 1)], constant_values=time) if self._timed else None
        mean, variance = self._kriging.predict(now)
        return mean, self._scale * variance

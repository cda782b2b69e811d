"""Kriging of a stream, with a covariance that is refitted as readings accumulate."""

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

_MAX_SNAPSHOTS = 9  # Past sets of readings that are pooled in a fit.
_MAX_TURNOVERS_BETWEEN_FITS = (
    64  # The longest wait between fits, in complete replacements of the readings.
)
_REFIT_SCALE_RATIO = (
    30.0  # A change of scale by this factor, up or down, brings the next fit forward.
)


class Mapper:
    """Kriging at `targets` (P, d), with a kernel that is fitted to the stream.

    The kernel's shape is refitted whenever the number of readings so far has doubled. Its scale,
    unless given, comes from each map's own readings. `given` holds keyword arguments of
    `fit_kernel`. With an `executor`, every fit but the first runs in the background.
    """

    def __init__(self, targets: Array, executor: Executor | None = None, **given: Any) -> None:
        self._targets, self._executor, self._given = targets, executor, given
        self._past: deque[tuple[Array, Array]] = deque(maxlen=_MAX_SNAPSHOTS)
        self._kernel = Kernel()
        self._kriging: Kriging | None = None
        self._fitting: Future[Kernel] | None = None
        self._seen = self._due = self._archived = 0
        self._scale = self._fitted_scale = 1.0
        self._timed = bool(given.get("timed") or given.get("duration"))
        self.guessed = False
        """Whether the readings show no variation, so that the variance is only a guess."""

    def update(self, points: Array, values: Array, new: int) -> None:
        """Replace the readings with `values` (n,) at `points` (n, d); `new` have just arrived."""
        self._seen += new
        fit = partial(fit_kernel, [*self._past, (points, values)], **self._given)
        if self._seen - self._archived >= len(values):
            self._past.append((points, values))
            self._archived = self._seen
        if self._seen >= self._due and self._fitting is None:
            self._due = self._seen + min(
                self._seen, max(_MAX_TURNOVERS_BETWEEN_FITS * len(values), 5000)
            )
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
        if not 1 / _REFIT_SCALE_RATIO < self._scale / self._fitted_scale < _REFIT_SCALE_RATIO:
            self._due = min(self._due, self._seen + len(values))

    @property
    def kernel(self) -> Kernel:
        """The fitted kernel, at the scale of the latest readings."""
        kernel, scale = self._kernel, self._scale
        return replace(kernel, variance=kernel.variance * scale, noise=kernel.noise * scale)

    def retarget(self, targets: Array) -> None:
        """Map other points from the next update on."""
        self._targets = targets
        if self._kriging:
            self._kriging = Kriging(self._kernel, targets, self._given.get("mean"))

    def predict(self, time: float) -> tuple[Array, Array]:
        """The field's mean and variance (P,) at the targets. Only a timed kernel uses `time`."""
        assert self._kriging is not None
        now = np.pad(self._targets, [(0, 0), (0, 1)], constant_values=time) if self._timed else None
        mean, variance = self._kriging.predict(now)
        return mean, self._scale * variance

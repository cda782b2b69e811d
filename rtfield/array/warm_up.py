"""Loading, before a live stream opens, the kernels that it may not need until later."""

from functools import cache

import numpy as np

from .localisation.detections import Detections
from .localisation.likelihood.steady import SteadySearch
from .localisation.powers import Powers
from .model.domain import Domain
from .model.geometry import Steering, direction
from .model.grids import Grid
from .separation.echo import EchoCanceller
from .spectral.covariance import Covariance
from .spectral.eigen import eigh
from .tracking.association import assignment
from .tracking.tracker import Tracker

_SENSORS, _BANDS, _SNAPSHOTS = 24, 8, 6


def _view() -> tuple[Steering, Domain]:
    """A ring with enough sensors and bands for the tuned solvers."""
    ring = 0.1 * direction(np.linspace(0, 360, _SENSORS, endpoint=False))
    steering = Steering.of(ring, np.linspace(2000, 3000, _BANDS))
    return steering, Domain.of(steering.layout, Grid.parse("hemisphere"), 0.1)


@cache
def slow_path() -> None:
    """Search two windows of one steady source, and solve for levels as whitened votes do."""
    (steering, domain), rng = _view(), np.random.default_rng(0)
    vectors, search = steering(direction([30], 30)), SteadySearch(steering, domain, 2.0, False)
    for _ in range(2):
        noise = rng.normal(size=(4, _BANDS, _SNAPSHOTS, _SENSORS + 1, 2)) @ [1, 1j]
        rows = (noise[..., :1] * vectors + noise[..., 1:]).astype(np.complex64)
        search.update([Covariance(each, _SNAPSHOTS, factored=True) for each in rows])
    eigh(np.ones((_BANDS, 2, 2), np.complex64))


@cache
def echo() -> None:
    """Find and remove the echo of a second of noise."""
    played = np.random.default_rng(0).normal(size=(4000, 1))
    EchoCanceller(2, 1, 4000).update(played[:, [0, 0]], played)


@cache
def tracker() -> None:
    """Follow one talker for a moment, and settle a contest between two tracks."""
    following, one = Tracker(_view()[1]), np.ones(1)
    for time in range(3):
        following.update(time / 10, Detections(direction([30], 30), Powers(one, one), one))
    assignment(np.ones((5, 5)))

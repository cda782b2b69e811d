"""Following a radio channel's only emitter between full fits.

A full fit takes hundreds of small array operations, ten times a second for each channel. While a
channel holds one wavefront that hardly changes, that wavefront's phases say all that is new.
"""

import dataclasses
import math

import numpy as np

from rtfield._types import Array
from rtfield.array.model.domain import Domain, nudge
from rtfield.array.model.geometry import Steering

from ..detections import Detections
from ..powers import Powers
from ..unexplained import Balance

_LEAST_EVIDENCE = 4.0
"""With this much, an emitter is still significant after the largest fall in power that is followed.
"""
_WIDEST_RAD = 0.05
"""How far a wave's phase across the array may differ between the channel's edges."""
_MOST_POWER_RATIO = 1.5
_MOST_TURN_RAD = 0.1
"""The largest rms change of the antennas' phases: about 4° of bearing on a Kraken's circle. Up to
there a linear step is right to 0.2°."""
_MOST_MISFIT_RAD = 0.02
"""The rms change that no move explains, beyond that of noise. More suggests another path."""
_SIGMAS = 4.0
_LEAKED_SHARE = 1e-3
"""The share of a band's power that may leave its wavefront unremarked, as in `LEAST_NOISE`."""
_DIFFERENCE_STEP = 0.01  # in lattice steps


class LoneEmitter:
    """The one source `found` in a channel's `matrices` (B, L, L), with that fit's `balance`.

    `steering` is that of the channel's bands, which are also those of `found.spectra`.
    """

    def __init__(
        self,
        found: Detections,
        balance: Balance,
        matrices: Array,
        steering: Steering,
        domain: Domain,
    ) -> None:
        assert found.spectra is not None
        self._found, self._balance, self._domain = found, balance, domain
        # The likelihood's weights: by power in faint bands, and equal in strong ones.
        traces = np.einsum("bii->b", matrices).real.astype(float)
        self._weights = np.maximum(found.spectra[0], 0) / (traces + 1e-300)
        self._front, self._heard, self._left = self._listen(matrices)
        tangents, nudged = nudge(domain, found.points, length := _DIFFERENCE_STEP * domain.step)
        middle = slice(len(matrices) // 2, len(matrices) // 2 + 1)
        vectors = steering(np.r_[found.points, nudged[0]], middle)[0]
        self._tangents, self._slopes = tangents[0], self._turns(vectors[1:], vectors[0]).T / length
        self._solver = np.linalg.pinv(self._slopes)

    @staticmethod
    def suits(found: Detections, steering: Steering) -> bool:
        """Whether `found` is one clear source, which has one wavefront in all of these bands."""
        plain = steering.layout.model is None and steering.weights is None and not steering.near
        narrow = np.ptp(steering.wavenumbers) * steering.layout.aperture < _WIDEST_RAD
        return bool(
            plain and narrow and len(found.points) == 1 and found.evidence[0] > _LEAST_EVIDENCE
        )

    def _listen(self, matrices: Array) -> tuple[Array, Array, Array]:
        """The wavefront (L,), and each band's power (B,) above the noise in it, and outside it."""
        front = np.linalg.eigh(np.einsum("b,bij->ij", self._weights, matrices))[1][:, -1]
        within = (matrices @ front @ front.conj()).real
        left = np.einsum("bii->b", matrices, dtype=complex).real - within
        return front, np.maximum(within - left / (len(front) - 1), 0), left

    def _turns(self, fronts: Array, before: Array) -> Array:
        """The changes of phase (..., L) about their mean, scaled so that their norm is the rms."""
        products, sizes = fronts * before.conj(), np.abs(self._front)
        angles = np.angle(products * products.sum(axis=-1, keepdims=True).conj())
        return np.asarray((angles - (angles @ sizes**2)[..., None]) * sizes)

    def follow(self, matrices: Array, snapshots: float) -> tuple[Detections, Balance] | None:
        """The emitter in a later look, or None if so much has changed that it needs a full fit."""
        if not np.isfinite(matrices.sum()):
            return None
        front, heard, left = self._listen(matrices)
        ratio = float(heard.sum() / (self._heard.sum() + 1e-300))
        if not 1 / _MOST_POWER_RATIO < ratio < _MOST_POWER_RATIO:
            return None
        # Two looks' noise, in each band and in all, of which every other one is independent.
        chance = _SIGMAS * math.sqrt(2 / (snapshots * (len(front) - 1)))
        grown = (left - self._left - _LEAKED_SHARE * heard) / (self._left + 1e-300)
        if grown.max() > chance or grown.mean() > chance * math.sqrt(min(2 / len(left), 1)):
            return None
        turns = self._turns(front, self._front)
        move = self._solver @ turns
        noise = self._weights**2 @ (left * (heard + left)) / (self._weights @ heard + 1e-300) ** 2
        allowed = _MOST_MISFIT_RAD + _SIGMAS * math.sqrt(abs(noise) / snapshots)
        if math.hypot(*turns) > _MOST_TURN_RAD or math.dist(turns, self._slopes @ move) > allowed:
            return None
        found = self._found
        assert found.errors is not None
        power = found.powers.values * ratio
        now = dataclasses.replace(
            found,
            points=self._domain.project(found.points + move @ self._tangents),
            powers=Powers(power, found.powers.variances * ratio**2),
            errors=found.errors / math.sqrt(ratio),
            spectra=np.outer(power, heard / heard.sum()),
        )
        return now, self._balance * ratio

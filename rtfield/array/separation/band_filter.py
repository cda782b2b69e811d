"""One small Kalman filter in each band, which learns the powers of its sources and its noise."""

import math

import numpy as np

from rtfield._numba.jit import inlined, kernel
from rtfield._types import Array

_SOURCE_MEMORY_S, _NOISE_MEMORY_S = 0.09, 0.06
"""The time constants for learning powers. The noise's is short too, as echoes come and go."""
_LEAST_SNR = 0.05
"""A floor on each source's SNR, which limits its suppression and so the musical noise."""
_MISMATCH = 1e-3
"""The share of the sources' power that is treated as white noise, for steering errors."""
_LEAST_WHITE = 5e-4
"""A floor on the white noise, as a share of the diffuse power. It limits superdirectivity."""
_TINY = 1e-60  # a floor on every power, so that silence has an inverse


class BandFilter:
    """z = A s + y + w in each band, with s(t+1) = f s(t) + u(t) for the `poles` f (B,).

    The non-directional noise y has the real `coherence` (B, L, L), and w is white. In that
    coherence's eigenbasis both are diagonal, so a step takes O(L Q²). `powers` (B, Q), `diffuse`
    (B,) and `white` (B,) are the powers of s, y and w. Given `hop_s`, they are learned as they
    change; without it they stay as they are set.
    """

    def __init__(self, coherence: Array, poles: Array, hop_s: float | None) -> None:
        self._coherence, self._poles, self._hop_s = coherence, poles.astype(complex), hop_s
        bands, sensors, _ = coherence.shape
        self.diffuse, self.white = np.zeros((2, bands))
        self.powers = np.zeros((bands, 0))
        self.errors = np.zeros((bands, 0, 0), complex)
        """The covariance of the latest estimates' errors, (B, Q, Q)."""
        self._states = np.zeros((bands, 0), complex)
        self._vectors = np.zeros((bands, 0, sensors), complex)
        self._heard = 0
        self.use(np.ones(sensors, bool))

    def use(self, alive: Array) -> None:
        """Use only the sensors in the mask `alive` (L,), and learn the noise afresh."""
        values, vectors = np.linalg.eigh(self._coherence[:, alive][:, :, alive])
        self._modes = np.zeros((len(values), alive.sum(), len(alive)))
        self._modes[:, :, alive] = vectors.mT
        self._shares = np.maximum(values, 0)
        self._noise, self._heard = np.zeros_like(values), 0
        self._steering = _rotate(self._vectors, self._modes)

    def steer(self, vectors: Array, origins: list[int]) -> None:
        """Set the steering vectors (B, Q, L).

        `origins` gives each source's previous index, whose state it keeps, or -1 if it is new.
        """
        self._vectors, self._steering = vectors, _rotate(vectors, self._modes)
        if origins != list(range(self.powers.shape[1])):
            self.powers = np.pad(self.powers, ((0, 0), (0, 1)))[:, origins].copy()
            self._states = np.pad(self._states, ((0, 0), (0, 1)))[:, origins].copy()
            errors = np.pad(self.errors, ((0, 0), (0, 1), (0, 1)))
            self.errors = errors[:, origins][:, :, origins].copy()

    def update(self, spectrum: Array | None, learn: bool = True) -> Array:
        """The sources (B, Q) in the next spectrum (B, L); for `None`, their prediction."""
        paces = np.zeros(2)
        if spectrum is not None and learn and self._hop_s is not None:
            self._heard += 1
            paces[0] = 1 - math.exp(-self._hop_s / _SOURCE_MEMORY_S)
            paces[1] = max(1 - math.exp(-self._hop_s / _NOISE_MEMORY_S), 1 / self._heard)
        measured = (
            np.zeros((len(self._poles), 0), complex)
            if spectrum is None
            else _rotate(spectrum[:, None], self._modes)[:, 0]
        )
        _step(
            measured,
            self._steering,
            self._shares,
            self._poles,
            paces,
            self._hop_s is not None,
            self.powers,
            self.diffuse,
            self.white,
            self._noise,
            self._states,
            self.errors,
        )
        return self._states.copy()


def _rotate(rows: Array, modes: Array) -> Array:
    """Complex rows (B, K, L) in real modes (B, M, L), as (B, K, M), by one real product."""
    parts = np.ascontiguousarray(rows.mT, dtype=complex).view(float)
    return np.ascontiguousarray((modes @ parts).view(complex).mT)


@kernel
def _step(
    measured: Array,
    steering: Array,
    shares: Array,
    poles: Array,
    paces: Array,
    adapts: bool,
    powers: Array,
    diffuse: Array,
    white: Array,
    noise: Array,
    states: Array,
    errors: Array,
) -> None:
    """Predict and correct every band in place, in information form: `errors` stay positive."""
    count, modes = steering.shape[1], measured.shape[1]
    gram, prior = np.empty((2, count, count), np.complex128)
    beams, mean = np.empty((2, count), np.complex128)
    weights, weighted = np.empty(modes), np.empty(modes, np.complex128)
    for b in range(len(poles)):
        z, a, power, state, error = measured[b], steering[b], powers[b], states[b], errors[b]
        if paces[1] > 0 and (paces[1] == 1 or diffuse[b] + white[b] <= 1e10 * _TINY):
            diffuse[b] = white[b] = (z.real**2 + z.imag**2).mean() / 2
        # No real array matches its steering, so a share of every source acts as white noise.
        floor = (
            white[b]
            + _TINY
            + (_MISMATCH * power.sum() + _LEAST_WHITE * diffuse[b] if adapts else 0)
        )
        for i in range(modes):
            weights[i] = 1 / (diffuse[b] * shares[b, i] + floor)
        for p in range(count):
            beams[p] = 0
            for i in range(modes):
                weighted[i] = complex(a[p, i].real * weights[i], -a[p, i].imag * weights[i])
                beams[p] += weighted[i] * z[i]
            for q in range(p + 1):
                total = 0j
                for i in range(modes):
                    total += weighted[i] * a[q, i]
                gram[p, q], gram[q, p] = total, total.conjugate()
        if paces[0] > 0:
            _learn_powers(gram, beams, power, state, paces[0], prior)

        memory = poles[b].real ** 2 + poles[b].imag ** 2
        for p in range(count):
            known = error[p, p].real > 0
            for q in range(count):
                prior[p, q] = memory * error[p, q]
            prior[p, p] += (1 - memory * known) * power[p] + _TINY
            mean[p] = poles[b] * state[p]
        _invert(prior)
        for p in range(count):
            for q in range(count):
                beams[p] += prior[p, q] * mean[q]
                error[p, q] = prior[p, q] + gram[p, q]
        _invert(error)
        for p in range(count):
            state[p] = 0
            for q in range(count):
                state[p] += error[p, q] * beams[q]
        if paces[1] > 0:
            diffuse[b], white[b] = _learn_noise(
                z, a, state, error, shares[b], weights, noise[b], paces[1]
            )


@inlined
def _learn_powers(
    gram: Array, beams: Array, power: Array, last: Array, pace: float, work: Array
) -> None:
    """Ephraim and Malah's decision-directed rule, on each source with the others as noise."""
    count = len(power)
    for p in range(count):
        for q in range(count):
            work[p, q] = gram[p, q]
        power[p] = max(power[p], _LEAST_SNR / gram[p, p].real)
        work[p, p] += 1 / power[p]
    _invert(work)
    for p in range(count):
        estimate, error = 0j, work[p, p].real
        for q in range(count):
            estimate += work[p, q] * beams[q]
        # Without its own prior, this is the distortionless estimate, with this noise in it.
        gain = max(1 - error / power[p], 1e-9)
        noise = error / gain
        fresh = max((estimate.real**2 + estimate.imag**2) / gain**2 - noise, 0)
        past = last[p].real ** 2 + last[p].imag ** 2
        power[p] = max(past + pace * (fresh - past), _LEAST_SNR * noise)


@inlined
def _learn_noise(
    z: Array,
    a: Array,
    state: Array,
    error: Array,
    shares: Array,
    weights: Array,
    noise: Array,
    pace: float,
) -> tuple[float, float]:
    """Average each mode's expected noise power, and fit the diffuse and white powers to that."""
    dd = dw = ww = de = we = 0.0
    for i in range(len(z)):
        rest, unsure = z[i], 0.0
        for p in range(len(state)):
            rest -= a[p, i] * state[p]
            unsure += error[p, p].real * (a[p, i].real ** 2 + a[p, i].imag ** 2)
            for q in range(p):
                unsure += 2 * (a[p, i] * error[p, q] * a[q, i].conjugate()).real
        noise[i] += pace * (rest.real**2 + rest.imag**2 + unsure - noise[i])
        weight = (weights[i] / weights[0]) ** 2
        dd, dw, ww = dd + weight * shares[i] ** 2, dw + weight * shares[i], ww + weight
        de, we = de + weight * shares[i] * noise[i], we + weight * noise[i]
    # If the coherence's eigenvalues are all equal, diffuse and white noise look the same, and any
    # split will do.
    diffuse = min(max((de * ww - we * dw) / (dd * ww * (1 + 1e-6) - dw**2), 0), de / dd)
    return diffuse, max((we - diffuse * dw) / ww, 0)


@inlined
def _invert(matrix: Array) -> None:
    """A positive definite matrix, in place, by sweeping each pivot in turn."""
    size = len(matrix)
    for k in range(size):
        pivot = 1 / matrix[k, k].real
        for i in range(size):
            if i != k:
                factor = matrix[i, k] * pivot
                for j in range(size):
                    if j != k:
                        matrix[i, j] -= factor * matrix[k, j]
        for i in range(size):
            matrix[k, i] *= pivot
            matrix[i, k] *= -pivot
        matrix[k, k] = pivot

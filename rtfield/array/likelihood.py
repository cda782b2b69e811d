"""Localisation by likelihood, for covariances with enough snapshots to fit a model to."""

import math
from dataclasses import dataclass

import numpy as np

from .._types import Array
from .covariance import Covariance
from .detections import Detections
from .domain import Domain
from .fpca import Eigenlevels
from .geometry import Steering
from .gram import diffuse_coherence
from .graph_filter import multi_scale_filter
from .powers import PowerFit, Powers, fit_powers

MAX_SOURCES = 64

_FALSE_ALARMS = 1e-3  # per frame, were the model exact
_TABLE_LIMIT = 1 << 24  # entries of the steering table kept from frame to frame
_POOR_FIT = 2.0
_WARY_FRAMES = 20  # after a poor fit, before the exact model is tried again
_LOAD = 0.5  # of each sensor's power, added as noise where the fit is poor
_TWINS = 0.7  # sources whose steering overlaps more than this may really be one


@dataclass(frozen=True, eq=False)
class _Scene:
    """Sources at `points` (Q, 3), fitted to one frame."""

    points: Array
    vectors: Array
    fit: PowerFit


class LikelihoodSearch:
    """Finds the sources in each covariance, and their number, starting from the last frame's.

    With R the model so far, ρ(x) = aᴴ R⁻¹ Σ̂ R⁻¹ a / aᴴ R⁻¹ a. A source is added where
    N (ρ - 1 - ln ρ), summed over the bands, passes a threshold. Each is then refined off the grid
    with itself taken out of R, the powers are fitted again, and the insignificant are dropped.

    Real arrays never fit exactly, and a bare test would explain their errors with ghosts. So N is
    divided by the excess misfit. A poor fit is also done again with a loaded diagonal, which
    forgives errors of gain, and with no more sources than Σ̂ has strong eigenvalues.
    A detection's evidence is its statistic over the threshold.
    """

    def __init__(self, steering: Steering, domain: Domain, leakage: float = 1.0) -> None:
        self._steering, self._domain = steering, domain
        bands = len(steering.wavelengths)
        self._leakage = min(leakage, bands)
        coherence = diffuse_coherence(steering)
        sensors = coherence.shape[-1]
        self._most = min(sensors - 1, MAX_SOURCES)
        scale = np.einsum("bii->bi", coherence).real.max()
        distinct = np.abs(coherence * (1 - np.eye(sensors))).max() > 0.25 * scale
        self._coherence = coherence if distinct and sensors > 3 else None
        size = max(_TABLE_LIMIT // 4 // (bands * sensors), 1)
        self._parts = [domain.points[n : n + size] for n in range(0, len(domain.points), size)]
        self._tables = [
            steering(part, single=True).astype(np.complex64, copy=False) for part in self._parts[:4]
        ]
        # Each band's statistic is half a chi-square, half of the time; this bounds their sum.
        tail = math.log(len(domain.points) / _FALSE_ALARMS)
        self._threshold = tail + (bands - 1) / 4 + math.sqrt(5 / 8 * (bands - 1) * tail)
        self._points = np.empty((0, 3))
        self._misfit, self._wary = 1.0, 0

    def update(
        self, covariance: Covariance, levels: Eigenlevels | None = None, births: bool = True
    ) -> Detections:
        """The sources in the next covariance. `levels` lets the graph filter propose births.

        Without `births`, the last frame's sources are only refined and tested, which is quicker.
        """
        data, scale = _conditioned(covariance.matrices)
        if not scale:
            return Detections.none()
        snapshots = covariance.snapshots / self._leakage
        proposed = self._proposals(levels) if births else None
        self._wary = max(self._wary - 1, 0)
        if not self._wary:
            scene = self._search(data, snapshots, proposed, self._most, births)
            self._misfit = self._excess_misfit(data, scene, covariance.snapshots)
            if self._misfit > _POOR_FIT:
                self._wary, self._misfit = _WARY_FRAMES, 1.0
        if self._wary:
            most = min(_rank(data, covariance.snapshots), self._most)
            data = data + _LOAD * np.einsum("bii->bi", data)[..., None] * np.eye(data.shape[1])
            scene = self._search(data, snapshots * 2 / max(self._misfit, 2), proposed, most, births)
            self._misfit = self._excess_misfit(data, scene, covariance.snapshots)
        trusted = snapshots / self._misfit
        if self._misfit > 1:
            scene = self._settle(data, scene, trusted)
        self._points = scene.points
        powers = scene.fit.total(trusted)
        powers = Powers(powers.values * scale, powers.variances * scale**2)
        return Detections(
            scene.points, powers, _significance(scene.fit) * trusted / self._threshold
        )

    def _search(
        self, data: Array, snapshots: float, proposed: Array | None, most: int, births: bool
    ) -> _Scene:
        """From the last frame's sources: the graph filter's proposals, and then the peaks of ρ."""
        scene = self._settle(data, self._fit(data, self._points[:most]), snapshots)
        for _ in range(most + 2 if births else 0):
            born = self._births(data, scene, snapshots, proposed, most - len(scene.points))
            before = self._cost(data, scene)
            if len(born):
                scene = self._fit(data, np.r_[scene.points, born], scene)
                scene = self._settle(data, scene, snapshots)
            gain = (before - self._cost(data, scene)) * snapshots
            if proposed is None and gain < self._threshold / 2:
                break
            proposed = None
        return self._join_twins(data, scene, snapshots)

    def _fit(self, data: Array, points: Array, start: _Scene | None = None) -> _Scene:
        vectors = self._steering(points)
        model, rounds = (None, 4) if start is None else (start.fit.model, 2)
        return _Scene(points, vectors, fit_powers(data, vectors, self._coherence, model, rounds))

    def _cost(self, data: Array, scene: _Scene) -> float:
        """Minus the log-likelihood of one snapshot."""
        model = scene.fit.model
        return float(
            np.linalg.slogdet(model)[1].sum()
            + np.einsum("bii", np.linalg.solve(model, data)).real.sum()
        )

    def _settle(self, data: Array, scene: _Scene, snapshots: float) -> _Scene:
        """Refine, refit and drop until the positions rest."""
        rounds = 0
        while len(scene.points):
            moved = 0.0
            if rounds < 8:
                points = self._refine(data, scene)
                moved = np.abs(self._domain.flatten(points - scene.points)).max()
                scene = self._fit(data, points, scene)
            rounds += 1
            weak = _weakest(scene, _significance(scene.fit) * snapshots / self._threshold)
            if len(weak):
                scene = self._fit(data, np.delete(scene.points, weak, axis=0), scene)
            elif moved < 0.005 * self._domain.step:
                break
        return scene

    def _refine(self, data: Array, scene: _Scene) -> Array:
        """Every source's peak of ρ without it, which is a rank-one change to R⁻¹."""
        inverse = np.linalg.inv(scene.fit.model)
        own = scene.vectors @ inverse.mT
        powers = np.maximum(scene.fit.powers, 0)
        left = 1 - powers * (scene.vectors.conj() * own).sum(axis=-1).real
        restore = (powers / np.maximum(left, 1e-12))[..., None, None] * own[:, :, None]
        bands, count, sensors = own.shape

        def score(points: Array) -> Array:
            flat = self._steering(points.reshape(-1, 3))
            vectors = flat.reshape(bands, count, -1, sensors)
            weighted = (flat @ inverse.mT).reshape(vectors.shape)
            weighted += (vectors @ own.conj()[..., None]) * restore
            ratio = _ratio(flat, weighted.reshape(flat.shape), data)
            return np.asarray(np.log(ratio.mean(axis=0)).reshape(count, -1))

        return self._domain.climb(score, scene.points, steps=4)

    def _proposals(self, levels: Eigenlevels | None) -> Array | None:
        """The cells at which the multi-scale graph filter of the strongest band is highest."""
        if levels is None or not levels.counts.any() or len(self._parts) > len(self._tables):
            return None
        band = int(levels.values[:, 0].argmax())
        count = levels.counts[band]
        vectors = levels.vectors[band, :count].astype(np.complex64).conj()
        functions = np.concatenate([vectors @ table[band].T for table in self._tables], axis=1)
        filtered = multi_scale_filter(levels.values[band, :count], functions, exact=False)
        return np.asarray(np.argsort(-filtered)[: 16 * self._most])

    def _births(
        self, data: Array, scene: _Scene, snapshots: float, cells: Array | None, room: int
    ) -> Array:
        """Accept cells one at a time, each judged with the earlier ones in the model."""
        inverse = np.linalg.inv(scene.fit.model)
        if cells is None and room:
            cells = np.argsort(-self._survey(data, inverse))[: 16 * self._most]
        if cells is None or not room:
            return np.empty((0, 3))
        points = self._domain.points[cells]
        vectors = self._steering(points)
        weighted = vectors @ inverse.mT
        heard = weighted @ data.mT
        born: list[int] = []
        # A cell can lie half a step from its peak; `_settle` applies the full threshold.
        bar = 0.6 * self._threshold / snapshots
        free = np.ones(len(points))
        while len(born) < room:
            gains = (vectors.conj() * weighted).sum(axis=-1).real
            ratio = (weighted.conj() * heard).sum(axis=-1).real / gains
            statistic = _statistic(ratio) * free
            best = int(statistic.argmax())
            if statistic[best] <= bar:
                break
            bar = max(
                bar, 0.1 * statistic[best]
            )  # the rest is this one's error until it is refined
            born.append(best)
            free *= (
                np.linalg.norm(self._domain.flatten(points - points[best]), axis=1)
                > 2 * self._domain.step
            )
            share = np.maximum(1 - 1 / ratio[:, best], 0) / gains[:, best]
            overlap = share[:, None, None] * (vectors @ weighted[:, best, :, None].conj())
            heard = heard - overlap * heard[:, best, None]
            weighted = weighted - overlap * weighted[:, best, None]
        return np.asarray(points[born])

    def _survey(self, data: Array, inverse: Array) -> Array:
        """The statistic on the whole lattice, (P,). Whitening first keeps single precision safe."""
        root = np.linalg.cholesky(inverse).conj().mT
        excess = (root @ data @ root.conj().mT).astype(np.complex64)
        rows = root.mT.astype(np.complex64)
        results = []
        for index, part in enumerate(self._parts):
            table = (
                self._tables[index]
                if index < len(self._tables)
                else self._steering(part, single=True)
            )
            white = table.astype(np.complex64, copy=False) @ rows
            results.append(_statistic(_ratio(white, white, excess)))
        return np.concatenate(results)

    def _join_twins(self, data: Array, scene: _Scene, snapshots: float) -> _Scene:
        """Two halves of one source are each significant, so try each close pair as one."""
        tried: list[Array] = []
        while len(scene.points) > 1:
            overlaps = np.triu(_overlaps(scene), 1)
            pairs = [
                pair
                for pair in np.argwhere(overlaps > _TWINS)
                if not any(
                    np.linalg.norm(scene.points[pair].mean(axis=0) - old) < self._domain.step
                    for old in tried
                )
            ]
            if not pairs:
                break
            pair = pairs[0]
            tried.append(scene.points[pair].mean(axis=0))
            shares = np.maximum(scene.fit.powers[:, pair].sum(axis=0), 1e-30)
            joined = self._domain.project(shares @ scene.points[pair] / shares.sum())
            points = np.r_[np.delete(scene.points, pair, axis=0), [joined]]
            trial = self._settle(data, self._fit(data, points), snapshots)
            if (self._cost(data, trial) - self._cost(data, scene)) * snapshots < self._threshold:
                scene = trial
                tried.pop()
        return scene

    def _excess_misfit(self, data: Array, scene: _Scene, snapshots: float) -> float:
        """N ‖R^-½ Σ̂ R^-½ - I‖² over its degrees of freedom; or 1, if chance can explain it."""
        bands, sensors, _ = data.shape
        residual = np.linalg.solve(scene.fit.model, data) - np.eye(sensors)
        freedom = bands * max(sensors * (sensors - 1) - len(scene.points), 1)
        misfit = snapshots * np.einsum("bij,bji", residual, residual).real / freedom
        return float(misfit) if misfit > 1.1 + 4 * math.sqrt(2 * self._leakage / freedom) else 1.0


def _conditioned(matrices: Array) -> tuple[Array, float]:
    """Positive definite matrices of unit scale, and that scale. Only the noise terms change."""
    data = np.array(matrices, dtype=complex)
    data[~np.isfinite(data).all(axis=(1, 2))] = 0
    scale = float(np.abs(data).max())
    if not scale:
        return data, 0.0
    data /= scale
    diagonal = np.einsum("bii->bi", data)
    lowest = np.linalg.eigvalsh(data)[:, :1]
    # Correlators often store no diagonal. A dead sensor is given the noise of a usual one.
    diagonal += (
        -2 * np.minimum(lowest, 0) + 1e-6 * diagonal.real.mean(axis=1, keepdims=True) + 1e-12
    )
    usual = np.median(diagonal.real, axis=1, keepdims=True)
    dead = diagonal.real < 1e-4 * usual
    diagonal += dead * 1e3 * usual
    return data, scale


def _ratio(vectors: Array, weighted: Array, data: Array) -> Array:
    """ρ for rows a and R⁻¹ a."""
    conjugate = weighted.conj()
    heard = np.einsum("bpi,bpi->bp", conjugate @ data, weighted).real
    return np.asarray(heard / np.einsum("bpi,bpi->bp", conjugate, vectors).real)


def _statistic(ratio: Array) -> Array:
    """ρ - 1 - ln ρ where ρ > 1, summed over the bands."""
    ratio = np.maximum(ratio, 1)
    return np.asarray((ratio - 1 - np.log(ratio)).sum(axis=0))


def _significance(fit: PowerFit) -> Array:
    """Each fitted source's statistic. Its power over its deviation is 1 - 1/ρ."""
    share = np.maximum(fit.powers, 0) / np.sqrt(fit.spread + 1e-300)
    return _statistic(1 / np.maximum(1 - share, 1e-6))


def _overlaps(scene: _Scene) -> Array:
    """|a_pᴴ a_q|² for unit vectors, in the band that tells them apart best, (Q, Q)."""
    units = scene.vectors / np.linalg.norm(scene.vectors, axis=-1, keepdims=True)
    return np.asarray((np.abs(units.conj() @ units.mT) ** 2).min(axis=0))


def _weakest(scene: _Scene, evidence: Array) -> list[int]:
    """The insignificant sources, but only one of any two that may be hiding each other."""
    chosen: list[int] = []
    weak = [int(q) for q in np.argsort(evidence) if evidence[q] < 1]
    overlaps = _overlaps(scene) if weak else np.empty(0)
    for source in weak:
        if (overlaps[source, chosen] < 0.2).all():
            chosen.append(source)
    return chosen


def _rank(data: Array, snapshots: float) -> int:
    """The most eigenvalues that any band has above its noise. A gain error adds none.

    In a crowded sky they fall off with no step, and what is taken for noise holds sources too.
    The count is then only a lower bound, and twice as many are allowed.
    """
    scale = np.einsum("bii->bi", data).real ** -0.5
    values = np.linalg.eigvalsh(data * scale[:, None] * scale[..., None])
    sensors = values.shape[1]
    noise = values[:, [max(sensors // 2 - 2, 0) if sensors < 12 else sensors // 3]]
    reach = math.sqrt(min(sensors / snapshots, 1))
    # This scaling evens out the noise only as far as noise, and not the sources, sets the power.
    margin = (1.1 + 1.5 * (1 - noise)) * (1 + reach) ** 2 / (1 - reach / 2) ** 2
    counts = (values > margin * noise).sum(axis=1)
    count, falling = int(counts.max()), values[counts.argmax(), ::-1]
    crowded = sensors >= 12 and 4 <= count < sensors and falling[count - 1] < 1.2 * falling[count]
    return 2 * count if crowded else count

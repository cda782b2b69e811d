"""Maps of scattered readings: accuracy beside scikit-learn, speed beside PyKrige, and surveys."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from rtfield import Graph, Readings, fields
from rtfield._types import Array
from rtfield.blocks import Krige
from rtfield.fields.modes.sensors import interpolate
from rtfield.fields.modes.waypoints import Policy, path
from rtfield.hardware import ReadingsFile
from rtfield.testing import run_block

from .accuracy import DATA

CELLS = fields.Cells()
POLICIES: tuple[Policy, ...] = ("eigenvalue", "random", "variance")


def days(name: str) -> list[Readings]:
    """Each time's readings."""
    return run_block(ReadingsFile(path=str(DATA / "sensors" / f"{name}.csv")))


def score(errors: list[Array], variances: list[Array]) -> tuple[float, float]:
    """The RMSE, and the share of readings within their 95 % interval."""
    squares, spread = np.concatenate(errors) ** 2, np.concatenate(variances)
    return float(squares.mean() ** 0.5), float((squares <= 1.96**2 * spread).mean())


def leave_one_out(frames: list[Readings]) -> tuple[float, float]:
    """Each reading from its time's others, under the covariance that the block has fitted."""
    errors, variances = [], []
    for frame, field in zip(frames, run_block(Krige(grid="none"), frames), strict=True):
        shape = ("radius", "variance", "noise", "angle_deg", "smoothness")
        kernel = fields.Kernel(field.model["covariance"], **{k: field.model[k] for k in shape})
        count = len(frame.values)
        matrix = np.pad(kernel(frame.points, frame.points), (0, 1), constant_values=1)
        matrix += np.diag([kernel.noise] * count + [-1])
        inverse = np.linalg.inv(matrix)[:count, :count]  # Dubrule's formulas
        errors.append(inverse @ frame.values / inverse.diagonal())
        variances.append(1 / inverse.diagonal())
    return score(errors, variances)


def held_out(
    frames: list[Readings], predict: Callable[..., Iterator[tuple[Array, Array]]], moving: bool
) -> tuple[float, float]:
    """A fifth of the stations, unseen by the fit too: always the same, or others each time."""
    stations = np.unique(np.concatenate([frame.points for frame in frames]), axis=0)
    rng = np.random.default_rng(0)
    folds = rng.permutation(len(stations)) % 5
    numbers = [(f.points[:, None] == stations).all(axis=2).argmax(axis=1) for f in frames]
    errors, variances = [], []
    for fold in range(5):
        hidden = [(folds[n] + moving * day) % 5 == fold for day, n in enumerate(numbers)]
        shown = [
            Readings.following(f, times=f.times[~h], points=f.points[~h], values=f.values[~h])
            for f, h in zip(frames, hidden, strict=True)
        ]
        results = predict(shown, stations)
        for frame, out, n, (mean, variance) in zip(frames, hidden, numbers, results, strict=True):
            errors.append(frame.values[out] - mean[n[out]])
            variances.append(variance[n[out]])
    return score(errors, variances)


def ours(frames: list[Readings], at: Array, **settings: Any) -> Iterator[tuple[Array, Array]]:
    """The block, as `rtfield map --at` runs it."""
    for field in run_block(Krige(grid="none", at=at, **settings), frames):
        yield field.mean_at, field.variance_at


def scikit_learn(frames: list[Readings], at: Array) -> Iterator[tuple[Array, Array]]:
    """Matérn 3/2 with white noise, fitted to each time."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    kernel = kernels.ConstantKernel() * kernels.Matern(np.ptp(at) / 4) + kernels.WhiteKernel(0.1)
    for frame in frames:
        with warnings.catch_warnings(action="ignore"):
            peer = GaussianProcessRegressor(kernel, normalize_y=True)
            mean, sigma = peer.fit(frame.points, frame.values).predict(at, return_std=True)
        yield mean, sigma**2


def least_s(work: Callable[[], object], repeats: int) -> float:
    """The shortest of several times."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def speed() -> None:
    """500 sensors on 100 by 100 cells, with the variance."""
    from pykrige.ok import OrdinaryKriging

    rng = np.random.default_rng(0)
    points, values, axis = rng.uniform(0, 99, (500, 2)), rng.normal(size=500), np.arange(100.0)
    kriging = fields.Kriging(fields.Kernel("exponential", 20), CELLS.points)

    def peer() -> Any:
        model = {"psill": 1, "range": 60, "nugget": 0}
        return OrdinaryKriging(*points.T, values, "exponential", model).execute("grid", axis, axis)

    def maps(moves: bool, count: int = 50) -> tuple[Array, Array]:
        for _ in range(count):
            values[:] = rng.normal(size=500)
            if moves:
                points[rng.integers(500)] = rng.uniform(0, 99, 2)
            kriging.update(points, values)
            result = kriging.predict()
        return result

    np.testing.assert_allclose(maps(True), np.reshape(peer(), (2, -1)), atol=1e-6)
    peer_s = least_s(peer, 5)
    for name, moves in (("new values", False), ("a sensor moves", True)):
        own_s = least_s(partial(maps, moves), 5) / 50
        print(f"{name}: {1000 * own_s:.2f} ms, {peer_s / own_s:.0f} times as fast as PyKrige")
    places = rng.uniform(0, 99, (20_000, 2))
    levels = fields.LevelSensor().read(interpolate(fields.bumps(CELLS, 0), CELLS, places), 0.1, rng)
    for forgetting in (1, 0.995):
        modes = fields.CosineModes.lowest(CELLS, 80)
        newton = fields.OnlineNewton(modes, fields.LevelSensor(), forgetting)
        rate = len(places) / least_s(partial(newton.update, places, levels), 3)
        print(f"80 modes, forgetting {forgetting}: {rate:,.0f} readings a second")


def usual_seeds(count: int) -> list[int]:
    """Those of the first fields whose variance is near 1.4."""
    return [seed for seed in range(30 * count) if 1.2 < fields.bumps(CELLS, seed).var() < 1.6][
        :count
    ]


def published(seed: int, policy: Policy = "eigenvalue") -> float:
    """The MSE after 2,000 readings at Leong and Skvortsov's settings."""
    truth, sensor, rng = (
        fields.bumps(CELLS, seed),
        fields.LevelSensor(),
        np.random.default_rng(seed),
    )
    modes = fields.CosineModes.lowest(CELLS, 60)
    newton = fields.OnlineNewton(modes, sensor, ridge=1 / 5000, averaged=False)
    pilot, points, count = fields.Pilot(policy, 10, seed=seed), np.array([[50.0, 50.0]]), 0
    while count < 2000:
        newton.update(points, sensor.read(interpolate(truth, CELLS, points), 0.1, rng))
        count += len(points)
        points = path(points[-1], pilot.choose(newton, points[-1]), 10)[: 2000 - count]
    return fields.mse(truth, newton.map()[0])


def surveyed(seed: int, switch: bool = False, **settings: Any) -> float:
    """The MSE at the end of the ready graph `survey`, with these settings of its map."""
    changes = {"input.seed": seed, "input.switch_at": 1000 if switch else None}
    graph = Graph.load("survey", changes | {f"map.{k}": v for k, v in settings.items()})
    graph.remove("picture")
    with graph.start(["map"]) as run:
        for field in run:
            last = field.mean
    return fields.mse(fields.bumps(CELLS, seed + 1000 * switch), last)


def surveys() -> None:
    """The mean MSE over twelve fields."""
    for name, seeds in (("variance near 1.4", usual_seeds(12)), ("any", list(range(100, 112)))):
        runs = {f"published, {p}": partial(published, policy=p) for p in POLICIES}
        runs |= {f"defaults, {p}": partial(surveyed, waypoints=p) for p in POLICIES}
        runs["radial basis"] = partial(surveyed, basis="radial")
        runs |= {f"switch, δ {d}": partial(surveyed, switch=True, forgetting=d) for d in (1, 0.995)}
        for what, run in runs.items():
            print(f"{name}; {what}: MSE {np.mean([run(seed) for seed in seeds]):.3f}", flush=True)


def accuracy() -> None:
    """On real stations."""
    form = "{}: RMSE {:.4g}, {:.1%} within their intervals".format
    for name in ("meuse", "ozone"):
        frames = days(name)
        print(form(f"{name}, leave one out", *leave_one_out(frames)))
        print(form(f"{name}, a fifth held out", *held_out(frames, ours, False)))
        print(form("    scikit-learn", *held_out(frames, scikit_learn, False)), flush=True)
    print(form("    with history", *held_out(frames, partial(ours, history=True), False)))
    print(form("ozone, another fifth each day", *held_out(frames, ours, True)))
    print(form("    with history", *held_out(frames, partial(ours, history=True), True)))


if __name__ == "__main__":
    with threadpool_limits(1):
        speed()
        accuracy()
        surveys()

"""One look's election: which levels vote, with what weight, and which places win."""

import math

import numpy as np

from rtfield._numba.jit import kernel
from rtfield._types import Array

_STANDS_OUT = 2.0
"""Times the next level, for a level to vote at all. Chosen on the ReSpeaker recordings."""
_COHERENT = 10.0
"""Times the next level, for a level's energy to count as coherent; noise seldom reaches it."""
_PURE = 50.0
"""Times the next level, which noise never reaches: a tone, and more than one vote."""
_BAR = 5.0
"""Standard deviations of noise's votes, which a winner must pass."""
_PICKUP_SHARE = 0.6
"""Pickup wins with this share of the best cell's votes, since that cell is the best of many."""
_STRAYS = 0.25
"""Of pickup's votes, which a later winner may owe to pickup's noisier voters."""


@kernel
def enrol(
    values: Array, count: int, usual: Array, span: Array, past: Array, pace: float
) -> tuple[Array, Array, Array, Array, Array]:
    """The band, rank, weight, ballots and lead of each of the first `count` levels that stands out.

    `span` is the aperture in wavelengths, and `past` each band's recent energy, which is updated.
    """
    bands, ranks = np.empty((2, len(values) * count), np.int64)
    weights, ballots, ratios = np.empty((3, len(bands)), np.float32)
    voters = 0
    for band, levels in enumerate(values):
        energy = levels.sum()
        rise = 2 * energy / (energy + past[band] + 1e-300)
        past[band] += pace * (energy - past[band])
        for rank in range(count):
            following = levels[rank + 1] if rank + 1 < len(levels) else 0.0
            ratio = levels[rank] / (following + 1e-6 * levels[0] + 1e-300)
            if rank == 0:
                ratio /= usual[band]
            elif span[band] > 0.8 and levels[rank] > 0.01 * levels[0]:
                ratio = min(ratio, _PURE)
            else:  # faint, or on an array that is small against the wave, it is the first's error
                ratio = 0.0
            if ratio > 1.02 * _STANDS_OUT:
                bands[voters], ranks[voters], ratios[voters] = band, rank, ratio
                ballots[voters] = 1 + 2 * math.log(min(max(ratio / _PURE, 1), 30))
                weights[voters] = min(math.log(ratio / _STANDS_OUT), 1) * ballots[voters] * rise**3
                voters += 1
    return bands[:voters], ranks[:voters], weights[:voters], ballots[:voters], ratios[:voters]


@kernel
def wavefronts(rows: Array, vectors: Array, bands: Array, ranks: Array) -> Array:
    """`Covariance.apply` for the voters alone."""
    fronts = np.zeros((len(bands), rows.shape[2]), rows.dtype)
    for voter in range(len(bands)):
        band, rank = bands[voter], ranks[voter]
        for n in range(rows.shape[1]):
            share = np.complex64(0)
            for i in range(rows.shape[2]):
                share += rows[band, n, i].conjugate() * vectors[band, rank, i]
            for i in range(rows.shape[2]):
                fronts[voter, i] += share * rows[band, n, i]
    return fronts


@kernel
def phases(fronts: Array, values: Array, bands: Array, ranks: Array) -> tuple[Array, Array, float]:
    """Wavefronts Σ α without their gains, which are not trusted, scaled so that a full match is 1.

    Also each one's power at a sensor, from its level's value, and the share of sensors alive.
    """
    voters, sensors = fronts.shape
    sizes = np.empty((voters, sensors))
    alive = np.zeros(sensors, np.bool_)
    for voter in range(voters):
        for i in range(sensors):
            front = np.complex128(fronts[voter, i])  # a faint one's square is too small for less
            sizes[voter, i] = math.sqrt(front.real**2 + front.imag**2)
            alive[i] |= sizes[voter, i] > 0
    live, energies = max(alive.sum(), 1), np.zeros(voters)
    for voter, size in enumerate(sizes):
        faint, squares = 0.3 * size.mean(), 0.0
        for i in range(sensors):
            energies[voter] += size[i] ** 2 / (values[bands[voter], ranks[voter]] * live)
            squares += (size[i] / max(size[i], faint)) ** 2
        for i in range(sensors):
            scale = 1 / (max(size[i], faint) * math.sqrt(squares * live))
            fronts[voter, i] = fronts[voter, i] * scale if scale < np.inf else 0
    return fronts, energies, live / sensors


@kernel
def elect(
    matches: Array,
    weights: Array,
    ballots: Array,
    bands: Array,
    chance: Array,
    live: float,
    most: int,
    common: Array,
    first: int,
    quorum: float,
) -> tuple[Array, Array, Array, float, bool]:
    """Take the cell with the most votes, retire its voters, and go round again.

    A vote is the match cubed. Under noise a match is about Beta(1, n - 1), with mean 1 / n, which
    gives the votes' mean and variance. Returns the cells, their votes past the bar, their voters'
    weights, the first round's standard deviation, and whether pickup won.

    From round `first` on, pickup wins if it has nearly as many votes, by its `common` matches, as
    the best cell, and then retires its voters unreported. A room turns a narrow band's wavefront
    for good, so a winner with fewer voters than the `quorum` keeps less of its votes.
    """
    voters, points = matches.shape
    cells, surplus = np.empty(most, np.int64), np.empty(most)
    shares = np.empty((most, voters), np.float32)
    weights, found, first_spread = weights.copy(), 0, 0.0
    votes = np.empty(points, np.float32)
    picked_up = 0.0
    while found < most:
        votes[:] = 0
        for voter in range(voters):
            weight, row = weights[voter], matches[voter]
            if weight > 0:
                for p in range(points):
                    votes[p] += weight * row[p] * row[p] * row[p]
        cell = np.argmax(votes)
        excess, variance = float(votes[cell]) - _STRAYS * picked_up, 1e-4
        squares = 1e-30
        pickup = found >= first and (weights * common**3).sum() >= _PICKUP_SHARE * votes[cell]
        for voter in range(voters):
            n = max(live / chance[cell, bands[voter]], 1.0)
            third = 6 / (n * (n + 1) * (n + 2))
            sixth = third * 120 / ((n + 3) * (n + 4) * (n + 5))
            shares[found, voter] = weights[voter]
            excess -= weights[voter] * third
            variance += (weights[voter] / ballots[voter]) ** 2 * (sixth - third**2)
            squares += (weights[voter] * matches[voter, cell] ** 3) ** 2
            match = max(matches[voter, cell], common[voter] * pickup)
            weights[voter] *= max(1 - match / min(max(3 / n, 0.5), 0.7), 0)
        spread = math.sqrt(variance)
        first_spread = first_spread or spread
        if not excess > _BAR * spread:
            break
        if pickup:
            picked_up, first = float(votes[cell]), most
            continue
        turnout = (float(votes[cell]) ** 2 / squares / quorum) ** 2
        cells[found] = cell
        surplus[found] = (excess - _BAR * spread) * (0.1 + 1.2 * turnout / (1 + turnout))
        found += 1
    return cells[:found], surplus[:found], shares[:found], first_spread, picked_up > 0


@kernel
def tally(matches: Array, shares: Array) -> Array:
    """Each source's own voters' votes (Q, S), from matches (voters, Q * S)."""
    votes = np.zeros((len(shares), matches.shape[1] // len(shares)))
    for voter, row in enumerate(matches):
        for source in range(votes.shape[0]):
            for point in range(votes.shape[1]):
                votes[source, point] += (
                    shares[source, voter] * row[source * votes.shape[1] + point] ** 3
                )
    return votes


@kernel
def unexplained(
    energies: Array,
    ratios: Array,
    spans: Array,
    matches: Array,
    refined: Array,
    recent: Array,
) -> tuple[float, float]:
    """The energy of the levels that are clearly coherent, and what the winners leave of it.

    The winners are this look's, with `refined` matches, and the `recent` cells. With none, only
    bands count in which the array `spans` half a wavelength, as no others could have elected one.
    The share left is a mean that favours the bands that resolve, since in the low ones, which
    hold most of speech, any direction fits.
    """
    cells, coherent, left, weights = np.flatnonzero(recent), 0.0, 0.0, 0.0
    for voter in range(len(energies)):
        if ratios[voter] > _COHERENT and (len(cells) or spans[voter] > 0.5):
            best = 0.0
            for cell in cells:
                best = max(best, matches[voter, cell])
            for match in refined[voter]:
                best = max(best, match)
            coherent += energies[voter]
            weight = min(spans[voter], 2.0) ** 2 * math.sqrt(energies[voter])
            weights += weight
            left += weight * max(1 - best - 1 / ratios[voter], 0)
    return coherent, coherent * left / (weights + 1e-30)

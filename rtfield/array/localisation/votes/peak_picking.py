"""Peak picking in one look: which levels vote, with what weight, and which places win.

A voter is one eigenlevel of one band. Its match with a place, from 0 to 1, is how well its phases
fit that place's steering vector.
"""

import math

import numpy as np

from rtfield._numba.jit import kernel
from rtfield._numba.loops import argmax, sum_of
from rtfield._numba.memory import empty, zeros
from rtfield._types import Array

_MIN_LEVEL_RATIO = 2.0
"""A level votes only if it is this many times the next one. Chosen on the ReSpeaker recordings."""
_COHERENT_RATIO = 10.0
"""A level's energy counts as coherent at this ratio to the next, which noise seldom reaches."""
_TONE_RATIO = 50.0
"""A level above this ratio to the next, which noise never reaches, is a tone: its vote counts more
than once."""
_THRESHOLD_SIGMAS = 5.0
"""The detection threshold, in standard deviations of the votes that noise would cast."""
_PICKUP_SHARE = 0.6
"""Pickup wins a round with this fraction of the best cell's votes. It is under 1 because that cell
is the maximum of many."""
_PICKUP_RESIDUE = 0.25
"""After pickup wins, this share of its votes is deducted from later peaks, which its noisier voters
may have made."""


@kernel
def select_voters(
    values: Array, count: int, usual: Array, span: Array, past: Array, pace: float
) -> tuple[Array, Array, Array, Array, Array]:
    """Select the levels that stand out from the next, among each band's first `count`.

    `values` (B, K) are the eigenvalues, and `usual` (B,) is the ratio of the first two that diffuse
    noise gives. `span` (B,) is the aperture in wavelengths. `past` (B,) is each band's recent
    energy, against which onsets are weighted up; it is updated in place, at the rate `pace`.

    Returns each voter's band, rank, weight, multiplicity (over 1 for a tone) and ratio to the next
    level.
    """
    most = len(values) * count
    bands, ranks = empty(most, np.int64), empty(most, np.int64)
    weights, ratios = empty(most, np.float32), empty(most, np.float32)
    multiplicity = empty(most, np.float32)
    voters = 0
    for band, levels in enumerate(values):
        energy = sum_of(levels)
        rise = 2 * energy / (energy + past[band] + 1e-300)
        past[band] += pace * (energy - past[band])
        for rank in range(count):
            following = levels[rank + 1] if rank + 1 < len(levels) else 0.0
            ratio = levels[rank] / (following + 1e-6 * levels[0] + 1e-300)
            if rank == 0:
                ratio /= usual[band]
            elif span[band] > 0.8 and levels[rank] > 0.01 * levels[0]:
                ratio = min(ratio, _TONE_RATIO)
            else:  # a faint later level, or any on a small aperture, is the first one's error
                ratio = 0.0
            if ratio > 1.02 * _MIN_LEVEL_RATIO:
                bands[voters], ranks[voters], ratios[voters] = band, rank, ratio
                multiplicity[voters] = 1 + 2 * math.log(min(max(ratio / _TONE_RATIO, 1), 30))
                weights[voters] = (
                    min(math.log(ratio / _MIN_LEVEL_RATIO), 1) * multiplicity[voters] * rise**3
                )
                voters += 1
    return bands[:voters], ranks[:voters], weights[:voters], multiplicity[:voters], ratios[:voters]


@kernel
def wavefronts(rows: Array, vectors: Array, bands: Array, ranks: Array) -> Array:
    """`Covariance.apply` for the voters alone."""
    fronts = zeros((len(bands), rows.shape[2]), rows.dtype)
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
    """Reduce wavefronts Σ α (V, L) to their phases in place, since gains are not trusted.

    Returns the wavefronts, scaled so that a perfect match is 1; each one's power at a sensor (V,);
    and the share of the sensors that are alive.
    """
    voters, sensors = fronts.shape
    sizes, scales = empty((voters, sensors)), empty(sensors)
    alive = zeros(sensors, np.bool_)
    for voter in range(voters):
        for i in range(sensors):
            front = np.complex128(fronts[voter, i])  # float32 squares would underflow
            sizes[voter, i] = math.sqrt(front.real**2 + front.imag**2)
            alive[i] |= sizes[voter, i] > 0
    live, energies = max(sum_of(alive), 1.0), zeros(voters)
    for voter in range(voters):
        faint, energy, squares = 0.0, 0.0, 0.0
        for i in range(sensors):
            faint += 0.3 / sensors * sizes[voter, i]
            energy += sizes[voter, i] ** 2
        energies[voter] = energy / (values[bands[voter], ranks[voter]] * live)
        for i in range(sensors):
            scales[i] = 1 / max(sizes[voter, i], faint)
            squares += (sizes[voter, i] * scales[i]) ** 2
        unit = 1 / math.sqrt(squares * live)
        for i in range(sensors):
            scale, front = scales[i] * unit, fronts[voter, i]
            scaled = complex(front.real * scale, front.imag * scale)
            fronts[voter, i] = scaled if scale < np.inf else 0
    return fronts, energies, live / sensors


@kernel
def pick_peaks(
    matches: Array,
    weights: Array,
    multiplicity: Array,
    bands: Array,
    chance: Array,
    live: float,
    most: int,
    common: Array,
    first: int,
    min_voters: float,
) -> tuple[Array, Array, Array, float, bool]:
    """Pick up to `most` peaks: take the cell with most votes, discount its voters, and repeat.

    A vote is a voter's weight times the cube of its match, from `matches` (V, P). Under noise a
    match is about Beta(1, n - 1), with mean 1 / n = `chance` / `live`, which gives the votes' mean
    and variance.

    From round `first` on, pickup wins if its `common` matches (V,) get nearly as many votes as the
    best cell. Its voters are then discounted, and no peak is reported. A room can distort a narrow
    band's wavefront persistently, so a peak with fewer effective voters than `min_voters` is scaled
    down.

    Returns the cells (Q,), their votes above the threshold (Q,), the voters' weights in each round
    (Q, V), the first round's standard deviation, and whether pickup won.
    """
    voters, points = matches.shape
    cells, surplus = empty(most, np.int64), empty(most)
    shares = empty((most, voters), np.float32)
    given, weights = weights, empty(voters, np.float32)
    for voter in range(voters):
        weights[voter] = given[voter]
    found, first_spread, picked_up = 0, 0.0, 0.0
    while found < most:
        votes, common_votes = zeros(points, np.float32), 0.0
        for voter in range(voters):
            weight, row = weights[voter], matches[voter]
            common_votes += weight * common[voter] ** 3
            if weight > 0:
                for p in range(points):
                    votes[p] += weight * row[p] * row[p] * row[p]
        cell = argmax(votes)
        excess, variance = float(votes[cell]) - _PICKUP_RESIDUE * picked_up, 1e-4
        squares = 1e-30
        pickup = found >= first and common_votes >= _PICKUP_SHARE * votes[cell]
        for voter in range(voters):
            n = max(live / chance[cell, bands[voter]], 1.0)
            third = 6 / (n * (n + 1) * (n + 2))
            sixth = third * 120 / ((n + 3) * (n + 4) * (n + 5))
            shares[found, voter] = weights[voter]
            excess -= weights[voter] * third
            variance += (weights[voter] / multiplicity[voter]) ** 2 * (sixth - third**2)
            squares += (weights[voter] * matches[voter, cell] ** 3) ** 2
            match = max(matches[voter, cell], common[voter] * pickup)
            weights[voter] *= max(1 - match / min(max(3 / n, 0.5), 0.7), 0)
        spread = math.sqrt(variance)
        first_spread = first_spread or spread
        if not excess > _THRESHOLD_SIGMAS * spread:
            break
        if pickup:
            picked_up, first = float(votes[cell]), most
            continue
        support = (float(votes[cell]) ** 2 / squares / min_voters) ** 2
        cells[found] = cell
        surplus[found] = (excess - _THRESHOLD_SIGMAS * spread) * (
            0.1 + 1.2 * support / (1 + support)
        )
        found += 1
    return cells[:found], surplus[:found], shares[:found], first_spread, picked_up > 0


@kernel
def tally(matches: Array, shares: Array) -> Array:
    """The votes (Q, S) at S points near each peak, from `matches` (V, Q * S) and weights (Q, V)."""
    votes = zeros((len(shares), matches.shape[1] // len(shares)))
    for source in range(votes.shape[0]):
        for point in range(votes.shape[1]):
            column, total = np.uintp(source * votes.shape[1] + point), 0.0
            for voter in range(len(matches)):
                total += shares[source, voter] * matches[voter, column] ** 3
            votes[source, point] = total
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
    """The energy of the clearly coherent levels, and the part of it that no peak matches.

    The peaks are this look's, whose matches are `refined`, and the `recent` cells. If there are
    none, a band counts only if the array `spans` half a wavelength, as no other could have given a
    peak. The unmatched share is a mean weighted towards the bands with good resolution: in the low
    ones, which hold most of speech, any direction fits.
    """
    cells, count = empty(len(recent), np.int64), 0
    for cell in range(len(recent)):
        cells[count] = cell
        count += recent[cell]
    coherent, left, weights = 0.0, 0.0, 0.0
    for voter in range(len(energies)):
        if ratios[voter] > _COHERENT_RATIO and (count > 0 or spans[voter] > 0.5):
            best = 0.0
            for n in range(count):
                best = max(best, matches[voter, cells[n]])
            for n in range(refined.shape[1]):
                best = max(best, refined[voter, n])
            coherent += energies[voter]
            weight = min(spans[voter], 2.0) ** 2 * math.sqrt(energies[voter])
            weights += weight
            left += weight * max(1 - best - 1 / ratios[voter], 0)
    return coherent, coherent * left / (weights + 1e-30)

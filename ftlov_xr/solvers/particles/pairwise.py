"""`pairwise`, the paper's Algorithm 1: in each pair of a uniform matching, the rear follows the front."""

import numpy as np

from ftlov_xr.arrays import Array
from ftlov_xr.solvers.jit import helper
from ftlov_xr.solvers.particles.random import Bits, below, draw, uniform


@helper
def follow_in_pairs(
    x: Array, v: Array, mate_x: Array, mate_v: Array, picks: Array, key: Bits, sensitivity: float, chance: float
) -> int:
    """One cell's FTL step. Returns how many were paired; an odd one out ends up after them."""
    paired = x.size - x.size % 2
    if paired < x.size:
        odd = below(draw(key, 0), x.size)
        x[odd], x[paired] = x[paired], x[odd]
        v[odd], v[paired] = v[paired], v[odd]
    pairs = paired // 2
    _match(x, v, mate_x, mate_v, pairs, picks, draw(key, 1))

    strength, zero, acceptance = np.float32(sensitivity), np.float32(0), draw(key, 2)
    back_x, back_v = x[pairs:], v[pairs:]
    for i in range(pairs):
        # The sign of `pull` says which of the two is behind; with `chance` below 1 it is often 0.
        pull = strength * (mate_v[i] - v[i]) if chance >= 1 or uniform(acceptance, i) < chance else zero
        behind = x[i] <= mate_x[i]
        v[i] += pull if behind else zero
        mate_v[i] -= zero if behind else pull
    for i in range(pairs):
        back_x[i], back_v[i] = mate_x[i], mate_v[i]
    return paired


@helper
def _match(x: Array, v: Array, mate_x: Array, mate_v: Array, pairs: int, picks: Array, key: Bits) -> None:
    """Half a Fisher-Yates shuffle: particle i takes a uniformly random mate among those still single."""
    for first in range(0, pairs, picks.size):
        size = min(picks.size, pairs - first)
        for k in range(size):
            i = first + k
            picks[k] = Bits(i + 1) + below(draw(key, i), 2 * (pairs - i) - 1)
        for k in range(size):
            i, pick, last = Bits(first + k), picks[k], Bits(2 * pairs - 1 - first - k)
            mate_x[i], mate_v[i] = x[pick], v[pick]
            x[pick], v[pick] = x[last], v[last]

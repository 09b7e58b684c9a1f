"""Particles from initial data."""

import numpy as np

from ftlov_xr.arrays import Array
from ftlov_xr.experiment.experiment import Experiment
from ftlov_xr.experiment.start import Pieces
from ftlov_xr.solvers.jit import kernel
from ftlov_xr.solvers.particles.random import Bits, uniform
from ftlov_xr.solvers.particles.solver import Particles
from ftlov_xr.solvers.particles.store import Store, allocate

_LAST_OFFSET = np.nextafter(np.float32(1), np.float32(0))


def sample(experiment: Experiment, solver: Particles, pieces: Pieces, generator: np.random.Generator) -> Store:
    """A store filled from `pieces`, on each of which ρ and u count as constant."""
    mass = np.append(0, np.cumsum(pieces.mass))
    quantiles = mass / mass[-1] * solver.particles
    counts = np.diff(np.floor(quantiles + 0.5)).astype(np.int64)
    if solver.positions == "random":
        middles = (pieces.edges[1:] + pieces.edges[:-1]) / 2
        left = middles < experiment.initial.exact_count_edge()
        for side in (left & (pieces.mass > 0), ~left & (pieces.mass > 0)):
            if side.any():
                counts[side] = generator.multinomial(counts[side].sum(), pieces.mass[side] / pieces.mass[side].sum())

    store = allocate(pieces.cell_sums(counts).astype(np.int64))
    road = experiment.road
    edges = (pieces.edges - road.start) * (store.occupancy.size / road.length)
    u = np.clip(pieces.u, 0, 1)
    spread = np.minimum(u, 1 - u) * (solver.speeds == "uniform")
    key = generator.integers(2**64, dtype=Bits)
    _fill(store, pieces.cell, edges, counts, quantiles, u, spread, solver.positions == "stratified", key)
    return store


@kernel
def _fill(
    store: Store,
    cell_of: Array,
    edges: Array,
    counts: Array,
    quantiles: Array,
    u: Array,
    spread: Array,
    stratified: bool,
    key: Bits,
) -> None:
    placed, slot = 0, 0
    for piece in range(counts.size):
        cell = cell_of[piece]
        if piece == 0 or cell != cell_of[piece - 1]:
            slot = store.start[cell]
        x, v = store.x[slot:], store.v[slot:]
        left, width = max(edges[piece] - cell, 0.0), edges[piece + 1] - edges[piece]
        lowest, spacing = quantiles[piece], 1 / (quantiles[piece + 1] - quantiles[piece])
        mean, half_width = u[piece], spread[piece]
        for i in range(counts[piece]):
            particle = placed + i
            share = (particle + 0.5 - lowest) * spacing if stratified else uniform(key, 2 * particle)
            x[i] = min(np.float32(left + width * share), _LAST_OFFSET)
            v[i] = mean + half_width * (2 * uniform(key, 2 * particle + 1) - 1)
        placed += counts[piece]
        slot += counts[piece]

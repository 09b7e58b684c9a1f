"""One time step of the particles: follow the leader, relax, move.

A step is `prepare`, `advance_cells` on each share of the cells, the delivery of the leavers, and
`finish`. The shares are independent, so threads may take one each; see team.py.
"""

from typing import NamedTuple

import numpy as np

from ftlov_xr.arrays import Array
from ftlov_xr.equations.admissible import is_fraction, is_headway
from ftlov_xr.solvers.jit import helper, inlined
from ftlov_xr.solvers.particles.enskog import find_partners, follow_partners
from ftlov_xr.solvers.particles.pairwise import follow_in_pairs
from ftlov_xr.solvers.particles.random import Bits, draw, uniform
from ftlov_xr.solvers.particles.step_length import step_length
from ftlov_xr.solvers.particles.store import BLOCK, Store, park_leavers, settle
from ftlov_xr.solvers.program import Program, run

# Fixed for a run, then changing with each step. A record is cheap to hand from Python to Numba.
STATE = np.dtype(
    [
        ("enskog", np.bool_),
        ("fast", np.bool_),
        ("epsilon", float),
        ("step_ratio", float),
        ("a", float),
        ("dx", float),
        ("particle_density", float),
        ("key", Bits),
        ("time", float),
        ("dt", float),
        ("steps", np.int64),
    ],
    align=True,
)
# Below this probability, skipping from one event to the next beats a draw for every particle.
_RARE = 0.03
# Numbers in a thread's own scratch, which stays in the cache from one cell to the next.
_SCRATCH = 2**17

_is_fraction = inlined(is_fraction)
_is_headway = inlined(is_headway)
_step_length = inlined(step_length)


class Cells(NamedTuple):
    """Each cell's closures at the step's start, and the division of the cells among threads."""

    rho: Array
    reach: Array
    sensitivity: Array
    optimal: Array
    has_partners: Array
    shares: Array
    picks: Array
    scratch: Array


class Drivers(NamedTuple):
    headway: Program
    sensitivity: Program
    speed: Program


def cell_arrays(cells: int, threads: int) -> Cells:
    return Cells(
        np.zeros(cells),
        np.zeros(cells),
        np.zeros(cells),
        np.zeros(cells),
        np.zeros(cells, dtype=np.bool_),
        np.zeros(threads + 1, dtype=np.int64),
        np.zeros((threads, 2 * BLOCK), dtype=np.uint32),
        np.zeros((threads, _SCRATCH), dtype=np.float32),
    )


@helper
def _cell_key(state: np.void, cell: int) -> Bits:
    return draw(draw(state["key"], state["steps"]), cell)


@helper
def _find_partners(store: Store, cells: Cells, state: np.void, cell: int, share: int, out: Array) -> None:
    slots = 2 * state["epsilon"] / (state["particle_density"] * state["dt"])
    key = draw(_cell_key(state, cell), 0)
    find_partners(store, cell, cells.reach[cell], slots, cells.picks[share], key, out)


@helper
def prepare(store: Store, cells: Cells, states: Array, drivers: Drivers, until: float) -> bool:
    """Evaluate the closures and choose Δt. False if a closure is out of range in an occupied cell."""
    state, size = states[0], store.occupancy.size
    densest, total = 0.0, 0
    for cell in range(size):
        cells.rho[cell] = store.occupancy[cell] * state["particle_density"]
        densest = max(densest, cells.rho[cell])
        total += store.occupancy[cell]
    run(drivers.headway, cells.rho, cells.reach)
    run(drivers.sensitivity, cells.rho, cells.sensitivity)
    run(drivers.speed, cells.rho, cells.optimal)
    for cell in range(size):
        headway, sensitivity, optimal = cells.reach[cell], cells.sensitivity[cell], cells.optimal[cell]
        in_range = _is_headway(headway) and _is_fraction(sensitivity) and _is_fraction(optimal)
        if store.occupancy[cell] and not in_range:
            return False
        reach = max(headway, 0.0) * state["epsilon"] / state["dx"] if store.occupancy[cell] else 0.0
        cells.reach[cell] = reach if reach < size else reach % size
        cells.sensitivity[cell] = min(max(sensitivity, 0.0), 1.0)
        cells.optimal[cell] = min(max(optimal, 0.0), 1.0)

    dt = _step_length(state["epsilon"], state["step_ratio"], state["enskog"], densest)
    # Round-off in the clock must neither add a sliver of a step nor shorten the last one.
    remaining = until - state["time"]
    state["dt"] = dt if remaining > dt * (1 - 1e-6) else remaining

    shares, passed, cell = cells.shares.size - 1, 0, 0
    for share in range(shares):
        while cell < size and (share == shares - 1 or passed * shares < total * (share + 1)):
            passed += store.occupancy[cell]
            cell += 1
        cells.shares[share + 1] = cell
        # Partners lie ahead, so within a share they are still unchanged when their turn comes.
        # Cells that reach beyond their share must read theirs now.
        for early in range(cells.shares[share], cell):
            cells.has_partners[early] = state["enskog"] and early + int(cells.reach[early]) + 1 >= cell
            if cells.has_partners[early]:
                _find_partners(store, cells, state, early, share, store.spare[2 * store.start[early] :])
    return True


@helper
def advance_cells(store: Store, cells: Cells, states: Array, share: int) -> None:
    state = states[0]
    ftl_chance = state["dt"] / state["epsilon"]
    ov_chance = ftl_chance if state["fast"] else state["dt"]
    for cell in range(cells.shares[share], cells.shares[share + 1]):
        own = slice(store.start[cell], store.start[cell] + store.occupancy[cell])
        x, v, key, sensitivity = store.x[own], store.v[own], _cell_key(state, cell), cells.sensitivity[cell]
        fits = (v.size if state["enskog"] else 2 * v.size) <= _SCRATCH and not cells.has_partners[cell]
        scratch = cells.scratch[share] if fits else store.spare[2 * own.start :]
        if state["enskog"]:
            if not cells.has_partners[cell]:
                _find_partners(store, cells, state, cell, share, scratch)
            follow_partners(v, scratch, sensitivity)
            relaxing = v.size
        else:
            relaxing = follow_in_pairs(store, cell, cells.picks[share], scratch, draw(key, 0), sensitivity, ftl_chance)
        _relax(v[:relaxing], state["a"], cells.optimal[cell], ov_chance, draw(key, 1))
        _move(x, v, state["dt"] / state["dx"], uniform(key, 2))
        park_leavers(store, cell, cells.picks[share])


@helper
def _relax(v: Array, a: float, optimal: float, chance: float, key: Bits) -> None:
    strength, target = np.float32(a), np.float32(optimal)
    if chance >= 1:
        for i in range(v.size):
            v[i] += strength * (target - v[i])
    elif chance > _RARE:
        threshold = Bits(chance * 2.0**64)
        for i in range(v.size):
            v[i] += (strength if draw(key, i) < threshold else np.float32(0)) * (target - v[i])
    else:
        scale, position = 1 / np.log1p(-chance), -1.0
        for event in range(v.size):
            position += 1 + np.floor(np.log(1 - uniform(key, event)) * scale)
            if position >= v.size:
                break
            v[int(position)] += strength * (target - v[int(position)])


@helper
def _move(x: Array, v: Array, cells_per_speed: float, chance: float) -> None:
    # A zero-mean nudge as wide as the spacing of float32 makes the rounding of tiny moves unbiased.
    ratio, nudge = np.float32(cells_per_speed), np.float32((chance - 0.5) * 2.0**-24)
    for i in range(x.size):
        moved = x[i] + (v[i] * ratio + nudge)
        x[i] = moved if moved > 0 else np.float32(0)


@inlined
def goes_to_next_cell(state: np.void) -> bool:
    """Whether no particle can cross more than one cell edge in this step."""
    return bool(state["dt"] < 0.999 * state["dx"])


@helper
def finish(store: Store, states: Array, until: float) -> None:
    state = states[0]
    settle(store)
    state["steps"] += 1
    state["time"] += state["dt"]
    if until - state["time"] <= 1e-6 * state["dt"]:
        state["time"] = until

"""`enskog`, Nanbu's Monte Carlo for the kinetic equation.

A particle whose point x + εh lies in cell k interacts with probability ρ_k Δt / (2ε), which is
count_k / `slots` for a number of slots common to all cells. So one draw of a slot settles both
whether it interacts and with whom.
"""

import numpy as np

from ftlov_xr.arrays import Array
from ftlov_xr.solvers.jit import helper
from ftlov_xr.solvers.particles.random import Bits, uniform
from ftlov_xr.solvers.particles.store import Store, wrapped


@helper
def find_partners(store: Store, cell: int, reach: float, slots: float, picks: Array, key: Bits) -> None:
    """Put each particle's partner's speed, or else its own, in `spare_v`. `reach` is εh in cell widths."""
    cells, first, count = store.count.size, store.start[cell], store.count[cell]
    near = wrapped(cell + int(reach), cells)
    far = wrapped(near + 1, cells)
    boundary = np.float32(1 - (reach - int(reach)))
    near_start, far_start = np.uint32(store.start[near]), np.uint32(store.start[far])
    near_count, far_count = np.uint32(store.count[near]), np.uint32(store.count[far])
    speeds = store.v
    for done in range(0, count, picks.size):
        size = min(picks.size, count - done)
        x, partner = store.x[first + done :], store.spare_v[first + done :]
        for k in range(size):
            slot = np.int64(uniform(key, done + k) * slots)
            is_far = x[k] >= boundary
            other = (far_start if is_far else near_start) + slot
            picks[k] = other if slot < (far_count if is_far else near_count) else first + done + k
        for k in range(size):
            partner[k] = speeds[picks[k]]


@helper
def follow_partners(v: Array, partner: Array, sensitivity: float) -> None:
    strength = np.float32(sensitivity)
    for i in range(v.size):
        v[i] += strength * (partner[i] - v[i])

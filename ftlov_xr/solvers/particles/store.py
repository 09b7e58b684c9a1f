"""Particles kept by cell, so that only those which change cell are ever moved in memory."""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from ftlov_xr.arrays import Array
from ftlov_xr.solvers.jit import helper, inlined

WORD = 64
_MARGIN = 8


class Store(NamedTuple):
    """Cell j holds `count[j]` particles from `start[j]` on, then room to grow.

    `x` is the offset within the cell, in cell widths. The spare arrays have the same layout. A cell
    uses its part of them as scratch, and then parks its `leaving[j]` leavers there.
    """

    x: Array
    v: Array
    spare_x: Array
    spare_v: Array
    start: Array
    count: Array
    leaving: Array
    needed: Array
    new_start: Array


def allocate(count: Array) -> Store:
    """An unfilled store for these numbers of particles per cell: 20 bytes a particle at most."""
    size = int(count.sum()) * 5 // 4 + _MARGIN * count.size + WORD
    store = Store(
        *(np.zeros(size, dtype=np.float32) for _ in range(4)),
        np.zeros(count.size + 1, dtype=np.int64),
        count.astype(np.int64),
        np.zeros(count.size, dtype=np.int64),
        np.zeros(count.size, dtype=np.int64),
        np.zeros(count.size + 1, dtype=np.int64),
    )
    _lay_out.py_func(store.count, store.start)
    return store


@helper
def _lay_out(count: Array, start: Array) -> None:
    """Give each cell an eighth more than it needs, and an equal share of another eighth."""
    total = 0
    for cell in range(count.size):
        total += count[cell]
    share = total // (8 * count.size) + _MARGIN
    for cell in range(count.size):
        start[cell + 1] = start[cell] + count[cell] + count[cell] // 8 + share


@helper
def park_leavers(store: Store, cell: int) -> None:
    """Move the particles with x ≥ 1 to the spare arrays, and close the gaps from the end."""
    first, count = store.start[cell], store.count[cell]
    x, v, spare_x, spare_v = store.x[first:], store.v[first:], store.spare_x[first:], store.spare_v[first:]
    remaining, parked = np.uint64(count), np.uint64(0)
    for word in range((count - 1) // WORD * WORD, -1, -WORD):
        # One bit a particle: the search vectorises, and only leavers cost a branch.
        mask = _leaver_bits(x[word:])
        if count - word < WORD:
            mask &= (np.uint64(1) << np.uint64(count - word)) - np.uint64(1)
        while mask:
            bit = np.uint64(WORD - 1) - leading_zeros(mask)
            mask ^= np.uint64(1) << bit
            i = np.uint64(word) + bit
            remaining -= np.uint64(1)
            spare_x[parked], spare_v[parked] = x[i], v[i]
            x[i], v[i] = x[remaining], v[remaining]
            parked += np.uint64(1)
    store.count[cell], store.leaving[cell] = remaining, parked


@inlined
def _leaver_bits(x: Array) -> np.uint64:
    mask = np.uint64(0)
    for i in range(WORD):
        mask |= np.uint64(x[i] >= np.float32(1)) << np.uint64(i)
    return mask


@inlined
def wrapped(cell: int, cells: int) -> int:
    return cell if cell < cells else cell % cells


@helper
def deliver(store: Store, to_next_cell: bool) -> None:
    """Append the parked leavers to their new cells. `to_next_cell` promises that none goes further."""
    cells, start, count, needed = store.count.size, store.start, store.count, store.needed
    for cell in range(cells):
        needed[cell] = count[cell]
    for cell in range(cells):
        if to_next_cell:
            needed[wrapped(cell + 1, cells)] += store.leaving[cell]
        else:
            for offset in store.spare_x[start[cell] : start[cell] + store.leaving[cell]]:
                needed[wrapped(cell + int(offset), cells)] += 1
    overflows = False
    for cell in range(cells):
        overflows |= needed[cell] > start[cell + 1] - start[cell]
    if overflows:
        _lay_out(needed, store.new_start)
        _relocate(store)
    home = store.new_start if overflows else start

    for cell in range(cells):
        parked = slice(start[cell], start[cell] + store.leaving[cell])
        parked_x, parked_v = store.spare_x[parked], store.spare_v[parked]
        if to_next_cell:
            target = wrapped(cell + 1, cells)
            x, v = store.x[home[target] + count[target] :], store.v[home[target] + count[target] :]
            for i in range(parked_x.size):
                x[i], v[i] = parked_x[i] - np.float32(1), parked_v[i]
            count[target] += parked_x.size
        else:
            for i in range(parked_x.size):
                hops = int(parked_x[i])
                target = wrapped(cell + hops, cells)
                slot = np.uint64(home[target] + count[target])
                store.x[slot], store.v[slot] = parked_x[i] - np.float32(hops), parked_v[i]
                count[target] += 1
    for cell in range(cells + 1):
        start[cell] = home[cell]


@helper
def _relocate(store: Store) -> None:
    """Slide the cells to `new_start` in place: those that go down in rising order, the others in falling."""
    cells = store.count.size
    for turn in range(2 * cells):
        cell = turn if turn < cells else 2 * cells - 1 - turn
        old, new, count = store.start[cell], store.new_start[cell], store.count[cell]
        if old != new and (new < old) == (turn < cells):
            _slide(store.x[old:], store.x[new:], count, new < old)
            _slide(store.v[old:], store.v[new:], count, new < old)


@helper
def _slide(source: Array, target: Array, count: int, downward: bool) -> None:
    if downward:
        for i in range(count):
            target[i] = source[i]
    else:
        for i in range(count):
            target[np.uint64(count - 1 - i)] = source[np.uint64(count - 1 - i)]

"""Steps on one thread or several.

A step is shorter than waking a thread, so the threads meet by spinning on counters. The leader does
the serial parts, and posts a ticket for each parallel one: odd to advance the cells, even to deliver
the leavers. A waiting thread offers its core now and then, in case there are more threads than
cores. One that waits too long returns to Python, to see whether the run is over, and then carries on.
"""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event

import numpy as np

from ftlov_xr.arrays import Array
from ftlov_xr.solvers.jit import helper, kernel
from ftlov_xr.solvers.particles.intrinsics import acquire, give_way, release
from ftlov_xr.solvers.particles.step import Cells, Drivers, advance_cells, finish, goes_to_next_cell, prepare
from ftlov_xr.solvers.particles.store import Store, deliver, make_room

_OUT_OF_RANGE, _WAITING, _DONE = range(3)
# Some ten microseconds for a turn, and a millisecond for all.
_SPINS, _TURNS = 30_000, 100
# Each thread's counter has a cache line to itself.
_LINE = 16


@contextmanager
def stepper(store: Store, cells: Cells, states: Array, drivers: Drivers) -> Iterator[Callable[[float, int], bool]]:
    """A function that takes up to some steps toward a time, and says whether the closures stayed in range."""
    threads, is_over = len(cells.picks), Event()
    tickets = np.zeros(threads * _LINE, dtype=np.int64)

    def follow(share: int) -> None:
        while not is_over.is_set():
            _work(store, cells, states, drivers, tickets, share, 0.0, 0)
            time.sleep(0)

    def lead(until: float, steps: int) -> bool:
        last = int(states["steps"][0]) + steps
        while (outcome := _work(store, cells, states, drivers, tickets, 0, float(until), last)) == _WAITING:
            for follower in followers:
                if follower.done():
                    follower.result()
            time.sleep(0)
        return bool(outcome == _DONE)

    with ThreadPoolExecutor(threads) as pool:
        try:
            followers = [pool.submit(follow, share) for share in range(1, threads)]
            yield lead
        finally:
            is_over.set()


@helper
def _has_reached(tickets: Array, share: int, ticket: int) -> bool:
    for _ in range(_TURNS):
        for _ in range(_SPINS):
            if acquire(tickets, share * _LINE) >= ticket:
                return True
        give_way()
    return False


@kernel
def _work(
    store: Store, cells: Cells, states: Array, drivers: Drivers, tickets: Array, share: int, until: float, last: int
) -> int:
    """One thread's part. The leader, whose share is 0, stops at the time `until` or after the step `last`."""
    state, threads = states[0], cells.shares.size - 1
    while True:
        ticket = tickets[share * _LINE] + 1
        if share:
            if not _has_reached(tickets, 0, ticket):
                return _WAITING
        else:
            for other in range(1, threads):
                if not _has_reached(tickets, other, ticket - 1):
                    return _WAITING
            if ticket % 2 == 0:
                make_room(store, goes_to_next_cell(state))
            else:
                if state["steps"] < ticket // 2:
                    finish(store, states, until)
                if state["time"] >= until or state["steps"] >= last:
                    return _DONE
                if not prepare(store, cells, states, drivers, until):
                    return _OUT_OF_RANGE
            release(tickets, 0, ticket)

        if ticket % 2:
            advance_cells(store, cells, states, share)
        else:
            is_shared = goes_to_next_cell(state)
            end = cells.shares[share + 1] if is_shared else 0 if share else store.occupancy.size
            deliver(store, cells.shares[share], end, is_shared)
        if share:
            release(tickets, share * _LINE, ticket)

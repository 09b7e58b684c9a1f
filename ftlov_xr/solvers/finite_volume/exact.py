"""Exact solutions: jamitons, and the Riemann problems of LWR with any flux and of ARZ with a = 0.

Both Riemann problems come down to a scalar law, since w = u + p is constant across ARZ's first wave. Its entropy
solution follows the convex envelope of the flux between the two states. The envelope of 2¹⁵ samples
is a list of fronts, in which a shock is exact and a fan is right to about 1e-9 in the cell means.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import brentq, isotonic_regression

from ftlov_xr.arrays import Array
from ftlov_xr.errors import InputError, bad_value
from ftlov_xr.experiment.experiment import Experiment
from ftlov_xr.experiment.initial import Jamiton, Riemann
from ftlov_xr.experiment.physics import cell_edges, closures_of
from ftlov_xr.experiment.start import riemann_states, travelled
from ftlov_xr.model.closures import Closures
from ftlov_xr.model.jamiton import Wave, find_wave
from ftlov_xr.model.pressure import OCTAVES
from ftlov_xr.solvers.finite_volume.flux_shape import sonic_points
from ftlov_xr.solvers.solution import Solution, snapshot, stack

State = tuple[float, float]
_SAMPLES = 2**15 + 1


@dataclass(frozen=True)
class _Fronts:
    """Speeds in rising order, and the jumps in ρ and ρ u across each."""

    speeds: Array
    jumps: Array


def _refusal(reason: str) -> InputError:
    return bad_value("solver.scheme", "exact", f"{reason}, or use the scheme 'weno5'.")


def _scalar_fronts(flux: Callable[[Array], Array], start: float, end: float, corners: Array) -> _Fronts:
    # Between states this close, more samples would give slopes made of round-off.
    count = int(np.clip(abs(end - start) / max(start, end, 1e-300) * 1e6, 2, _SAMPLES))
    rho = np.linspace(min(start, end), max(start, end), count)
    for corner in corners:
        rho[np.clip(np.searchsorted(rho, corner), 1, max(count - 2, 1))] = corner if count > 2 else rho[1]
    rho = np.unique(rho)[:: 1 if start < end else -1]
    jumps = np.diff([rho, np.where(rho > 0, flux(rho), 0)])
    if not jumps.size:
        return _Fronts(np.empty(0), jumps)
    # Pooling slopes until they rise is taking the envelope.
    return _Fronts(isotonic_regression(jumps[1] / jumps[0], weights=np.abs(jumps[0])).x, jumps)


def _lwr_fronts(closures: Closures, left: State, right: State) -> _Fronts:
    corners = sonic_points(partial(closures, "flux_slope"), *sorted((left[0], right[0])))
    return _scalar_fronts(partial(closures, "flux"), left[0], right[0], corners)


def _arz_fronts(closures: Closures, left: State, right: State) -> _Fronts:
    (rho_left, u_left), (rho_right, u_right) = left, right
    w = u_left + float(closures("pressure", rho_left))

    def excess_speed(rho: float) -> float:
        return float(np.nan_to_num(w - closures("pressure", rho) - u_right, nan=-1.0, neginf=-1.0))

    if rho_left == 0 or rho_right == 0 or excess_speed(0) <= 0:
        middle = 0.0
    elif u_left == u_right:
        middle = rho_left
    else:
        dense = next((rho for rho in 2.0 ** np.arange(-10, OCTAVES - 10) if excess_speed(rho) < 0), None)
        middle = 0.0 if dense is None else brentq(excess_speed, 0, dense, xtol=1e-16, maxiter=500)
        if dense is None or abs(excess_speed(middle)) > 1e-9 * max(abs(w), 1):
            raise _refusal("the pressure is too weak to stop a pile-up into a Dirac mass. Strengthen it")
    first = _scalar_fronts(lambda rho: rho * (w - closures("pressure", rho)), rho_left, middle, np.empty(0))
    if middle == rho_right:
        return first
    contact = (rho_right - middle) * np.array([1, u_right])
    return _Fronts(np.append(first.speeds, u_right), np.column_stack([first.jumps, contact]))


def _waves(experiment: Experiment, kind: str) -> tuple[State, list[tuple[float, _Fronts]]]:
    """The left state, and each jump's position and fronts. Raises InputError where no exact solution holds."""
    initial, road, closures = experiment.initial, experiment.road, closures_of(experiment.model)
    if not isinstance(initial, Riemann):
        raise _refusal("it needs Riemann data. Set initial.kind = 'riemann'")
    if kind == "arz" and experiment.model.a > 0:
        raise _refusal("ARZ has an exact solution only without relaxation. Set model.a = 0")
    left, right = riemann_states(initial, closures)
    if kind == "lwr":
        left = left[0], float(closures("speed", left[0]))
    fronts = partial(_lwr_fronts if kind == "lwr" else _arz_fronts, closures)
    inner = fronts(left, right)
    if road.boundary == "open" or not inner.speeds.size:
        return left, [(initial.position, inner)]
    seam = fronts(right, left)
    closing = max(
        (inner.speeds[-1] - seam.speeds[0]) / (road.end - initial.position),
        (seam.speeds[-1] - inner.speeds[0]) / (initial.position - road.start),
    )
    if closing * experiment.times[-1] > 1 + 1e-9:
        raise _refusal(f"on this ring the waves meet at t = {1 / closing:.6g}. End the times by then")
    return left, [(initial.position, inner), (road.end, seam)]


def _jamiton(experiment: Experiment, kind: str) -> Wave | None:
    initial = experiment.initial
    if isinstance(initial, Jamiton) and kind == "arz" and experiment.road.boundary == "periodic":
        return find_wave(closures_of(experiment.model), initial.rho_sonic, initial.rho_upstream)
    return None


def obstacle(experiment: Experiment, kind: str) -> InputError | None:
    """Why the equation `kind` has no exact solution for this experiment, or None if it has."""
    try:
        if not _jamiton(experiment, kind):
            _waves(experiment, kind)
    except InputError as error:
        return error
    return None


def solve(experiment: Experiment, kind: str) -> Solution:
    road, wave = experiment.road, _jamiton(experiment, kind)
    if wave is None:
        return _solve_riemann(experiment, kind)
    snapshots = []
    for time in experiment.times:
        pieces = travelled(wave, road, time).pieces()
        sums = (pieces.cell_sums(values) * road.cells / road.length for values in (pieces.mass, pieces.momentum))
        snapshots.append(snapshot(road.cells, *sums))
    return Solution(stack(snapshots), steps=0)


def _solve_riemann(experiment: Experiment, kind: str) -> Solution:
    road, ((rho, u), waves) = experiment.road, _waves(experiment, kind)
    edges, dx = cell_edges(road), road.length / road.cells
    jumps = np.concatenate([fronts.jumps for _, fronts in waves], axis=1)
    snapshots = []
    for time in experiment.times:
        positions = np.concatenate([origin + time * fronts.speeds for origin, fronts in waves])
        upstream = np.array([rho, rho * u])
        if road.boundary == "periodic":
            laps = np.floor((positions - road.start) / road.length)
            positions, upstream = positions - laps * road.length, upstream - jumps @ laps
        # A front adds its jump to the part of its own cell that lies beyond it, and to all later cells.
        positions = np.clip(positions, road.start, road.end)
        cell = np.clip(np.searchsorted(edges, positions, side="right") - 1, 0, road.cells - 1)
        behind = (positions - edges[cell]) / dx
        means = [
            start + np.cumsum(np.bincount(cell, jump, road.cells)) - np.bincount(cell, jump * behind, road.cells)
            for start, jump in zip(upstream, jumps, strict=True)
        ]
        snapshots.append(snapshot(road.cells, np.maximum(means[0], 0), means[1]))
    return Solution(stack(snapshots), steps=0)

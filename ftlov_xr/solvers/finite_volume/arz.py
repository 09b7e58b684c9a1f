"""ARZ in the conserved ρ and y = ρ w, w = u + p, with the HLL flux.

Where all waves go forward, HLL is the paper's upwind flux. The first-order step, transport and then
exact relaxation, keeps ρ ≥ 0 and w within its neighbours' range. A high-order step is checked
against such bounds afterwards, and cells that fail are redone at first order.
"""

from typing import NamedTuple

import numpy as np

from ftlov_xr.arrays import Array
from ftlov_xr.errors import RunError
from ftlov_xr.experiment.start import Pieces
from ftlov_xr.model.closures import Closures
from ftlov_xr.solvers.finite_volume.schemes import STIFF_ABOVE, STIFF_RELAXATION, STIFF_TRANSPORT, Scheme
from ftlov_xr.solvers.finite_volume.stencils import (
    GHOSTS,
    blend,
    cell_means,
    combine,
    copy,
    fill_ghosts,
    lower_faces,
    means_of,
    padded,
    reconstruct,
    transport,
)
from ftlov_xr.solvers.jit import helper, inlined, kernel
from ftlov_xr.solvers.program import Program, compile_closure, run

# Thinner traffic than this is vacuum: it has no speed and sends no flux.
_VACUUM = 1e-100


class _Problem(NamedTuple):
    pressure: Program
    wave_lag: Program
    speed: Program
    equilibrium_y: Program
    a: float
    dx: float
    cfl: float
    order: int
    periodic: bool
    table: Array
    stiff_transport: Array
    stiff_relaxation: Array


class _Work(NamedTuple):
    """Pairs are (ρ, y). `fluxes` and `sources` have a row for each stage."""

    stage: Array
    total: Array
    first_order: Array
    fluxes: Array
    sources: Array
    w_range: Array
    equilibrium: Array
    lowered: Array
    scratch: Array


class ArzStepper:
    """The state of one run."""

    def __init__(self, closures: Closures, pieces: Pieces, dx: float, periodic: bool, scheme: Scheme) -> None:
        pressure, wave_lag, speed, equilibrium_y = (compile_closure(closures, name) for name in _Problem._fields[:4])
        self.problem = _Problem(
            pressure,
            wave_lag,
            speed,
            equilibrium_y,
            closures.parameters["a"],
            dx,
            scheme.cfl,
            scheme.order,
            periodic,
            scheme.table,
            STIFF_TRANSPORT,
            STIFF_RELAXATION,
        )
        self.pressure_momentum = compile_closure(closures, "pressure_momentum")
        rho = padded(pieces.cell_sums(pieces.mass) / dx)
        self.state = np.stack([rho, padded(pieces.cell_sums(pieces.momentum) / dx + self._mean_rho_p(rho))])
        self.time = 0.0
        stages = max(len(scheme.table), len(STIFF_TRANSPORT))
        rows = ((2,), (2,), (2,), (2, stages), (stages,), (2,), (), (), (8,))
        self.work = _Work(*(np.zeros((*shape, rho.size)) for shape in rows))

    def _mean_rho_p(self, rho: Array) -> Array:
        means = means_of(self.pressure_momentum, self.problem.order, rho, self.problem.periodic)
        return np.where(rho[GHOSTS:-GHOSTS] > 1e-12, means, 0)

    def advance(self, remaining: float, most_steps: int) -> tuple[float, int]:
        """Take up to `most_steps` toward a time `remaining` ahead; return what remains, and the steps."""
        span = remaining
        if self.problem.order > 1 and self.problem.a * remaining > STIFF_ABOVE:
            # Speeds out of equilibrium relax within 1 / a of the start. A few steps of growing
            # length resolve that layer, which would otherwise cost an error of order Δt.
            span = min(remaining, max(STIFF_ABOVE / self.problem.a, 4 * self.time))
        left, steps = _advance(self.problem, self.state, self.work, span, most_steps)
        self.time += span - left
        if np.isnan(left) or not np.isfinite(self.state).all():
            raise RunError(
                f"The closures are undefined at a density that the run met (the greatest is "
                f"{np.nanmax(self.state[0]):.6g}). Extend the formulas to it, or if the pressure has a "
                "jam density, lower solver.cfl."
            )
        return remaining - span + left, steps

    def moments(self) -> tuple[Array, Array]:
        rho, y = self.state[:, GHOSTS:-GHOSTS]
        return rho.copy(), y - self._mean_rho_p(self.state[0])


@kernel
def _advance(problem: _Problem, state: Array, work: _Work, remaining: float, most: int) -> tuple[float, int]:
    fill_ghosts(state[0], problem.periodic)
    fill_ghosts(state[1], problem.periodic)
    steps = 0
    while remaining > 0 and steps < most:
        needed = np.ceil(remaining * _fastest_wave(problem, state, work) / (problem.cfl * problem.dx) - 1e-9)
        if not needed < 1e15:
            return np.nan, steps
        dt = remaining / max(needed, 1.0)
        _bound_w(problem, state, work, dt)
        if problem.order > 1:
            _runge_kutta(problem, state, work, dt)
        work.lowered[:] = problem.order == 1
        if problem.order == 1 or _lower_failures(problem, work, dt):
            _first_order(problem, state, work, dt)
        copy(work.stage[0], state[0])
        copy(work.stage[1], state[1])
        remaining, steps = remaining - dt, steps + 1
    return remaining, steps


@helper
def _fastest_wave(problem: _Problem, state: Array, work: _Work) -> float:
    """Also leaves w and its equilibrium value U + p in the first two rows of `scratch`."""
    rho, w, relaxed, pressure, lag = (state[0], work.scratch[0], work.scratch[1], work.scratch[2], work.scratch[3])
    run(problem.pressure, rho, pressure)
    run(problem.wave_lag, rho, lag)
    if problem.a > 0:
        run(problem.speed, rho, relaxed)
    fastest = 0.0
    for j in range(rho.size):
        if rho[j] > _VACUUM:
            w[j] = state[1, j] / rho[j]
            u = w[j] - pressure[j]
            # Strong relaxation can take u all the way to U within the step.
            optimal = relaxed[j] if problem.a > 0 else u
            relaxed[j] = optimal + pressure[j]
            if not np.isfinite(u + lag[j] + optimal):
                return np.nan
            fastest = max(fastest, abs(u), abs(u - lag[j]), abs(optimal), abs(optimal - lag[j]))
    return fastest


@helper
def _bound_w(problem: _Problem, state: Array, work: _Work, dt: float) -> None:
    """The range that w may take in each cell during this step."""
    rho, w, relaxed, share = state[0], work.scratch[0], work.scratch[1], min(1.0, 2 * problem.a * dt)
    for j in range(2, rho.size - 2):
        low, high, thinnest, densest = np.inf, -np.inf, np.inf, 0.0
        for k in range(j - 2, j + 3):
            thinnest, densest = min(thinnest, rho[k]), max(densest, rho[k])
            if rho[k] > _VACUUM:
                later = w[k] + share * (relaxed[k] - w[k])
                low, high = min(low, w[k], later), max(high, w[k], later)
        if densest <= _VACUUM:
            low = high = 0.0
        # A smooth extremum lies beyond the cell means around it. Next to thin traffic no margin is safe.
        margin = (high - low if thinnest > densest / 2 else 0.0) + 1e-13 * max(abs(low), abs(high))
        work.w_range[0, j], work.w_range[1, j] = low - margin, high + margin
    fill_ghosts(work.w_range[0], problem.periodic)
    fill_ghosts(work.w_range[1], problem.periodic)


@helper
def _runge_kutta(problem: _Problem, state: Array, work: _Work, dt: float) -> None:
    """A high-order step into `stage`, with its time-averaged fluxes in `total`."""
    stiff = problem.a * dt > STIFF_ABOVE
    explicit = problem.stiff_transport if stiff else problem.table
    implicit = problem.stiff_relaxation if stiff else problem.table
    rho, y, sum_of_sources, last = work.stage[0], work.stage[1], work.scratch[0], explicit.shape[0] - 1
    for k in range(last + 1):
        for part in range(2):
            if k:
                combine(explicit[k], work.fluxes[part], k, work.total[part])
                transport(state[part], work.total[part], dt / problem.dx, problem.periodic, work.stage[part])
            else:
                copy(state[part], work.stage[part])
        if problem.a > 0:
            cell_means(problem.equilibrium_y, problem.order, rho, problem.periodic, work.scratch, work.equilibrium)
            if k:
                combine(implicit[k], work.sources, k, sum_of_sources)
            own, source = dt * implicit[k, k], work.sources[k]
            for j in range(rho.size):
                known = y[j] + dt * sum_of_sources[j] if k else y[j]
                target = work.equilibrium[j] if rho[j] > 1e-12 else known
                source[j] = problem.a * (target - known) / (1 + problem.a * own)
                y[j] = known + own * source[j]
        if k < last:
            _face_fluxes(problem, problem.order, work.stage, work, work.fluxes[0, k], work.fluxes[1, k])


@helper
def _lower_failures(problem: _Problem, work: _Work, dt: float) -> bool:
    """Mark the faces of the cells of `stage` that break their bounds. False if none is new."""
    rho, y, pressure, found = work.stage[0], work.stage[1], work.scratch[0], False
    run(problem.pressure, rho, pressure)
    for j in range(GHOSTS, rho.size - GHOSTS):
        within = rho[j] * work.w_range[0, j] - _VACUUM <= y[j] <= rho[j] * work.w_range[1, j] + _VACUUM
        if not (rho[j] >= 0 and within and np.isfinite(pressure[j])):
            found |= lower_faces(j, work.lowered, problem.periodic)
    return found


@helper
def _first_order(problem: _Problem, state: Array, work: _Work, dt: float) -> None:
    """Redo the cells that touch a lowered face, lowering more faces until all keep their bounds."""
    rho, y, lowered, moved = work.stage[0], work.stage[1], work.lowered, work.scratch[1]
    _face_fluxes(problem, np.int64(1), state, work, work.first_order[0], work.first_order[1])
    while True:
        blend(work.first_order[0], lowered, work.total[0])
        blend(work.first_order[1], lowered, work.total[1])
        transport(state[0], work.total[0], dt / problem.dx, problem.periodic, rho)
        transport(state[1], work.total[1], dt / problem.dx, problem.periodic, moved)
        for j in range(GHOSTS, rho.size - GHOSTS):
            y[j] = moved[j] if lowered[j] or lowered[j + 1] else y[j]
        if problem.order == 1 or not _lower_failures(problem, work, dt):
            break
    optimal, pressure, share = work.scratch[0], work.scratch[1], -np.expm1(-problem.a * dt)
    if share:
        run(problem.speed, rho, optimal)
        run(problem.pressure, rho, pressure)
    for j in range(GHOSTS, rho.size - GHOSTS):
        if lowered[j] or lowered[j + 1]:
            # These clamps act on round-off only, which matters in a cell that has just emptied.
            rho[j] = 0.0 if rho[j] < 0 else rho[j]
            y[j] = min(max(y[j], rho[j] * work.w_range[0, j]), rho[j] * work.w_range[1, j])
            if share:
                y[j] += share * (rho[j] * (optimal[j] + pressure[j]) - y[j])
    fill_ghosts(rho, problem.periodic)
    fill_ghosts(y, problem.periodic)


@helper
def _face_fluxes(problem: _Problem, order: int, state: Array, work: _Work, mass: Array, momentum: Array) -> None:
    # Rows come in pairs: at each cell's left face, then at its right.
    rho, w, u, slow = work.scratch[0:2], work.scratch[2:4], work.scratch[4:6], work.scratch[6:8]
    reconstruct(order, state[0], rho[0], rho[1])
    reconstruct(order, state[1], w[0], w[1])
    mean, lowest, highest = state[0], work.w_range[0], work.w_range[1]
    for side in range(2):
        face_rho, face_w, face_u, face_slow = rho[side], w[side], u[side], slow[side]
        for j in range(mass.size):
            face_w[j] = min(max(face_w[j] / max(face_rho[j], _VACUUM), lowest[j]), highest[j])
            face_rho[j] = max(min(face_rho[j], 3 * mean[j]), 0.0)
        run(problem.pressure, face_rho, face_u)
        run(problem.wave_lag, face_rho, face_slow)
        for j in range(mass.size):
            occupied = face_rho[j] > _VACUUM
            face_u[j] = face_w[j] - face_u[j] if occupied else 0.0
            face_slow[j] = face_u[j] - face_slow[j] if occupied else 0.0
    for j in range(mass.size - 1):
        from_behind, from_ahead = _hll_weights(u[1, j], slow[1, j], u[0, j + 1], slow[0, j + 1])
        from_behind, from_ahead = from_behind * rho[1, j], from_ahead * rho[0, j + 1]
        mass[j + 1] = from_behind + from_ahead
        momentum[j + 1] = from_behind * w[1, j] + from_ahead * w[0, j + 1]


@inlined
def _hll_weights(u_behind: float, slow_behind: float, u_ahead: float, slow_ahead: float) -> tuple[float, float]:
    """ARZ's flux is u times the state, so HLL's is a weighted sum of the two states."""
    back = min(min(slow_behind, slow_ahead), min(min(u_behind, u_ahead), 0.0))
    forth = max(max(slow_behind, slow_ahead), max(max(u_behind, u_ahead), 0.0))
    span = forth - back + 1e-300
    return forth / span * (u_behind - back), back / span * (forth - u_ahead)

"""Vehicles on a ring, with gaps h_j = x_{j+1} - x_j and each a mass ℓ, so that it sees ρ = ℓ / h_j.

Order 2:  v_j' = λ(h_j) (v_{j+1} - v_j) + a (V(h_j) - v_j).
Order 1:  v_j = U(ℓ / h_j).

The unknowns are the first vehicle's position and the gaps, so that the tolerance applies to the
gaps however far the vehicles have driven.
"""

import numpy as np
from scipy.integrate import DOP853
from scipy.optimize import brentq

from ftlov_xr.arrays import Array
from ftlov_xr.errors import RunError
from ftlov_xr.experiment.experiment import Experiment
from ftlov_xr.experiment.physics import Road, cell_edges
from ftlov_xr.experiment.solution import Solution, snapshot, stack
from ftlov_xr.experiment.start import start_of
from ftlov_xr.solvers import interrupt
from ftlov_xr.solvers.car_following.solver import CarFollowing
from ftlov_xr.solvers.program import compiled


class _Ring:
    """The equations for the state (x_0, gaps), followed at order 2 by the speeds."""

    def __init__(self, experiment: Experiment, solver: CarFollowing) -> None:
        self.road = experiment.road
        self.count = solver.vehicles
        self.order = solver.order
        self.a = experiment.model.a
        closures = solver._driver_closures(experiment)
        self.optimal = compiled(closures, "speed")
        self.sensitivity = compiled(closures, "sensitivity")

        start = start_of(experiment)
        pieces = start.pieces(per_cell=max(4, min(64 * self.count, 2**20) // self.road.cells))
        mass = np.append(0, np.cumsum(pieces.mass))
        self.vehicle_mass = mass[-1] / self.count
        positions = np.interp((np.arange(self.count) + 0.5) * self.vehicle_mass, mass, pieces.edges)
        gaps = np.diff(positions, append=positions[0] + self.road.length)
        self.initial = np.concatenate([positions[:1], gaps, start.u(positions) if self.order == 2 else []])

    def gaps(self, state: Array) -> Array:
        return state[1 : self.count + 1]

    def _density(self, state: Array) -> Array:
        # A trial step may cross a collision; the closures must stay defined until it is located.
        return self.vehicle_mass / np.maximum(self.gaps(state), 1e-9 * self.road.length / self.count)

    def speeds(self, state: Array) -> Array:
        return state[self.count + 1 :] if self.order == 2 else self.optimal(self._density(state))

    def rates(self, time: float, state: Array) -> Array:
        speeds = self.speeds(state)
        opening = np.concatenate([speeds[1:], speeds[:1]]) - speeds
        if self.order == 1:
            return np.concatenate([speeds[:1], opening])
        rho = self._density(state)
        relaxing = self.a * (self.optimal(rho) - speeds)
        return np.concatenate([speeds[:1], opening, self.sensitivity(rho) * opening + relaxing])

    def fields(self, state: Array) -> dict[str, Array]:
        gaps, speeds = self.gaps(state), self.speeds(state)
        positions = state[0] + np.append(0, np.cumsum(gaps[:-1]))
        # A gap moves with its follower at order 1, and with the mean of its two ends at order 2.
        carried = speeds if self.order == 1 else (speeds + np.roll(speeds, -1)) / 2
        rho, momentum = (
            _on_cells(self.road, positions, self.vehicle_mass * amount) for amount in (np.ones(self.count), carried)
        )
        return snapshot(self.road.cells, rho, momentum) | {"position": positions, "speed": speeds, "headway": gaps}


def _on_cells(road: Road, positions: Array, amounts: Array) -> Array:
    """Cell means of `amounts`, each spread evenly over the gap ahead of its vehicle."""
    laps, along = np.divmod(cell_edges(road) - positions[0], road.length)
    running = np.append(0, np.cumsum(amounts))
    passed = laps * running[-1] + np.interp(along, np.append(positions - positions[0], road.length), running)
    return np.diff(passed) * road.cells / road.length


def solve(experiment: Experiment, solver: CarFollowing) -> Solution:
    ring, times = _Ring(experiment, solver), experiment.times
    speed_scale = max(np.abs(ring.speeds(ring.initial)).max(), np.abs(ring.rates(0, ring.initial)).max(), 1e-6)
    scale = np.where(np.arange(ring.initial.size) > ring.count, speed_scale, ring.road.length / ring.count)
    tolerance = solver.tolerance
    integrator = DOP853(ring.rates, 0, ring.initial, times[-1], rtol=tolerance, atol=0.1 * tolerance * scale)

    start = ring.fields(ring.initial)
    snapshots, steps, stopped = [start] if times[0] == 0 else [], 0, ""
    while len(snapshots) < len(times) and not stopped:
        interrupt.poll()
        problem, steps = integrator.step(), steps + 1
        if problem:
            tightest = ring.gaps(integrator.y).argmin()
            if ring.gaps(integrator.y)[tightest] > 1e-6 * scale[0]:
                raise RunError(
                    f"The integration failed at t = {integrator.t:.6g}: {problem} "
                    "Check that the closures are finite at every gap."
                )
            stopped = _collision(ring, integrator.t, tightest)
            break
        reached, stopped = _first_contact(ring, integrator)
        due = [time for time in times[len(snapshots) :] if time <= reached]
        if due:
            snapshots.extend(ring.fields(state) for state in integrator.dense_output()(due).T)
    missing = {name: np.full_like(values, np.nan) for name, values in start.items()}
    return Solution(stack(snapshots + [missing] * (len(times) - len(snapshots))), steps, stopped)


def _first_contact(ring: _Ring, integrator: DOP853) -> tuple[float, str]:
    """How far the last step holds, and the collision that cuts it short if there is one."""
    step = integrator.t - integrator.t_old
    # A gap can close and open again within a step, but only if it is small against its rate of change.
    if np.all(ring.gaps(integrator.y) > step * np.maximum(ring.gaps(integrator.f), 0)):
        return integrator.t, ""
    path = integrator.dense_output()
    probes = np.linspace(integrator.t_old, integrator.t, 17)
    crossed = np.flatnonzero(ring.gaps(path(probes)).min(axis=0) <= 0)
    if not crossed.size:
        return integrator.t, ""
    time = brentq(lambda t: ring.gaps(path(t)).min(), integrator.t_old, probes[crossed[0]])
    return time, _collision(ring, time, ring.gaps(path(time)).argmin())


def _collision(ring: _Ring, time: float, follower: int | np.integer) -> str:
    return (
        f"Collision at t = {time:.8g}: vehicle {follower} reached vehicle {(follower + 1) % ring.count}. "
        "Later snapshots are NaN. A larger a or lambda0 helps drivers brake in time."
    )

"""Refusals that need the initial data or the closures evaluated. They come before any work."""

import numpy as np

from ftlov_xr import limits
from ftlov_xr.arrays import Array
from ftlov_xr.errors import InputError, bad_value
from ftlov_xr.experiment.experiment import Experiment
from ftlov_xr.experiment.initial import Formula, Perturbation, Riemann
from ftlov_xr.experiment.physics import cell_edges
from ftlov_xr.experiment.solver import ARZ, LWR, CarFollowing, Kinetic, Particles, Solver
from ftlov_xr.experiment.start import driver_closures, start_of
from ftlov_xr.solvers.admissible import SLACK, violation
from ftlov_xr.solvers.finite_volume.exact import obstacle
from ftlov_xr.sweeping.cost import Cost, Scales


class Survey:
    """The initial data at sample points, and the densities between their extremes."""

    def __init__(self, experiment: Experiment) -> None:
        start, edges = start_of(experiment), cell_edges(experiment.road, max(1, 800 // experiment.road.cells))
        edges = np.union1d(edges, start.breaks[(start.breaks > edges[0]) & (start.breaks < edges[-1])])
        x = (edges[1:] + edges[:-1]) / 2
        rho = start.rho(x)
        self._refuse(experiment, "rho", x, rho, ~(np.isfinite(rho) & (rho >= 0)), "finite and 0 or more")
        if not rho.max() > 0:
            self._refuse(experiment, "rho", x, rho, rho == 0, "above 0 somewhere: the road is empty")
        self.mean_rho = float(np.average(rho, weights=np.diff(edges)))
        self.densities = np.linspace(rho[rho > 0].min(), rho.max(), 129)
        self.x, self.rho, self.u = x[rho > 0], rho[rho > 0], start.u(x)[rho > 0]
        self.closures = driver_closures(experiment)

    @staticmethod
    def _refuse(experiment: Experiment, name: str, x: Array, values: Array, wrong: Array, need: str) -> None:
        if not wrong.any():
            return
        initial, where = experiment.initial, x[wrong][0]
        if isinstance(initial, Riemann):
            key = f"{name}_left" if where < initial.position else f"{name}_right"
        else:
            key = name if isinstance(initial, Formula) else "amplitude" if isinstance(initial, Perturbation) else "kind"
        remedy = f"gives {name} = {values[wrong][0]:.6g} at x = {where:.6g}. Make it {need}."
        raise bad_value(f"initial.{key}", getattr(initial, key), remedy)

    def check(self, experiment: Experiment, solver: Solver) -> Scales:
        """Raise InputError unless `solver` can start from these data."""
        model, closures = experiment.model, self.closures
        if isinstance(solver, Particles | Kinetic):
            if model.a > 1:
                remedy = f"must be in [0, 1] for {solver.kind}, or speeds leave [0, 1]. Lower it, or use arz."
                raise bad_value("model.a", model.a, remedy)
            if error := violation(model, self.densities):
                raise error
            wrong = ~((self.u >= -SLACK) & (self.u <= 1 + SLACK))
            self._refuse(experiment, "u", self.x, self.u, wrong, f"lie in [0, 1] for the {solver.kind} solver")
            return Scales(self.densities[-1], 1.0)

        needed = {"speed": "optimal_speed"}
        if isinstance(solver, LWR):
            needed["flux_slope"] = "optimal_speed"
        elif isinstance(solver, ARZ):
            needed |= dict.fromkeys(("pressure_slope", "pressure"), "pressure" if model.pressure else "sensitivity")
        elif isinstance(solver, CarFollowing) and solver.order == 2:
            needed["sensitivity"] = "sensitivity"
        for quantity, key in needed.items():
            values = closures(quantity, self.densities)
            wrong = ~np.isfinite(values) | ((values < 0) & (quantity == "pressure_slope"))
            if wrong.any():
                remedy = (
                    f"gives {quantity.replace('_', ' ')} = {values[wrong][0]:.6g} at rho = "
                    f"{self.densities[wrong][0]:.6g}. Make it finite"
                    f"{' and 0 or more' if quantity == 'pressure_slope' else ''} at the initial densities."
                )
                raise bad_value(f"model.{key}", getattr(model, key), remedy)
        if isinstance(solver, LWR):
            waves = closures("flux_slope", self.densities)
        else:
            self._refuse(experiment, "u", self.x, self.u, ~np.isfinite(self.u), "finite")
            waves = np.abs(self.u).max() + np.nan_to_num(closures("wave_lag", self.densities))
        return Scales(self.densities[-1], float(np.abs(waves).max()))


def check_solver(experiment: Experiment, solver: Solver, cost: Cost, table: str) -> None:
    """Refusals that depend on the solver's own keys; `table` is "solver" or "reference"."""
    if isinstance(solver, Particles) and solver.regime == "slow" and solver.epsilon * solver.step_ratio > 1:
        remedy = "makes the probability of relaxing in a step exceed 1. Use at most 1, or lower step_ratio."
        raise bad_value("solver.epsilon", solver.epsilon, remedy)
    if isinstance(solver, ARZ | LWR) and solver.scheme == "exact" and (error := obstacle(experiment, solver.kind)):
        raise InputError(str(error).replace("solver.", f"{table}.", 1))
    initial = experiment.initial
    points = solver.vehicles if isinstance(solver, CarFollowing) else experiment.road.cells
    if isinstance(initial, Perturbation) and 2 * initial.mode >= points:
        raise bad_value("initial.mode", initial.mode, f"is too short a wave. Keep it below {points / 2:g}.")
    if not cost.steps <= limits.STEPS:
        key = "epsilon" if isinstance(solver, Particles | Kinetic) else "kind"
        remedy = (
            f"needs about {cost.steps:.1e} steps to reach t = {experiment.times[-1]:g}, and the limit is "
            f"{limits.STEPS:.0e}. End sooner, or allow longer steps."
        )
        raise bad_value(f"{table}.{key}", getattr(solver, key), remedy)

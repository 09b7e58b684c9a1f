"""Rough costs of a run, for ordering, batching, limits and `--dry-run`.

The times are those of docs/performance.md's machine. They know the initial data only, so a pile-up
that shortens the step makes them too low.
"""

from dataclasses import dataclass

from ftlov_xr.experiment.experiment import Experiment
from ftlov_xr.experiment.solver import CarFollowing, Kinetic, Particles, Solver
from ftlov_xr.solvers.finite_volume.schemes import SCHEMES
from ftlov_xr.solvers.kinetic import JUMPS_PER_STEP

PROCESS_BYTES = 400_000_000
_SET_UP_SECONDS = 0.003
_CELL_STEP_SECONDS = {
    "lwr": {"upwind": 4e-8, "muscl": 8e-8, "weno5": 3e-7},
    "arz": {"upwind": 9e-8, "muscl": 1.5e-7, "weno5": 6e-7},
}


@dataclass(frozen=True)
class Scales:
    """What the costs need to know of the initial data."""

    densest: float
    fastest_wave: float


@dataclass(frozen=True)
class Cost:
    steps: float
    seconds: float
    memory: int


def estimate(experiment: Experiment, solver: Solver, scales: Scales) -> Cost:
    end, snapshots = experiment.times[-1], len(experiment.times)
    cells = experiment.road.cells * getattr(solver, "refine", 1)
    crossings = end * cells / experiment.road.length
    if isinstance(solver, Particles):
        crowding = scales.densest / 2 if solver.scheme == "enskog" else 0
        steps = end / solver.epsilon * max(1 / solver.step_ratio, crowding)
        step_seconds = solver.particles * (2.2e-9 + 3e-9 * min(1, crossings / max(steps, 1))) + cells * 2e-7
        seconds = steps * step_seconds + solver.particles * (5 + snapshots) * 1e-9
        memory = 20 * solver.particles + 1000 * cells
    elif isinstance(solver, Kinetic):
        rate = scales.densest / (2 * solver.epsilon) + (1 / solver.epsilon if solver.regime == "fast" else 1)
        steps = max(end * rate / JUMPS_PER_STEP, crossings / 1.8)
        seconds, memory = steps * (cells * solver.speed_bins**2 * 3e-9 + 2e-4), cells * solver.speed_bins * 64
    elif isinstance(solver, CarFollowing):
        steps = end * max(1, experiment.model.a / 3, solver.vehicles / experiment.road.length)
        seconds, memory = steps * (4e-4 + solver.vehicles * 1e-6), 600 * solver.vehicles + 100_000_000
    elif solver.scheme == "exact":
        steps, seconds, memory = 0, 0.01 + 0.003 * snapshots, 200 * cells
    else:
        steps = crossings * scales.fastest_wave / (solver.cfl or SCHEMES[solver.scheme].cfl)
        seconds, memory = steps * cells * _CELL_STEP_SECONDS[solver.kind][solver.scheme], 800 * cells
    return Cost(steps, seconds + _SET_UP_SECONDS + 1e-4 * snapshots, memory)

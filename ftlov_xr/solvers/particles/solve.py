"""A whole particle run."""

import numpy as np

from ftlov_xr.equations.admissible import met_during_run
from ftlov_xr.experiment.experiment import Experiment
from ftlov_xr.experiment.physics import closures_of
from ftlov_xr.experiment.solution import Solution, stack
from ftlov_xr.experiment.start import start_of
from ftlov_xr.solvers import interrupt
from ftlov_xr.solvers.particles import step
from ftlov_xr.solvers.particles.moments import measure
from ftlov_xr.solvers.particles.sampling import sample
from ftlov_xr.solvers.particles.solver import Particles
from ftlov_xr.solvers.particles.team import stepper
from ftlov_xr.solvers.program import compile_closure

_PIECES_PER_CELL = 16
# Compiled loops ignore Ctrl-C, so they return after about this many particle-steps.
_BURST = 50_000_000


def solve(experiment: Experiment, solver: Particles, stream: int) -> Solution:
    road, generator = experiment.road, np.random.default_rng(stream)
    size = road.cells * solver.refine
    pieces = start_of(experiment).pieces(solver.refine, _PIECES_PER_CELL if size <= 4096 else 2)
    store = sample(experiment, solver, pieces, generator)
    particle_density = pieces.mass.sum() * size / (solver.particles * road.length)

    states = np.zeros(1, dtype=step.STATE)
    states["enskog"], states["fast"] = solver.scheme == "enskog", solver.regime == "fast"
    states["epsilon"], states["step_ratio"], states["a"] = (solver.epsilon, solver.step_ratio, experiment.model.a)
    states["dx"], states["particle_density"] = road.length / size, particle_density
    states["key"] = generator.integers(2**64, dtype=np.uint64)
    closures = closures_of(experiment.model)
    drivers = step.Drivers(*(compile_closure(closures, quantity) for quantity in step.Drivers._fields))
    cells = step.cell_arrays(size, solver.threads)
    burst = max(1, _BURST // (solver.particles + 100 * size))

    snapshots = []
    with stepper(store, cells, states, drivers) as advance:
        for until in experiment.times:
            while states["time"][0] < until:
                interrupt.poll()
                if not advance(until, burst):
                    raise met_during_run(experiment.model, cells.rho[store.occupancy > 0], states["time"][0])
            snapshots.append(measure(store, particle_density, road.cells, solver.speed_bins * solver.distribution))
    return Solution(stack(snapshots), int(states["steps"][0]))

"""A whole run of ARZ or LWR."""

from ftlov_xr.experiment.experiment import Experiment
from ftlov_xr.experiment.physics import closures_of
from ftlov_xr.experiment.solver import ARZ, LWR
from ftlov_xr.experiment.start import start_of
from ftlov_xr.solvers import interrupt
from ftlov_xr.solvers.finite_volume import exact
from ftlov_xr.solvers.finite_volume.arz import ArzStepper
from ftlov_xr.solvers.finite_volume.lwr import LwrStepper
from ftlov_xr.solvers.finite_volume.schemes import SCHEMES
from ftlov_xr.solvers.solution import Solution, snapshot, stack

# Compiled loops ignore Ctrl-C, so they return after about this many cell-steps.
_BURST = 500_000


def solve(experiment: Experiment, solver: ARZ | LWR) -> Solution:
    if solver.scheme == "exact":
        return exact.solve(experiment, solver.kind)
    road, scheme = experiment.road, SCHEMES[solver.scheme]
    size = road.cells * solver.refine
    stepper = (ArzStepper if isinstance(solver, ARZ) else LwrStepper)(
        closures_of(experiment.model),
        start_of(experiment).pieces(solver.refine),
        road.length / size,
        road.boundary == "periodic",
        scheme._replace(cfl=solver.cfl or scheme.cfl),
    )
    snapshots, steps, now = [], 0, 0.0
    for until in experiment.times:
        remaining, now = until - now, until
        while remaining > 0:
            interrupt.poll()
            remaining, taken = stepper.advance(remaining, max(1, _BURST // size))
            steps += taken
        snapshots.append(snapshot(road.cells, *stepper.moments()))
    return Solution(stack(snapshots), steps)

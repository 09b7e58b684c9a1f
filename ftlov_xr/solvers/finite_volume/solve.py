"""A whole run of ARZ or LWR."""

from collections.abc import Callable
from typing import Protocol

from ftlov_xr.arrays import Array
from ftlov_xr.experiment.experiment import Experiment
from ftlov_xr.experiment.physics import closures_of
from ftlov_xr.experiment.solution import Solution, snapshot, stack
from ftlov_xr.experiment.start import start_of
from ftlov_xr.solvers import interrupt
from ftlov_xr.solvers.finite_volume.schemes import Scheme

# Compiled loops ignore Ctrl-C, so they return after about this many cell-steps.
_BURST = 500_000


class Stepper(Protocol):
    def advance(self, remaining: float, most_steps: int) -> tuple[float, int]:
        """Take up to `most_steps` toward a time `remaining` ahead; return what remains, and the steps."""

    def moments(self) -> tuple[Array, Array]:
        """The cell means of ρ and ρ u."""


def march(experiment: Experiment, make_stepper: Callable[..., Stepper], scheme: Scheme, refine: int) -> Solution:
    road = experiment.road
    size = road.cells * refine
    pieces = start_of(experiment).pieces(refine)
    stepper = make_stepper(
        closures_of(experiment.model), pieces, road.length / size, road.boundary == "periodic", scheme
    )
    snapshots = []
    steps = 0
    now = 0.0
    for until in experiment.times:
        remaining = until - now
        while remaining > 0:
            interrupt.poll()
            remaining, taken = stepper.advance(remaining, max(1, _BURST // size))
            steps += taken
        now = until
        snapshots.append(snapshot(road.cells, *stepper.moments()))
    return Solution(stack(snapshots), steps)

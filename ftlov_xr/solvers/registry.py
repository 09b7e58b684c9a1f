"""From an experiment to its solver."""

from ftlov_xr.experiment.experiment import Experiment
from ftlov_xr.experiment.solver import ARZ, LWR, CarFollowing, Kinetic, Particles
from ftlov_xr.solvers import car_following, kinetic
from ftlov_xr.solvers.finite_volume import solve as finite_volume
from ftlov_xr.solvers.particles import solve as particles
from ftlov_xr.solvers.solution import Solution


def solve(experiment: Experiment, stream: int = 0) -> Solution:
    """Run the experiment once. `stream` seeds the random numbers, if the solver draws any."""
    match solver := experiment.solver:
        case Particles():
            return particles.solve(experiment, solver, stream)
        case Kinetic():
            return kinetic.solve(experiment, solver)
        case ARZ() | LWR():
            return finite_volume.solve(experiment, solver)
        case CarFollowing():
            return car_following.solve(experiment, solver)

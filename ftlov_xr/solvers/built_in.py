"""Importing this registers the package's own solvers."""

from ftlov_xr.solvers.car_following.solver import CarFollowing
from ftlov_xr.solvers.finite_volume.solver import ARZ, LWR
from ftlov_xr.solvers.kinetic.solver import Kinetic
from ftlov_xr.solvers.particles.solver import Particles

__all__ = ["ARZ", "LWR", "CarFollowing", "Kinetic", "Particles"]

"""LWR, ρ_t + (ρ U)_x = 0, with Godunov's flux for any U.

A cell that a high-order step takes out of the initial range of densities is redone with
first-order fluxes, which cannot do that. So ρ ≥ 0 and mass is conserved whatever the scheme.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ftlov_xr.arrays import Array
from ftlov_xr.equations import flux_shape
from ftlov_xr.errors import RunError
from ftlov_xr.experiment.start import Pieces
from ftlov_xr.model.closures import Closures
from ftlov_xr.solvers.finite_volume.schemes import EULER, Scheme
from ftlov_xr.solvers.finite_volume.stencils import (
    GHOSTS,
    blend,
    combine,
    copy,
    fill_ghosts,
    lower_faces,
    means_of,
    padded,
    reconstruct,
    transport,
)
from ftlov_xr.solvers.jit import helper, kernel
from ftlov_xr.solvers.program import Program, compile_closure, run


class _Problem(NamedTuple):
    flux: Program
    sonic: Array
    sonic_flux: Array
    inflections: Array
    lowest: float
    highest: float
    order: int
    table: Array
    periodic: bool


class LwrStepper:
    """The state of one run."""

    def __init__(self, closures: Closures, pieces: Pieces, dx: float, periodic: bool, scheme: Scheme) -> None:
        slope, (low, high) = partial(closures, "flux_slope"), pieces.rho_range
        sonic = flux_shape.sonic_points(slope, low, high)
        self.rho = padded(pieces.cell_sums(pieces.mass) / dx)
        self.problem = _Problem(
            compile_closure(closures, "flux"),
            sonic,
            closures("flux", sonic),
            flux_shape.inflections(slope, low, high),
            max(low - 1e-12 * high, 0.0),
            high * (1 + 1e-12),
            scheme.order,
            # For a scalar law, Hancock's half step in each cell gives order 2 with one stage.
            EULER if scheme.order == 2 else scheme.table,
            periodic,
        )
        self.dx = dx
        fastest = np.abs(slope(np.linspace(low, high, flux_shape.SAMPLES))).max()
        self.longest_step = scheme.cfl * dx / max(fastest, 1e-300)
        self.work = np.zeros((8 + len(scheme.table), self.rho.size))

    def advance(self, remaining: float, most_steps: int) -> tuple[float, int]:
        """Take up to `most_steps` toward a time `remaining` ahead; return what remains, and the steps."""
        needed = max(1, int(np.ceil(remaining / self.longest_step - 1e-9)))
        steps = min(needed, most_steps)
        _advance(self.problem, self.rho, self.work, remaining / needed / self.dx, steps)
        if not np.isfinite(self.rho).all():
            raise RunError("The flux is undefined at a density that the run met. Check model.optimal_speed.")
        return remaining * (needed - steps) / needed, steps

    def moments(self) -> tuple[Array, Array]:
        problem = self.problem
        return self.rho[GHOSTS:-GHOSTS].copy(), means_of(problem.flux, problem.order, self.rho, problem.periodic)


@kernel
def _advance(problem: _Problem, rho: Array, work: Array, ratio: float, steps: int) -> None:
    stage, total, fluxes, table = work[4], work[5], work[8:], problem.table
    fill_ghosts(rho, problem.periodic)
    for _ in range(steps):
        for k in range(1, table.shape[0]):
            _face_fluxes(problem, problem.order, rho if k == 1 else stage, ratio, work, fluxes[k - 1])
            combine(table[k], fluxes, k, total)
            transport(rho, total, ratio, problem.periodic, stage)
        outside = False
        for j in range(rho.size):
            outside |= not ((stage[j] >= problem.lowest) & (stage[j] <= problem.highest))
        if outside:
            _repair(problem, rho, ratio, work)
        copy(stage, rho)


@helper
def _repair(problem: _Problem, rho: Array, ratio: float, work: Array) -> None:
    new, total, first_order, lowered = work[4], work[5], work[6], work[7]
    _face_fluxes(problem, np.int64(1), rho, ratio, work, first_order)
    lowered[:] = 0
    changed = True
    while changed:
        changed = False
        for j in range(GHOSTS, rho.size - GHOSTS):
            if not problem.lowest <= new[j] <= problem.highest:
                changed |= lower_faces(j, lowered, problem.periodic)
        blend(first_order, lowered, total)
        transport(rho, total, ratio, problem.periodic, new)
    for j in range(rho.size):
        new[j] = 0.0 if new[j] < 0 else new[j]  # Round-off only.


@helper
def _face_fluxes(problem: _Problem, order: int, rho: Array, ratio: float, work: Array, out: Array) -> None:
    left, right, left_flux, right_flux = work[0], work[1], work[2], work[3]
    reconstruct(order, rho, left, right)
    # Steepening a jump across an inflection leads to a weak solution that is not the entropy solution.
    jump = 0.02 * (problem.highest - problem.lowest)
    for bend in problem.inflections:
        for j in range(2, rho.size - 2):
            low, high = min(rho[j - 1], rho[j], rho[j + 1]), max(rho[j - 1], rho[j], rho[j + 1])
            if low < bend < high and abs(rho[j + 1] - 2 * rho[j] + rho[j - 1]) > jump:
                left[j] = right[j] = rho[j]
    for half in range(2 if order == 2 else 1):
        if half:
            for j in range(rho.size):
                change = ratio / 2 * (right_flux[j] - left_flux[j])
                left[j] -= change
                right[j] -= change
        run(problem.flux, left, left_flux)
        run(problem.flux, right, right_flux)

    # Godunov: the least flux between the two states where ρ rises across the face, else the greatest.
    for j in range(rho.size - 1):
        behind, ahead = right_flux[j], left_flux[j + 1]
        out[j + 1] = min(behind, ahead) if right[j] <= left[j + 1] else max(behind, ahead)
    for k in range(problem.sonic.size):
        sonic, extreme = problem.sonic[k], problem.sonic_flux[k]
        for j in range(rho.size - 1):
            flux = out[j + 1]
            flux = min(flux, extreme) if (right[j] < sonic) & (sonic < left[j + 1]) else flux
            out[j + 1] = max(flux, extreme) if (right[j] > sonic) & (sonic > left[j + 1]) else flux

"""The Enskog equation f_t + v f_x = Q / ε + κ R, with κ = 1 (slow) or 1 / ε (fast).

f is held as the density at each of evenly spaced speeds from 0 to 1. A jump that lands between two
speeds is shared between them, which conserves mass and momentum. Transport (limited Lax-Wendroff)
and jumps (Heun) alternate by Strang splitting, and each keeps f ≥ 0.
"""

import numpy as np

from ftlov_xr.arrays import Array
from ftlov_xr.equations.admissible import SLACK, met_during_run
from ftlov_xr.experiment.experiment import Experiment
from ftlov_xr.experiment.physics import closures_of
from ftlov_xr.experiment.solution import Solution, coarsen, snapshot, stack
from ftlov_xr.experiment.start import Pieces, start_of
from ftlov_xr.solvers import interrupt
from ftlov_xr.solvers.finite_volume.stencils import limited_half_slope
from ftlov_xr.solvers.jit import inlined, kernel
from ftlov_xr.solvers.kinetic.solver import Kinetic

# Expected jumps per driver in a step. Up to 1 keeps f ≥ 0; a quarter keeps the error in the rates near 1 %.
JUMPS_PER_STEP = 0.25


def solve(experiment: Experiment, solver: Kinetic) -> Solution:
    road, closures = experiment.road, closures_of(experiment.model)
    dx, speeds = road.length / (road.cells * solver.refine), np.linspace(0, 1, solver.speed_bins)
    f = _initial(start_of(experiment).pieces(solver.refine), speeds, solver.speeds == "uniform") / dx
    second, partners = np.empty_like(f), np.empty_like(speeds)
    ov_rate = 1 / solver.epsilon if solver.regime == "fast" else 1.0

    snapshots, steps, now = [], 0, 0.0
    for until in experiment.times:
        while now < until:
            interrupt.poll()
            rate = f.sum(axis=1).max() / (2 * solver.epsilon) + ov_rate
            needed = np.ceil((until - now) / min(JUMPS_PER_STEP / rate, 1.8 * dx))
            dt = (until - now) / needed
            first = _transport(f, speeds * (dt / 2 / dx))

            # Jumps leave ρ as it is, so the closures hold throughout.
            rho = first.sum(axis=1)
            occupied = rho > 1e-10 * rho.mean()
            headway, sensitivity, optimal = values = np.where(
                occupied, [closures(quantity, rho) for quantity in ("headway", "sensitivity", "speed")], 0
            )
            if not (np.all(values >= -SLACK) and np.all(values[1:] <= 1 + SLACK) and np.isfinite(headway).all()):
                raise met_during_run(experiment.model, rho[occupied], now)
            reach = np.maximum(headway, 0) * solver.epsilon / dx % rho.size
            drivers = reach, sensitivity.clip(0, 1), optimal.clip(0, 1), experiment.model.a
            _jump(first, *drivers, dt / (2 * solver.epsilon), dt * ov_rate, partners, second)
            _jump(second, *drivers, dt / (2 * solver.epsilon), dt * ov_rate, partners, f)

            f = _transport((first + f) / 2, speeds * (dt / 2 / dx))
            now, steps = until if needed == 1 else now + dt, steps + 1
        fields = snapshot(road.cells, *((f * speeds**power).sum(axis=1) for power in range(3)))
        if solver.distribution:
            fields["f"] = coarsen(f, road.cells) * (speeds.size - 1)
        snapshots.append(fields)
    return Solution(stack(snapshots), steps)


def _initial(pieces: Pieces, speeds: Array, uniform: bool) -> Array:
    """The mass in each cell at each speed. A speed's share is the mean of its hat function."""
    u, spacing = pieces.u.clip(0, 1), speeds[1]
    half_width = np.minimum(u, 1 - u) * uniform
    wide = half_width > 1e-6
    columns = []
    for speed in speeds:
        ends = np.clip((u + np.array([[-1], [1]]) * half_width - speed) / spacing, -1, 1)
        area = np.diff(ends - ends * np.abs(ends) / 2, axis=0)[0] * spacing
        share = np.divide(area, 2 * half_width, out=np.maximum(1 - np.abs(u - speed) / spacing, 0), where=wide)
        columns.append(pieces.cell_sums(pieces.mass * np.maximum(share, 0)))
    return np.column_stack(columns)


def _transport(f: Array, courant: Array) -> Array:
    outflow = np.empty_like(f)
    _find_outflow(f, (f * courant).sum(axis=1), (f * courant**2).sum(axis=1), courant, outflow)
    return f - outflow + np.roll(outflow, 1, axis=0)


@inlined
def _half_slope(values: Array, j: int) -> float:
    return limited_half_slope(values[j] - values[j - 1], values[(j + 1) % values.size] - values[j])


@kernel
def _find_outflow(f: Array, first_moment: Array, second_moment: Array, courant: Array, outflow: Array) -> None:
    """What leaves each cell at each speed. The moments are those of f in the Courant number.

    A narrow f is jagged in x at any one speed, even where its moments are smooth, and the limiter
    would pass that on to ρ. So the outflow is scaled to the mass that the moments themselves give.
    """
    for j in range(f.shape[0]):
        row, total = outflow[j], 0.0
        for k in range(courant.size):
            row[k] = courant[k] * (f[j, k] + (1 - courant[k]) * _half_slope(f[:, k], j))
            total += row[k]
        wanted = first_moment[j] + _half_slope(first_moment, j) - _half_slope(second_moment, j)
        scale = max(wanted, 0.0) / total if total > 1e-200 else 1.0
        for k in range(courant.size):
            row[k] = min(row[k] * scale, f[j, k])


@inlined
def _deposit(row: Array, position: float, mass: float) -> None:
    lower = min(int(position), row.size - 2)
    upper_share = mass * min(position - lower, 1.0)
    row[np.uint64(lower)] += mass - upper_share
    row[np.uint64(lower + 1)] += upper_share


@kernel
def _jump(
    f: Array,
    reach: Array,
    sensitivity: Array,
    optimal: Array,
    a: float,
    ftl_chance: float,
    ov_chance: float,
    partners: Array,
    out: Array,
) -> None:
    """An Euler step of the jumps. `reach` is εh in cells, and `ftl_chance` is per unit of density."""
    cells, bins = f.shape
    for j in range(cells):
        # The points x + εh of a cell fall in two neighbouring cells.
        near, far_share = j + int(reach[j]), reach[j] - int(reach[j])
        leaving = ov_chance
        for k in range(bins):
            ahead = (1 - far_share) * f[near % cells, k] + far_share * f[(near + 1) % cells, k]
            partners[k] = ftl_chance * ahead
            leaving += partners[k]
        row = out[j]
        for k in range(bins):
            row[k] = f[j, k] * (1 - leaving)
        for k in range(bins):
            own = f[j, k]
            if own:
                _deposit(row, k + a * (optimal[j] * (bins - 1) - k), own * ov_chance)
                for partner in range(bins):
                    _deposit(row, k + sensitivity[j] * (partner - k), own * partners[partner])

"""A green light under the flux rho (1 - rho), beside PyClaw's classic solver, and a smooth wave beside SharpClaw."""

import contextlib
import logging
import tempfile
from functools import partial
from itertools import count

import numpy as np
from measuring import medians, seconds, show
from scipy.optimize import newton

import ftlov_xr as fx

PEER_CELLS = 4000
SMOOTH_CELLS = 1600
# What PyClaw gets on those cells, for when it is absent.
PEER_ERROR = 7.2e-5


def l1_error(rho: np.ndarray) -> float:
    """The fan is linear, and its corners lie on cell edges, so values at the centres are the means."""
    x = (np.arange(rho.size) + 0.5) * 2 / rho.size - 1
    return float(np.abs(rho - np.clip((1 - x / 2) / 2, 0.1, 0.75)).mean() * 2)


def ours(cells: int) -> np.ndarray:
    experiment = fx.Experiment(
        model=fx.Model(optimal_speed="1 - rho"),
        initial=fx.Riemann(rho_left=0.75, rho_right=0.1),
        road=fx.Road(cells=cells, boundary="open"),
        solver=fx.LWR(scheme="muscl"),
        reference=fx.Reference(kind="none"),
        times=[2],
    )
    return fx.simulate(experiment).rho[-1].to_numpy()


def theirs() -> np.ndarray:
    from clawpack import pyclaw, riemann

    logging.disable(logging.INFO)
    solver = pyclaw.ClawSolver1D(riemann.traffic_1D)
    solver.bc_lower[0] = solver.bc_upper[0] = pyclaw.BC.extrap
    domain = pyclaw.Domain(pyclaw.Dimension(-1.0, 1.0, PEER_CELLS, name="x"))
    state = pyclaw.State(domain, 1)
    state.problem_data.update(efix=True, umax=1.0)
    state.q[0] = np.where(state.grid.p_centers[0] < 0, 0.75, 0.1)
    solution = pyclaw.Solution(state, domain)
    solver.evolve_to_time(solution, 2.0)
    return solution.q[0]


def smooth_start(cells: int) -> np.ndarray:
    return 0.5 - 0.2 * np.diff(np.cos(np.pi * np.linspace(-1, 1, cells + 1))) * cells / (2 * np.pi)


def smooth_error(rho: np.ndarray) -> float:
    """Against the characteristics of 0.5 + 0.2 sin(pi x), at t = 0.5."""
    nodes, weights = np.polynomial.legendre.leggauss(6)
    x = ((np.arange(rho.size) + 0.5)[:, None] + nodes / 2) * 2 / rho.size - 1
    foot = newton(lambda s: s - 0.2 * np.sin(np.pi * s) - x, x, tol=1e-14, maxiter=200)
    return float(np.abs(rho - (0.5 + 0.2 * np.sin(np.pi * foot)) @ weights / 2).mean() * 2)


def our_weno(cells: int) -> np.ndarray:
    experiment = fx.Experiment(
        model=fx.Model(optimal_speed="1 - rho"),
        initial=fx.Formula(rho="0.5 + 0.2 * sin(pi * x)"),
        road=fx.Road(cells=cells),
        solver=fx.LWR(),
        times=[0.5],
    )
    return fx.simulate(experiment).rho[-1].to_numpy()


def sharpclaw(cells: int) -> np.ndarray:
    from clawpack import pyclaw, riemann

    solver = pyclaw.SharpClawSolver1D(riemann.traffic_1D)
    solver.bc_lower[0] = solver.bc_upper[0] = pyclaw.BC.periodic
    domain = pyclaw.Domain(pyclaw.Dimension(-1.0, 1.0, cells, name="x"))
    state = pyclaw.State(domain, 1)
    state.problem_data.update(efix=True, umax=1.0)
    state.q[0] = smooth_start(cells)
    solution = pyclaw.Solution(state, domain)
    solver.dt = solver.dt_initial = 1e-4
    solver.evolve_to_time(solution, 0.5)
    return solution.q[0]


def compare_on_smooth_data(has_peer: bool) -> None:
    for name, solve in [("weno5", our_weno), *[("SharpClaw", sharpclaw)] * has_peer]:
        show(f"smooth data, {name} on {SMOOTH_CELLS} cells: L1 error", smooth_error(solve(SMOOTH_CELLS)))
        [spent] = medians(partial(seconds, partial(solve, SMOOTH_CELLS)), repeats=7)
        show(f"smooth data, {name} on {SMOOTH_CELLS} cells: seconds", spent)


def main() -> None:
    try:
        # PyClaw writes a log file wherever it is imported.
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            peer_error = l1_error(theirs())
    except ImportError:
        print("  PyClaw is absent, so only our side is measured. Install the extra `benchmarks`; it needs gfortran.")
        peer_error = None
    cells = next(cells for cells in count(500, 100) if l1_error(ours(cells)) <= (peer_error or PEER_ERROR))
    show(f"muscl on {cells} cells: L1 error", l1_error(ours(cells)))
    own, *peer = medians(lambda: seconds(lambda: ours(cells)), *[lambda: seconds(theirs)] * bool(peer_error), repeats=7)
    show(f"muscl on {cells} cells: seconds", own)
    if peer_error:
        show(f"PyClaw on {PEER_CELLS} cells: L1 error", peer_error)
        show(f"PyClaw on {PEER_CELLS} cells: seconds", peer[0])
        show("our time over PyClaw's", own / peer[0], most=0.2)
    compare_on_smooth_data(bool(peer_error))

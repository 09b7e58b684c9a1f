"""A green light under the flux rho (1 - rho), beside PyClaw's classic solver."""

import contextlib
import logging
import tempfile
from itertools import count

import numpy as np
from measuring import medians, seconds, show

import ftlov_xr as fx

PEER_CELLS = 4000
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

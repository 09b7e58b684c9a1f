"""Which reference a run is measured against, and its computation."""

import math

from ftlov_xr import limits
from ftlov_xr.dataset.layout import REFERENCE_FIELDS
from ftlov_xr.experiment.experiment import Experiment, parameters_of
from ftlov_xr.experiment.initial import Formula, Jamiton
from ftlov_xr.experiment.physics import closures_of, parse_formula
from ftlov_xr.experiment.solver import ARZ, LWR, CarFollowing, Kinetic, Particles, Reference
from ftlov_xr.model.tape import symbols
from ftlov_xr.solvers.finite_volume.exact import obstacle
from ftlov_xr.solvers.registry import solve
from ftlov_xr.solvers.solution import Solution

_FINE_CELLS = 1600


def limit_of(experiment: Experiment) -> str | None:
    """The equation, "arz" or "lwr", that the solver solves or tends to."""
    solver = experiment.solver
    if isinstance(solver, Particles | Kinetic):
        return "arz" if solver.regime == "slow" else "lwr"
    if isinstance(solver, CarFollowing):
        return "lwr" if solver.order == 1 else None
    return solver.kind


def equation_of(experiment: Experiment) -> str | None:
    kind = experiment.reference.kind
    return limit_of(experiment) if kind == "auto" else None if kind == "none" else kind


def relevant_names(experiment: Experiment, equation: str) -> set[str]:
    """The parameters on which the solution of `equation` depends."""
    initial, closures = experiment.initial, closures_of(experiment.model)
    names = set(type(initial).model_fields) | {"headway", "optimal_speed"} | closures.parameters_of("speed")
    if equation == "arz" or isinstance(initial, Jamiton):
        names |= {"a", "sensitivity", "pressure"} | closures.parameters_of("pressure_slope")
    else:
        names -= {"u", "u_left", "u_right", "shape"}
    if isinstance(initial, Formula):
        for key in names & {"rho", "u"}:
            text = getattr(initial, key) or "0"
            names |= symbols(parse_formula(key, text, experiment.model, "x", "rho")) - {"x", "rho"}
    return names & parameters_of(experiment).keys()


def reference_solver(experiment: Experiment) -> ARZ | LWR | None:
    equation, wanted = equation_of(experiment), experiment.reference
    if equation is None:
        return None
    solver, scheme, cells = ARZ if equation == "arz" else LWR, wanted.scheme, experiment.road.cells
    if scheme == "exact" or (scheme == "auto" and obstacle(experiment, equation) is None):
        return solver(scheme="exact")
    if isinstance(experiment.solver, ARZ | LWR) and wanted == Reference():
        return None
    refine = wanted.refine or min(2 * math.ceil(_FINE_CELLS / (2 * cells)), limits.CELLS // cells)
    return solver(scheme="weno5" if scheme == "auto" else scheme, cfl=wanted.cfl, refine=refine)


def solve_reference(experiment: Experiment) -> tuple[Solution, str]:
    """The reference, with a second resolution that shows its own error, and its method in words."""
    solver = reference_solver(experiment)
    assert solver is not None, "only planned references are solved"
    main = check = solve(experiment.replace(solver=solver))
    method = f"{solver.kind}, {solver.scheme}"
    if solver.scheme != "exact":
        # A factor of four bounds the error at any order from 1/2, which is upwind's at a contact.
        second = solver.refine // 4 or min(4 * solver.refine, limits.CELLS // experiment.road.cells)
        check = solve(experiment.replace(solver=solver, refine=second))
        method += f" on {solver.refine * experiment.road.cells} cells, checked on {second * experiment.road.cells}"
    arrays = [solution.fields[name] for solution in (main, check) for name in ("rho", "u")]
    return Solution(dict(zip(REFERENCE_FIELDS, arrays, strict=True)), main.steps), method

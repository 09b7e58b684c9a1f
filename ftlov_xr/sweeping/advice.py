"""Warnings for runs that are valid, but cannot show what their user is probably after."""

from collections.abc import Iterator

import numpy as np

from ftlov_xr.experiment.experiment import Experiment
from ftlov_xr.experiment.solver import CarFollowing, Kinetic, Particles
from ftlov_xr.sweeping.checks import Survey


def advise(experiment: Experiment, survey: Survey) -> Iterator[tuple[str, str]]:
    """Pairs of a topic and a warning with its remedy."""
    solver, closures = experiment.solver, survey.closures
    if experiment.model.pressure and isinstance(solver, Particles | Kinetic | CarFollowing):
        yield "pressure", (
            f"The {solver.kind} solver ignores model.pressure, but an ARZ reference uses it. "
            "Leave it out to compare with the limit."
        )  # fmt: skip
    if not isinstance(solver, Particles | Kinetic):
        return

    if solver.regime == "fast":
        slowest = closures("flux_slope", survey.densities).min()
    else:
        slowest = (survey.u - closures("wave_lag", survey.rho)).min()
    is_pairwise = isinstance(solver, Particles) and solver.scheme == "pairwise"
    if slowest < -1e-9 and (is_pairwise or solver.regime == "fast"):
        remedy = "Use the lwr solver" if solver.regime == "fast" else "Use scheme = 'enskog'"
        yield "backward", (
            f"The limit has backward waves (speed {slowest:.3g}), which "
            f"{'pairwise' if is_pairwise else 'the fast regime'} cannot follow: it will not converge to it. "
            f"{remedy}, or densities at which all waves go forward."
        )  # fmt: skip
    if not isinstance(solver, Particles):
        return

    dx = experiment.road.length / (experiment.road.cells * solver.refine)
    if is_pairwise and solver.regime == "slow":
        matched = dx / max(3 * survey.mean_rho * float(closures("headway", survey.mean_rho)), 1e-300)
        if not 0.5 <= matched / solver.epsilon <= 2:
            yield "pairwise", (
                f"Slow pairwise at epsilon = {solver.epsilon:g} has about {matched / solver.epsilon:.2g} times the "
                f"model's pressure; they agree only near epsilon = {matched:.2g}, so it does not tend to ARZ on a "
                "fixed grid. Use scheme = 'enskog' for that limit."
            )  # fmt: skip

    step = solver.epsilon * min(solver.step_ratio, 1 if is_pairwise else 2 / survey.densities[-1])
    gaps = np.diff(experiment.times, prepend=0)
    shortened = (gaps - step * np.floor(gaps / step + 1e-5)).sum()
    if shortened > 0.1 * experiment.times[-1]:
        yield "snapshots", (
            f"The snapshots shorten the particle step of {step:g} for {shortened / experiment.times[-1]:.0%} of "
            "the run, which changes its error and bends a convergence rate. Space the times by multiples of the step."
        )  # fmt: skip

"""The keys of the ARZ and LWR solvers, and what they answer for."""

from typing import Annotated, ClassVar, Literal

import numpy as np

from ftlov_xr.equations import LIMITS
from ftlov_xr.experiment.description import NUMERICAL, Fraction, Key
from ftlov_xr.experiment.experiment import Experiment
from ftlov_xr.experiment.solution import Cost, Solution
from ftlov_xr.experiment.solver import Solver
from ftlov_xr.experiment.survey import Survey
from ftlov_xr.solvers.finite_volume.schemes import SCHEMES, Scheme
from ftlov_xr.solvers.mesoscopic import Refine


class FiniteVolumes(Solver):
    is_random = False
    revision = 1
    takes_open_road = True
    _solves_its_limit: ClassVar[bool] = True
    _cell_step_seconds: ClassVar[dict[str, float]]

    scheme: str
    cfl: Annotated[Fraction | None, Key(limit="zero", rank=8, numerical=True)] = None
    refine: Refine = 1

    def limit_equation(self) -> str:
        raise NotImplementedError

    def _march(self, experiment: Experiment) -> Solution:
        raise NotImplementedError

    def _fastest_wave(self, survey: Survey) -> float:
        raise NotImplementedError

    def _scheme(self) -> Scheme:
        scheme = SCHEMES[self.scheme]
        return scheme._replace(cfl=self.cfl or scheme.cfl)

    def solve(self, experiment: Experiment, stream: int) -> Solution:
        if self.scheme == "exact":
            return LIMITS[self.limit_equation()].exact(experiment)()
        return self._march(experiment)

    def check_input(self, experiment: Experiment, survey: Survey) -> None:
        survey.require_finite("speed", "optimal_speed")
        if self.scheme == "exact":
            LIMITS[self.limit_equation()].exact(experiment)

    def estimate_cost(self, experiment: Experiment, survey: Survey) -> Cost:
        cells = experiment.road.cells * self.refine
        if self.scheme == "exact":
            return Cost(0, 0.01 + 0.003 * len(experiment.times), 200 * cells)
        crossings = experiment.times[-1] * self._fastest_wave(survey) * cells / experiment.road.length
        steps = crossings / self._scheme().cfl
        return Cost(steps, steps * cells * self._cell_step_seconds[self.scheme], 800 * cells)


class ARZ(FiniteVolumes):
    """The Aw-Rascle-Zhang equations with relaxation.

    Parameters
    ----------
    scheme : {"weno5", "muscl", "upwind", "exact"}
        Finite volumes of order 5, 2 or 1, or the exact solution: of a `Jamiton`, or of `Riemann` data
        with a = 0.
    cfl : float, optional
        Courant number; each scheme has its default.
    refine : int
        Compute on ``cells * refine`` cells and average onto the road's.
    """

    _cell_step_seconds: ClassVar[dict[str, float]] = {"upwind": 9e-8, "muscl": 1.5e-7, "weno5": 6e-7}

    kind: Literal["arz"] = "arz"
    scheme: Annotated[Literal["weno5", "muscl", "upwind", "exact"], NUMERICAL] = "weno5"

    def limit_equation(self) -> str:
        return "arz"

    def _march(self, experiment: Experiment) -> Solution:
        from ftlov_xr.solvers.finite_volume.arz import ArzStepper
        from ftlov_xr.solvers.finite_volume.solve import march

        return march(experiment, ArzStepper, self._scheme(), self.refine)

    def _fastest_wave(self, survey: Survey) -> float:
        return float(np.abs(survey.u).max() + np.nan_to_num(survey.closures("wave_lag", survey.densities)).max())

    def _limit_axes(self, experiment: Experiment) -> tuple[str, ...]:
        return ("a",) if experiment.reference.kind == "lwr" else ()

    def check_input(self, experiment: Experiment, survey: Survey) -> None:
        key = "pressure" if experiment.model.pressure else "sensitivity"
        survey.require_finite("pressure_slope", key, non_negative=True)
        survey.require_finite("pressure", key)
        survey.require_finite("speed", "optimal_speed")
        survey.require_speeds(np.isfinite(survey.u), "finite")
        super().check_input(experiment, survey)


class LWR(FiniteVolumes):
    """The Lighthill-Whitham-Richards equation.

    Parameters
    ----------
    scheme : {"weno5", "muscl", "upwind", "exact"}
        As for `ARZ`. "exact" takes `Riemann` data and any flux.
    cfl, refine
        As for `ARZ`.
    """

    _cell_step_seconds: ClassVar[dict[str, float]] = {"upwind": 4e-8, "muscl": 8e-8, "weno5": 3e-7}

    kind: Literal["lwr"] = "lwr"
    scheme: Annotated[Literal["weno5", "muscl", "upwind", "exact"], NUMERICAL] = "weno5"

    def limit_equation(self) -> str:
        return "lwr"

    def _march(self, experiment: Experiment) -> Solution:
        from ftlov_xr.solvers.finite_volume.lwr import LwrStepper
        from ftlov_xr.solvers.finite_volume.solve import march

        return march(experiment, LwrStepper, self._scheme(), self.refine)

    def _fastest_wave(self, survey: Survey) -> float:
        return float(np.abs(survey.closures("flux_slope", survey.densities)).max())

    def check_input(self, experiment: Experiment, survey: Survey) -> None:
        super().check_input(experiment, survey)
        survey.require_finite("flux_slope", "optimal_speed")

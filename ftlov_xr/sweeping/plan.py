"""A sweep as a list of jobs, each under a key that says what it computes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ftlov_xr import limits
from ftlov_xr.dataset.layout import Group, Index, groups_of, run_fields
from ftlov_xr.errors import InputError, bad_value
from ftlov_xr.experiment.experiment import Experiment, axes_of, members_of, parameters_of
from ftlov_xr.experiment.solver import Solver
from ftlov_xr.sweeping.advice import advise
from ftlov_xr.sweeping.checks import Survey, check_solver
from ftlov_xr.sweeping.cost import Cost, Scales, estimate
from ftlov_xr.sweeping.identity import digest, is_random, point_key
from ftlov_xr.sweeping.reference import equation_of, reference_solver, relevant_names


class Job(NamedTuple):
    """One run, or with `member` None, the reference at these swept `values`."""

    key: str
    values: dict[str, Any]
    member: int | None
    cost: Cost

    def describe(self) -> str:
        parts = [f"{name}={value!r}" for name, value in self.values.items()]
        return ", ".join([*parts, "reference" if self.member is None else f"member={self.member}"])


@dataclass(frozen=True)
class _Point:
    run: Job
    reference: Job | None


class Plan:
    """Every point of the grid, checked. Raises InputError if any of them cannot run."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.axes = experiment, axes_of(experiment)
        self.advice: dict[str, str] = {}
        self._references: dict[str, Job | None] = {}
        self._reference_names: set[str] = {"regime", "order"} if experiment.reference.kind == "auto" else set()
        self._surveyed: tuple[Any, Survey, Scales] | None = None
        _check_result_size(experiment)
        base = experiment.replace(sweep={})
        # Solver keys vary fastest, so that neighbours share their survey of the initial data.
        order = sorted(self.axes, key=lambda name: name in type(base.solver).model_fields)
        self._points: dict[Index, _Point] = {}
        for index in np.ndindex(*(len(self.axes[name]) for name in order)):
            place = dict(zip(order, index, strict=True))
            values = {name: axis[place[name]] for name, axis in self.axes.items()}
            try:
                self._points[tuple(place[name] for name in self.axes)] = self._point(base.replace(**values), values)
            except InputError as error:
                if not values:
                    raise
                where = ", ".join(f"{name} = {value!r}" for name, value in values.items())
                raise InputError(f"{error} (In the sweep at {where}.)") from None
        has_reference = any(self._references.values())
        self._reference_axes = [name for name in self.axes if name in self._reference_names]
        self.groups = groups_of(experiment, self._reference_axes if has_reference else None)

    def _point(self, point: Experiment, values: dict[str, Any]) -> _Point:
        solver = point.solver
        setting = point.model, point.initial, getattr(solver, "order", 0), getattr(solver, "vehicles", 0)
        if self._surveyed is None or self._surveyed[0] != setting:
            survey = Survey(point)
            self._surveyed = setting, survey, survey.check(point, solver)
        _, survey, scales = self._surveyed
        cost = _checked_cost(point, solver, scales, "solver")
        for topic, warning in advise(point, survey):
            self.advice.setdefault(topic, warning)
        return _Point(Job(point_key(point), values, 0, cost), self._reference(point, values, survey))

    def _reference(self, point: Experiment, values: dict[str, Any], survey: Survey) -> Job | None:
        equation = equation_of(point)
        if equation is None:
            return None
        names, parameters = relevant_names(point, equation), parameters_of(point)
        self._reference_names |= names
        setting = point.model_dump(include={"road", "times", "reference"})
        profile = point.initial.model_dump(include={"x", "rho", "u"}) if point.initial.kind == "profile" else {}
        key = digest(equation, setting, profile, {name: parameters[name] for name in names})
        if key not in self._references:
            solver, job = reference_solver(point), None
            if solver is not None:
                job = Job(key, values, None, _checked_cost(point, solver, survey.check(point, solver), "reference"))
            self._references[key] = job
        return self._references[key]

    def job_at(self, group: Group, index: Index) -> Job | None:
        """The job whose record belongs at this place of the Dataset."""
        if group.suffix:
            place = dict(zip(self._reference_axes, index, strict=True))
            return self._points[tuple(place.get(name, 0) for name in self.axes)].reference
        # The members of a solver without noise are all one run.
        run, member = self._points[index[:-1]].run, index[-1] if is_random(self.experiment) else 0
        return Job(f"{run.key}-{member}", run.values, member, run.cost)

    def places(self) -> Iterator[tuple[Group, Index, Job]]:
        for group in self.groups:
            for index in np.ndindex(*group.grid.values()):
                if job := self.job_at(group, index):
                    yield group, index, job

    def jobs(self) -> list[Job]:
        return list({job.key: job for *_, job in self.places()}.values())

    @property
    def runs(self) -> int:
        return len(self._points) * members_of(self.experiment)

    @property
    def dataset_bytes(self) -> int:
        return sum(group.record_bytes * math.prod(group.grid.values()) for group in self.groups)


def _checked_cost(point: Experiment, solver: Solver, scales: Scales, table: str) -> Cost:
    cost = estimate(point, solver, scales)
    check_solver(point, solver, cost, table)
    return cost


def _check_result_size(experiment: Experiment) -> None:
    size = max(Group("", {}, run_fields(experiment)).record_bytes, 32 * len(experiment.times) * experiment.road.cells)
    if size > limits.RESULT_BYTES:
        remedy = (
            f"one run's results would take {size / 1e6:.0f} MB, and the limit is {limits.RESULT_BYTES / 1e6:.0f} MB. "
            "Store fewer times, or fewer cells with a larger solver.refine."
        )
        raise bad_value("times", f"{len(experiment.times)} snapshots", remedy)

"""A whole experiment."""

import json
import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, SerializeAsAny, model_validator

from ftlov_xr import limits
from ftlov_xr.errors import InputError, bad_value, suggest
from ftlov_xr.experiment.axes import expand_axis, expand_times, rounded, sorted_distinct, whole_number
from ftlov_xr.experiment.description import Description, Whole, by_kind, canonical_keys
from ftlov_xr.experiment.initial import Formula, Initial, Jamiton, Riemann
from ftlov_xr.experiment.keys import sweepable, table_of, value_of, with_values
from ftlov_xr.experiment.physics import Model, Road, closures_of, parse_formula
from ftlov_xr.experiment.solver import ARZ, LWR, Cluster, Reference, Solver
from ftlov_xr.model.jamiton import find_wave


class Experiment(Description):
    """Everything that determines a simulation. It mirrors the experiment file one to one.

    Parameters
    ----------
    initial : Riemann, Formula, Perturbation, Profile or Jamiton
    solver : Particles, Kinetic, ARZ, LWR or CarFollowing
    model : Model
    road : Road
    times : sequence of float, or dict
        The snapshot times, or ``{"end": 1.0, "count": 11}`` for even ones from 0.
    seed : int
        With the member and a run's parameters, it fixes that run's random numbers.
    title : str
    reference : Reference, ARZ or LWR
        What errors are measured against.
    sweep : dict
        Lists of values by parameter name, and ``members``, the size of each ensemble.
    cluster : dict, optional
        A batch queue for ``ftlov run``.
    """

    title: str = ""
    seed: Annotated[Whole, Field(ge=0)] = 0
    times: tuple[float, ...] = expand_times({})
    model: Model = Model()
    road: Road = Road()
    initial: SerializeAsAny[Initial]
    solver: SerializeAsAny[Solver]
    reference: Reference = Reference()
    sweep: dict[str, Any] = Field(default_factory=dict)
    cluster: Cluster | None = None

    @classmethod
    def _unknown_key(cls, name: str) -> str:
        return f"unknown key. {suggest(name, cls.model_fields)} Other keys belong in one of these tables."

    @model_validator(mode="before")
    @classmethod
    def _build(cls, values: dict[str, Any]) -> dict[str, Any]:
        values = dict(values)
        for table in ("initial", "solver"):
            if table not in values:
                raise InputError(f"{table} is missing. Add it, as in the files that `ftlov new` writes.")
        model = values["model"] = _table(Model, values.get("model", {}))
        sweep = canonical_keys("sweep", _mapping("sweep", values.get("sweep", {})), model.parameters)
        initial = values["initial"] = by_kind("initial", _seeded(values["initial"], sweep), Initial)
        solver = values["solver"] = by_kind("solver", values["solver"], Solver)
        values["sweep"] = _sweep(sweep, {"model": model, "initial": initial, "solver": solver})
        values["road"] = _road(values.get("road", {}), model, initial)
        if "times" in values:
            values["times"] = expand_times(values["times"])
        if isinstance(values.get("reference"), ARZ | LWR):
            values["reference"] = values["reference"].model_dump(exclude_unset=True) | {
                "kind": values["reference"].kind
            }
        return values

    @model_validator(mode="after")
    def _check(self) -> Self:
        road, initial, solver = self.road, self.initial, self.solver
        if road.boundary == "open" and not isinstance(solver, ARZ | LWR):
            remedy = f"only arz and lwr have open roads. Use 'periodic' with {solver.kind}."
            raise bad_value("road.boundary", road.boundary, remedy)
        if isinstance(initial, Riemann) and not road.start < initial.position < road.end:
            raise bad_value("initial.position", initial.position, f"must lie between {road.start} and {road.end}.")
        if isinstance(initial, Formula):
            parse_formula("initial.rho", initial.rho, self.model, "x")
            parse_formula("initial.u", "0" if initial.u is None else initial.u, self.model, "x", "rho")
        for part in (solver, self.reference):
            refine = getattr(part, "refine", None) or 1
            if refine * road.cells > limits.CELLS:
                remedy = f"gives more than {limits.CELLS} cells. Use at most {limits.CELLS // road.cells}."
                raise bad_value(f"{part.table}.refine", refine, remedy)
        for name, values in axes_of(self).items():
            if isinstance(initial, Jamiton) and name not in type(solver).model_fields:
                remedy = "would change the jamiton's length, and with it the road. Run one experiment for each."
                raise bad_value(f"sweep.{name}", list(values), remedy)
            if name == "speed_bins" and getattr(solver, "distribution", False):
                remedy = "would give f several shapes. Set solver.distribution = false, or keep one value."
                raise bad_value("sweep.speed_bins", list(values), remedy)
        return self

    def replace(self, **values: Any) -> "Experiment":
        """A validated copy with some values changed.

        Parameters
        ----------
        **values
            Top-level keys (``times``, ``solver``, ...), ``members``, or bare keys of the model, the
            initial data, the solver or the road (``epsilon``, ``cells``, ...). A parameter that is
            given here is no longer swept.

        Returns
        -------
        Experiment
        """
        values = canonical_keys("", values, self.model.parameters)
        fields = dict(self) | {name: values.pop(name) for name in list(values) if name in type(self).model_fields}
        if isinstance(fields["initial"], Jamiton) and fields["road"] is self.road:
            fields["road"] = self.road.model_dump(exclude={"end"})
        if not values:
            return Experiment(**fields)
        fields["sweep"] = {name: axis for name, axis in fields["sweep"].items() if name not in values}
        if "members" in values:
            fields["sweep"]["members"] = values.pop("members")
        parts = {
            "model": _table(Model, fields["model"]),
            "initial": by_kind("initial", fields["initial"], Initial),
            "solver": by_kind("solver", fields["solver"], Solver),
        }
        known = {name: "solver" for name in type(parts["solver"]).model_fields if name != "kind"}
        known |= sweepable(**parts) | dict.fromkeys(Road.model_fields, "road")
        changes: dict[str, dict[str, Any]] = {table: {} for table in (*parts, "road")}
        for name, value in values.items():
            if name not in known:
                raise bad_value(name, value, f"is not a key of this experiment. {suggest(name, known)}")
            changes[known[name]][name] = value
        fields |= {table: with_values(part, changes[table]) for table, part in parts.items()}
        if changes["road"]:
            fields["road"] = dict(fields["road"]) | changes["road"]
        return Experiment(**fields)


def axes_of(experiment: Experiment) -> dict[str, tuple[Any, ...]]:
    return {name: values for name, values in experiment.sweep.items() if name != "members"}


def members_of(experiment: Experiment) -> int:
    return int(experiment.sweep.get("members", 1))


def parameters_of(experiment: Experiment) -> dict[str, Any]:
    """The value of every name that a sweep could vary."""
    tables = sweepable(experiment.model, experiment.initial, experiment.solver)
    return {name: value_of(getattr(experiment, table), name) for name, table in tables.items()}


def to_json(experiment: Experiment) -> str:
    """ASCII JSON with every default spelt out. The cluster is left out: it says nothing of the results."""
    return json.dumps(experiment.model_dump(mode="json", exclude={"cluster"}))


def from_json(text: str) -> Experiment:
    try:
        values = json.loads(text)
        # A description from someone else's archive must not make us read a file.
        if str(values["initial"]["kind"]).strip().lower() == "profile" and "x" not in values["initial"]:
            raise KeyError("initial.x")
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"The stored experiment is damaged ({error!r}). Get a new copy of the file.") from None
    experiment = Experiment(**values)
    # Nor run commands, as a batch queue's options can.
    return experiment.replace(cluster=None) if experiment.cluster else experiment


def _mapping(table: str, value: Any) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise bad_value(table, value, f"must be a table: [{table}] in a file, a dict in Python.")
    return value


def _table(cls: type[Description], value: Any) -> Any:
    return value if isinstance(value, cls) else cls(**canonical_keys(cls.table, _mapping(cls.table, value)))


def _seeded(initial: Any, sweep: dict[str, Any]) -> Any:
    """Let a key with no default be given by the sweep alone."""
    if not isinstance(initial, Mapping):
        return initial
    required = sweep.keys() & {"rho_left", "rho_right", "rho"}
    first = {name: expand_axis(f"sweep.{name}", sweep[name])[0] for name in required}
    return first | canonical_keys("initial", initial)


def _road(road: Any, model: Model, initial: Initial) -> Road:
    if not isinstance(initial, Jamiton):
        return _table(Road, road)
    given = road.model_dump(exclude_unset=True) if isinstance(road, Road) else _mapping("road", road)
    given = canonical_keys("road", given)
    length = find_wave(closures_of(model), initial.rho_sonic, initial.rho_upstream).length
    start = _table(Road, given | {"end": 1e300}).start
    fitted = _table(Road, {"end": rounded(start + length)} | given)
    if not math.isclose(fitted.length, length, rel_tol=1e-6):
        raise bad_value("road.end", fitted.end, f"does not fit the jamiton, of length {length:.8g}. Leave it out.")
    return fitted


def _sweep(sweep: dict[str, Any], parts: dict[str, Any]) -> dict[str, Any]:
    """The axes, sorted and with each value as its own table would hold it, and the ensemble's size."""
    known = sweepable(**parts)
    members = whole_number("sweep.members", sweep.get("members", 1), 1, limits.RUNS)
    given = {}
    for name, values in sweep.items():
        if name != "members":
            part = parts[table_of(name, values, known | {"members": ""})]
            given[name] = part, expand_axis(f"sweep.{name}", values, type(value_of(part, name)) is int)
    points = math.prod(len(values) for _, values in given.values())
    if points > limits.GRID_POINTS or points * members > limits.RUNS:
        raise bad_value(
            "sweep",
            f"{points} points of {members} members",
            f"the limits are {limits.GRID_POINTS} points and {limits.RUNS} runs. Split the sweep.",
        )
    axes: dict[str, Any] = {}
    for name, (part, values) in given.items():
        axes[name] = sorted_distinct(f"sweep.{name}", (_axis_value(part, name, value) for value in values))
    return axes | ({"members": members} if members > 1 else {})


def _axis_value(part: Description, name: str, value: Any) -> Any:
    try:
        if value is None:
            raise bad_value(name, value, "an axis cannot hold a value that is left out.")
        return value_of(with_values(part, {name: value}), name)
    except InputError as error:
        raise bad_value(f"sweep.{name}", value, f"is refused, as {error}") from None

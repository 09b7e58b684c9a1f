"""An experiment as JSON, for an archive. It holds no code, and opens where a user's solver is absent."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Annotated, Any, ClassVar

from pydantic import create_model

from ftlov_xr.arrays import Array
from ftlov_xr.errors import InputError, bad_value
from ftlov_xr.experiment.description import Key, canonical_keys, roles_of
from ftlov_xr.experiment.experiment import Experiment, at_point, solvers_of
from ftlov_xr.experiment.grid import settings_of
from ftlov_xr.experiment.solution import Output
from ftlov_xr.experiment.solver import SOLVER_KINDS, NoTheory, Solver, is_built_in, is_random
from ftlov_xr.experiment.survey import Survey

_OWN_SOLVERS = "own_solvers"


def to_json(experiment: Experiment) -> str:
    """ASCII JSON with every default spelt out. The cluster is left out: it says nothing of the results."""
    values = experiment.model_dump(mode="json", exclude={"cluster"})
    own = [solver for solver in solvers_of(experiment) if not is_built_in(type(solver))]
    if own:
        values[_OWN_SOLVERS] = {solver.kind: _traits(solver, experiment) for solver in own}
    return json.dumps(values)


def from_json(text: str) -> Experiment:
    try:
        values = json.loads(text)
        _check_names_no_file(values)
        traits = values.pop(_OWN_SOLVERS, {})
        stand_ins = {kind: _stand_in(kind, traits[kind]) for kind in traits if not _is_present(kind, traits[kind])}
        if stand_ins:
            values["solver"] = _among(stand_ins, values["solver"])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, NameError, RecursionError) as error:
        raise InputError(f"The stored experiment is damaged ({error!r}). Get a new copy of the file.") from None
    experiment = Experiment(**values)
    # A description from someone else's archive must not run commands, as a batch queue's options can.
    return experiment.replace(cluster=None) if experiment.cluster else experiment


def _check_names_no_file(values: dict[str, Any]) -> None:
    """Nor may it make us read a file."""
    values = canonical_keys("", values)
    initial = canonical_keys("initial", values["initial"])
    if "path" in initial and "x" not in initial:
        raise KeyError("initial.x")
    parameters = canonical_keys("model", values.get("model", {})).get("parameters", {})
    sweep = canonical_keys("sweep", values.get("sweep", {}), parameters)
    if isinstance(settings_of(sweep, parameters).get("cases"), str):
        raise TypeError("sweep.cases")


def _traits(solver: Solver, experiment: Experiment) -> dict[str, Any]:
    """What the analysis needs to know of a user's solver."""
    if isinstance(solver, Absent):
        return solver.traits
    cls = type(solver)
    point = at_point(experiment, {"kind": solver.kind})
    limit_varies = any(role.sets_limit for role in roles_of(cls).values())
    return {
        "values": solver.model_dump(mode="json", exclude={"kind"}),
        "roles": {name: asdict(role) for name, role in roles_of(cls).items()},
        "is_random": is_random(solver),
        "limit": solver.limit_equation(),
        "has_own_theory": limit_varies or cls.linear_theory is not Solver.linear_theory,
        "fields": {name: asdict(output) for name, output in solver.further_fields(point).items()},
    }


def _is_present(kind: str, traits: dict[str, Any]) -> bool:
    """Whether a solver of this kind is defined here, with the same keys."""
    try:
        return roles_of(SOLVER_KINDS[kind]).keys() == traits["values"].keys()
    except (KeyError, InputError):
        return False


class Absent(Solver):
    """Stands in for a solver that made an archive and is not defined here."""

    takes_open_road = True
    traits: ClassVar[dict[str, Any]]

    def missing(self) -> InputError:
        remedy = (
            f"is a solver with the keys {list(self.traits['values'])}, and none such is defined here. Its runs can be "
            "analysed. To run it, import its module, run its notebook cell, or install its package."
        )
        return bad_value("solver.kind", self.kind, remedy)

    def check_input(self, experiment: Experiment, survey: Survey) -> None:
        raise self.missing()

    def limit_equation(self) -> str | None:
        return self.traits["limit"]

    def further_fields(self, experiment: Experiment) -> dict[str, Output]:
        return {name: Output(**output) for name, output in self.traits["fields"].items()}

    def linear_theory(self, experiment: Experiment, rho0: float, wavenumber: Array) -> None:
        if self.traits["has_own_theory"]:
            raise NoTheory(f"The {self.kind} solver, which has the theory, is not defined here.")


def _stand_in(kind: str, traits: dict[str, Any]) -> type[Solver]:
    keys: dict[str, Any] = {
        name: (Annotated[Any, Key(**traits["roles"][name])], value) for name, value in traits["values"].items()
    }
    cls = create_model("Absent", __base__=Absent, __cls_kwargs__={"registered": False}, kind=(str, kind), **keys)
    cls.traits = traits
    cls.is_random = bool(traits["is_random"])
    return cls


def _among(stand_ins: Mapping[str, type[Solver]], values: dict[str, Any]) -> Solver:
    """The experiment's solver, as a class that knows the stand-ins for the other kinds of its sweep."""
    known = stand_ins.get(values["kind"]) or SOLVER_KINDS[values["kind"]]
    cls = create_model(known.__name__, __base__=known)
    cls._stand_ins = stand_ins
    return cls(**values)

"""Where a bare name such as `epsilon` lives among the tables of an experiment."""

from typing import Any

from ftlov_xr.errors import bad_value, suggest
from ftlov_xr.experiment.description import Description
from ftlov_xr.experiment.initial import Profile
from ftlov_xr.experiment.physics import Model

# These change how a run is computed or what is stored, but not the traffic.
_NOT_SWEEPABLE = {"kind", "parameters", "threads", "distribution"}


def sweepable(model: Model, initial: Description, solver: Description) -> dict[str, str]:
    """Each name that a sweep may vary, with the table that holds it."""
    parts = (model, solver) if isinstance(initial, Profile) else (model, initial, solver)
    names = {name: part.table for part in parts for name in type(part).model_fields}
    return {name: table for name, table in names.items() if name not in _NOT_SWEEPABLE} | dict.fromkeys(
        model.parameters, "model"
    )


def table_of(name: str, value: Any, known: dict[str, str]) -> str:
    if name in known:
        return known[name]
    hint = "Sweep refine for a grid study." if name == "cells" else suggest(name, known)
    raise bad_value(f"sweep.{name}", value, f"is not a scalar key of this model, initial or solver. {hint}")


def value_of(part: Description, name: str) -> Any:
    if isinstance(part, Model) and name in part.parameters:
        return part.parameters[name]
    return getattr(part, name)


def with_values(part: Description, values: dict[str, Any]) -> Any:
    """A validated copy of one table with some values changed."""
    if not values:
        return part
    fields = dict(part)
    if isinstance(part, Model):
        fields["parameters"] = {name: values.get(name, value) for name, value in part.parameters.items()}
        values = {name: value for name, value in values.items() if name not in part.parameters}
    return type(part)(**(fields | values))

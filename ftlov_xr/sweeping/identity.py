"""When two runs are the same run, and which random numbers each one gets."""

import hashlib
import json
from typing import Any

from ftlov_xr.errors import InputError
from ftlov_xr.experiment.experiment import Experiment, axes_of, members_of, parameters_of
from ftlov_xr.experiment.solver import Particles

# These change no number in the results.
_COSMETIC: dict[str, Any] = {"title": True, "sweep": True, "cluster": True, "solver": {"threads"}, "initial": {"path"}}


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


def is_random(experiment: Experiment) -> bool:
    return isinstance(experiment.solver, Particles)


def point_key(experiment: Experiment) -> str:
    """Equal for experiments whose runs give equal results."""
    return digest(
        experiment.model_dump(exclude=_COSMETIC | {"reference": True}, exclude_defaults=True), experiment.solver.kind
    )


def stream(experiment: Experiment, member: int) -> int:
    """A run's seed, from the experiment's seed, the member and the run's own parameters alone.

    Keys at their defaults are left out, so that a key added in a later version changes no stream.
    """
    parameters = experiment.model_dump(
        include={"model", "initial", "solver"},
        exclude={"initial": {"path"}, "solver": {"threads", "distribution", "speed_bins"}},
        exclude_defaults=True,
    )
    return int(digest(str(experiment.seed), member, parameters), 16)


def _flat(experiment: Experiment) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for table, content in experiment.model_dump(exclude=_COSMETIC).items():
        if isinstance(content, dict):
            content |= content.pop("parameters", {})
            flat |= {f"{table}.{key}": value for key, value in content.items()}
        else:
            flat[table] = content
    return flat


def union(old: Experiment, new: Experiment) -> Experiment:
    """The smallest sweep that holds both. Raises InputError naming the keys in which they conflict."""
    names = list(axes_of(old) | axes_of(new))
    swept = {f"{table}.{name}" for name in names for table in ("model", "initial", "solver")}
    first, second = _flat(old), _flat(new)
    values = {
        name: [axes_of(side).get(name) or [parameters_of(side).get(name)] for side in (old, new)] for name in names
    }
    conflicts = [
        f"{key} ({str(first.get(key))[:60]} and {str(second.get(key))[:60]})"
        for key in first | second
        if first.get(key) != second.get(key) and key not in swept
    ]
    conflicts += [f"{name} (swept in one, left out of the other)" for name in names if [None] in values[name]]
    if conflicts:
        raise InputError("they differ in " + ", ".join(conflicts[:8]))
    axes = {name: sorted({*values[name][0], *values[name][1]}) for name in names}
    return new.replace(sweep=axes | {"members": max(members_of(old), members_of(new))})

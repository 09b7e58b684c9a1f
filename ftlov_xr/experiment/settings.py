"""Changes to an experiment from the command line: `--set key=value`."""

import tomllib
from collections.abc import Iterable
from typing import Any, get_args

from ftlov_xr.errors import bad_value
from ftlov_xr.experiment.description import canonical
from ftlov_xr.experiment.experiment import Experiment
from ftlov_xr.experiment.initial import Initial, Jamiton
from ftlov_xr.experiment.solver import Solver


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """The values that the options give. What is not TOML counts as text."""
    values = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not (key and equals):
            raise bad_value("--set", setting, "write key=value, as in solver.epsilon=1e-3.")
        try:
            values[key] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            values[key] = text
    return values


def apply_settings(experiment: Experiment, settings: dict[str, Any]) -> Experiment:
    """The experiment with dotted or bare keys changed. Setting a swept parameter ends its sweep."""
    tables = experiment.model_dump(exclude={"road": {"end"}} if isinstance(experiment.initial, Jamiton) else None)
    bare = {}
    # A new kind or path comes first, since it clears keys that other settings may give anew.
    for key in sorted(settings, key=lambda key: not key.lower().endswith((".kind", ".path"))):
        value = settings[key]
        *path, name = (canonical(part, experiment.model.parameters) for part in key.split("."))
        if not path:
            bare[name] = value
            continue
        if path == ["times"] and not isinstance(tables["times"], dict):
            tables["times"] = {"end": experiment.times[-1], "count": len(experiment.times)}
        if name == "kind" and path in (["solver"], ["initial"]):
            _drop_foreign_keys(tables, path[0], canonical(value))
        elif (path, name) == (["initial"], "path"):
            tables["initial"] = {"kind": "profile"}
        table = tables
        for part in path:
            if table.get(part) is None:
                table[part] = {}
            table = table[part]
            if not isinstance(table, dict):
                raise bad_value(key, value, f"{part} is not a table. Set {part} itself.")
        if path[0] in ("model", "initial", "solver"):
            tables["sweep"].pop(name, None)
        table[name] = value
    return Experiment(**tables).replace(**bare)


def _drop_foreign_keys(tables: dict[str, Any], name: str, kind: str) -> None:
    """Keep only the keys and axes that mean the same to the new kind."""
    classes = {cls.model_fields["kind"].default: cls for cls in get_args(Solver | Initial)}
    if kind not in classes:
        return
    old, new = classes[tables[name]["kind"]].model_fields, classes[kind].model_fields
    for key in old:
        if key not in new or (key != "kind" and old[key].annotation != new[key].annotation):
            tables[name].pop(key, None)
            tables["sweep"].pop(key, None)

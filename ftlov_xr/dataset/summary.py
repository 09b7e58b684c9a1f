"""What a Dataset holds and what it lacks, in words."""

from typing import Any

import numpy as np
import xarray as xr

from ftlov_xr.dataset.reading import experiment_of
from ftlov_xr.dataset.record import Status


def counts(dataset: xr.Dataset) -> dict[str, int]:
    """How many runs are in each state."""
    if "status" not in dataset:
        return {}
    return {state.name.lower(): int((dataset["status"] == state).sum()) for state in Status}


def named(dataset: xr.Dataset, *states: Status, most: int | None = None) -> list[str]:
    """The runs and references in any of `states`, each with its parameters and its message."""
    lines = []
    for suffix, noun in (("", "run"), ("_ref", "reference")):
        if f"status{suffix}" not in dataset or f"message{suffix}" not in dataset:
            continue
        status = dataset[f"status{suffix}"]
        codes, messages = status.to_numpy(), dataset[f"message{suffix}"].to_numpy()
        axes = [dataset[dim].to_numpy().tolist() for dim in status.dims]
        for index in map(tuple, np.argwhere(np.isin(codes, states))[:most]):
            place = ", ".join(f"{dim}={axis[i]!r}" for dim, axis, i in zip(status.dims, axes, index, strict=True))
            state = Status(int(codes[index])).name.lower()
            lines.append(f"{noun} {place}".strip() + f": {state}. {messages[index]}".rstrip())
    return lines[:most]


def problems(dataset: xr.Dataset) -> list[str]:
    return named(dataset, Status.FAILED, Status.STOPPED)


def _brief(value: Any) -> str:
    if isinstance(value, tuple | list):
        shown = [*map(_brief, value)] if len(value) <= 8 else [*map(_brief, value[:2]), "...", _brief(value[-1])]
        return f"[{', '.join(shown)}]" + (f" ({len(value)} values)" if len(value) > 8 else "")
    return " ".join(str(value).split())


def set_up(dataset: xr.Dataset) -> dict[str, str]:
    """The experiment, a line for each of its tables."""
    experiment = experiment_of(dataset)

    def line(values: dict[str, Any]) -> str:
        values = values | values.pop("parameters", {})
        kept = {name: value for name, value in values.items() if value is not None and name not in experiment.sweep}
        kind = [kept.pop("kind")] if "kind" in kept else []
        return ", ".join(kind + [f"{name} = {_brief(value)}" for name, value in kept.items()])

    lines = {name: line(getattr(experiment, name).model_dump()) for name in ("solver", "model", "initial", "road")}
    lines["times"] = _brief(experiment.times)
    lines["sweep"] = ", ".join(f"{name} = {_brief(values)}" for name, values in experiment.sweep.items()) or "none"
    lines["reference"] = "none"
    if "message_ref" in dataset and "status_ref" in dataset:
        methods = np.unique(dataset["message_ref"].to_numpy()[dataset["status_ref"].to_numpy() == Status.DONE])
        lines["reference"] = "; ".join(map(str, methods)) or "not computed"
    return lines | {"seed": str(experiment.seed)}

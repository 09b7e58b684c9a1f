"""What the analysis takes from a Dataset that its user may have sliced, reduced or renamed."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from ftlov_xr.dataset.labels import GREEK, label
from ftlov_xr.dataset.reading import experiment_of
from ftlov_xr.errors import InputError, bad_value, suggest
from ftlov_xr.experiment.description import canonical
from ftlov_xr.experiment.experiment import Experiment, axes_of

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


def _renamed(data: Labelled, names: Mapping[str, str]) -> Labelled:
    return data.rename({old: new for old, new in names.items() if old in data.coords or old in data.dims})


def in_greek(data: Labelled) -> Labelled:
    return _renamed(data, GREEK)


def in_latin(data: Labelled) -> Labelled:
    return _renamed(data, {greek: latin for latin, greek in GREEK.items()})


def require(dataset: xr.Dataset, *names: str) -> None:
    for name in names:
        if name not in dataset.variables:
            remedy = "Keep it when you select variables, and do not drop or reduce it."
            if name.endswith("_ref"):
                remedy += " An experiment without one needs a [reference] table, such as kind = 'lwr'."
            raise InputError(f"This analysis needs the variable {name!r}, which the Dataset lacks. {remedy}")


def require_dimension(dataset: xr.Dataset, name: str) -> None:
    require(dataset, name)
    if name not in dataset.dims:
        raise InputError(f"This analysis needs the dimension {name!r}. Select a range of it, not one value.")


def require_whole_road(dataset: xr.Dataset, purpose: str) -> None:
    require_dimension(dataset, "cell")
    if not np.array_equal(dataset["cell"], np.arange(experiment_of(dataset).road.cells)):
        raise InputError(f"{purpose} needs every cell of the road, in order. Do not select along 'cell'.")


def choice(key: str, value: Any, choices: Collection[Any]) -> str:
    """The one of `choices` that `value` spells."""
    names = [str(name) for name in choices]
    for name in names:
        if canonical(value, names) in (name, name.lower()):
            return name
    raise bad_value(key, value, f"is not a choice here. {suggest(value, names)}")


def at_time(dataset: xr.Dataset, time: Any) -> xr.Dataset:
    """The snapshot at `time`, by default the last. A list of times stays a dimension."""
    if time is None:
        return dataset.isel(time=-1, missing_dims="ignore")
    require(dataset, "time")
    dataset = dataset if "time" in dataset.dims else dataset.expand_dims("time")
    stored = dataset["time"].to_numpy()
    try:
        return dataset.sel(time=time, method="nearest", tolerance=1e-9 * stored.max())
    except (KeyError, TypeError, ValueError):
        shown = np.array2string(stored, threshold=12, separator=", ")
        raise bad_value("time", time, f"is not a snapshot. Choose from {shown}.") from None


def swept_dims(data: xr.Dataset | xr.DataArray) -> list[str]:
    return [str(dim) for dim in data.dims if dim not in ("time", "cell", "member", "vehicle", "speed_bin")]


def point_of(dataset: xr.Dataset, ignoring: Collection[str] = ()) -> Experiment:
    """The experiment of a Dataset in which every swept name but `ignoring` has one value."""
    experiment = experiment_of(dataset)
    labels = {name: label(name, experiment.solver.kind) for name in axes_of(experiment) if name not in ignoring}
    require(dataset, *labels.values())
    return experiment.replace(sweep={}, **{name: dataset[labels[name]].item() for name in labels})


def per_point(dataset: xr.Dataset, function: Callable[[Experiment], Any], ignoring: Collection[str]) -> xr.DataArray:
    """`function` of the experiment at each point of the grid, along all swept names but `ignoring`."""
    grid = dataset.coords.to_dataset().assign_attrs(dataset.attrs)
    sizes = {dim: dataset.sizes[dim] for dim in swept_dims(dataset) if dim not in ignoring}
    values = [
        function(point_of(grid.isel(dict(zip(sizes, index, strict=True))), ignoring))
        for index in np.ndindex(*sizes.values())
    ]
    return xr.DataArray(np.reshape(values, tuple(sizes.values())), [dataset[dim] for dim in sizes])


def described(arrays: Mapping[str, xr.DataArray], long_names: Mapping[str, str]) -> xr.Dataset:
    """A result whose variables have these long names, and no attributes of the fields they came from."""
    return xr.Dataset(
        {name: array.drop_attrs(deep=False).assign_attrs(long_name=long_names[name]) for name, array in arrays.items()}
    )

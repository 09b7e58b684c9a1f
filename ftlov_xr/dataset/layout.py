"""Which variables an experiment's Dataset has, on which dimensions, and its assembly from records."""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from ftlov_xr import __version__
from ftlov_xr.arrays import Array
from ftlov_xr.dataset.labels import EXPERIMENT, FORMAT, MESSAGES, ascii_text, attributes, label
from ftlov_xr.dataset.record import Record, Status
from ftlov_xr.experiment.experiment import Experiment, axes_of, members_of, parameters_of, to_json
from ftlov_xr.experiment.physics import cell_edges
from ftlov_xr.experiment.solver import CarFollowing, Kinetic, Particles

Index = tuple[int, ...]
REFERENCE_FIELDS = ("rho_ref", "u_ref", "rho_ref_check", "u_ref_check")
_FORMULAS = {"headway", "sensitivity", "optimal_speed", "pressure", "rho", "u"}
_PAPER = "Chiarello, Piccoli and Tosin, arXiv:2106.15863"


@dataclass(frozen=True)
class Group:
    """The runs or the references: a grid of records, each with the same fields.

    A variable's dimensions are those of its field and then those of the grid.
    """

    suffix: str
    grid: dict[str, int]
    fields: dict[str, dict[str, int]]

    @property
    def record_bytes(self) -> int:
        return 8 * sum(math.prod(sizes.values()) for sizes in self.fields.values())


Lookup = Callable[[Group, Index], Record | None]


def run_fields(experiment: Experiment) -> dict[str, dict[str, int]]:
    solver, times = experiment.solver, len(experiment.times)
    on_cells = {"time": times, "cell": experiment.road.cells}
    fields = {"rho": on_cells, "u": on_cells}
    if isinstance(solver, Particles | Kinetic):
        fields["variance"] = on_cells
        if solver.distribution:
            fields["f"] = on_cells | {"speed_bin": solver.speed_bins}
    if isinstance(solver, CarFollowing):
        vehicles = max(axes_of(experiment).get("vehicles", [solver.vehicles]))
        fields |= {name: {"time": times, "vehicle": vehicles} for name in ("position", "speed", "headway")}
    return fields


def groups_of(experiment: Experiment, reference_axes: list[str] | None) -> list[Group]:
    """The runs, and unless `reference_axes` is None, the references on those swept names."""
    sizes = {name: len(values) for name, values in axes_of(experiment).items()}

    def grid(names: list[str]) -> dict[str, int]:
        return {label(name, experiment.solver.kind): sizes[name] for name in names}

    runs = Group("", grid(list(sizes)) | {"member": members_of(experiment)}, run_fields(experiment))
    if reference_axes is None:
        return [runs]
    return [runs, Group("_ref", grid(reference_axes), dict.fromkeys(REFERENCE_FIELDS, runs.fields["rho"]))]


class Assembly:
    """Gathers the records' fields block by block, and the rest of the Dataset along the way."""

    def __init__(self, experiment: Experiment, groups: list[Group], lookup: Lookup) -> None:
        self.experiment, self.groups, self.lookup = experiment, groups, lookup
        self.environments: set[str] = set()
        self.summaries: dict[str, xr.Variable] = {}

    def blocks(self, group: Group, block: Index) -> Iterator[tuple[tuple[slice, ...], dict[str, Array]]]:
        """The fields on each `block` of the grid that has any record. Missing values are NaN."""
        shape = tuple(group.grid.values())
        summary = {
            "status": np.full(shape, Status.PENDING, dtype=np.int8),
            "message": np.full(shape, "", dtype=object),
            "steps": np.zeros(shape, dtype=np.int64),
            "seconds": np.full(shape, np.nan),
        }
        for corner in product(*(range(0, size, step) for size, step in zip(shape, block, strict=True))):
            extent = tuple(np.minimum(block, np.subtract(shape, corner)).astype(int))
            arrays: dict[str, Array] = {}
            for offset in np.ndindex(extent):
                index = tuple(first + step for first, step in zip(corner, offset, strict=True))
                record = self.lookup(group, index)
                if record is None:
                    continue
                for name, values in summary.items():
                    values[index] = getattr(record, name)
                self.environments.update(record.environment.splitlines())
                for name, values in record.fields.items():
                    sizes = tuple(group.fields[name].values())
                    if name not in arrays:
                        arrays[name] = np.full(extent + sizes, np.nan)
                    # Runs with fewer vehicles than the largest fill only part of their place.
                    arrays[name][(*offset, *map(slice, values.shape))] = values
            grid_axes = range(len(extent))
            yield (
                tuple(slice(first, first + size) for first, size in zip(corner, extent, strict=True)),
                {name: np.moveaxis(values, grid_axes, range(-len(extent), 0)) for name, values in arrays.items()},
            )
        summary["message"] = summary["message"].astype(str)
        for name in ("status", "message") if group.suffix else summary:
            self.summaries[name + group.suffix] = _variable(name + group.suffix, group.grid, summary[name])

    def frame(self) -> xr.Dataset:
        """All but the fields. Call it after `blocks` has been through every group."""
        experiment, now = self.experiment, datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        attrs = {
            "Conventions": "CF-1.11",
            "title": ascii_text(experiment.title or f"{experiment.solver.kind} simulation"),
            "source": f"ftlov_xr {__version__}",
            "history": f"{now} written by ftlov_xr {__version__}",
            "references": _PAPER,
            "ftlov_format": np.int32(FORMAT),
            "ftlov_seed": str(experiment.seed),
            "ftlov_environments": json.dumps(sorted(self.environments)),
            EXPERIMENT: to_json(experiment),
        }
        frame = xr.Dataset(self.summaries, _coordinates(experiment, self.groups[0]), attrs)
        # As data, text would make reductions such as .mean("member") fail.
        return frame.set_coords([name for name in MESSAGES if name in frame])

    def in_memory(self) -> xr.Dataset:
        fields = {}
        for group in self.groups:
            [(_, arrays)] = self.blocks(group, tuple(group.grid.values()))
            for name, sizes in group.fields.items():
                dims = sizes | group.grid
                values = arrays[name] if name in arrays else np.full(tuple(dims.values()), np.nan)
                fields[name] = _variable(name, dims, values)
        frame = self.frame()
        return xr.Dataset({**fields, **frame.data_vars}, frame.coords, frame.attrs)


def _variable(name: str, dims: Any, values: Any) -> xr.Variable:
    values, attrs = np.asarray(values), attributes(name)
    if values.dtype.kind == "U":
        del attrs["units"]
    return xr.Variable(tuple(dims), values, attrs)


def _coordinates(experiment: Experiment, runs: Group) -> dict[str, xr.Variable]:
    edges = cell_edges(experiment.road)
    sizes = {dim: size for dims in (*runs.fields.values(), runs.grid) for dim, size in dims.items()}
    columns: dict[str, tuple[Any, Any]] = {"time": (["time"], experiment.times)}
    for dim in ("cell", "speed_bin", "vehicle", "member"):
        if dim in sizes:
            columns[dim] = [dim], np.arange(sizes[dim], dtype=np.int32)
    # Rounded, so that a centre which is 0.005 on paper is 0.005 here.
    digits = 12 - math.floor(math.log10(np.abs(edges).max()))
    columns["x"] = ["cell"], np.round((edges[1:] + edges[:-1]) / 2, digits)
    if "speed_bin" in sizes:
        columns["v"] = ["speed_bin"], np.linspace(0, 1, sizes["speed_bin"])
    axes = axes_of(experiment)
    for name, value in parameters_of(experiment).items():
        coordinate = label(name, experiment.solver.kind)
        if name in axes:
            columns[coordinate] = [coordinate], axes[name]
        elif value is not None and name not in _FORMULAS:
            columns[coordinate] = [], value
    return {name: _variable(name, dims, values) for name, (dims, values) in columns.items()}

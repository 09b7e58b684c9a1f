"""Ensemble means, and their distance from the reference."""

import numpy as np
import xarray as xr

from ftlov_xr.analysis.inputs import choice, require, require_dimension, require_whole_road
from ftlov_xr.arrays import Array
from ftlov_xr.dataset.reading import experiment_of

NORMS = ("L1", "L2", "Linf", "W1")
FIELDS = ("rho", "u")


class Ensemble:
    """One field over the members. Speeds are pooled as momentum over mass; missing runs count for nothing."""

    def __init__(self, dataset: xr.Dataset, field: str) -> None:
        require(dataset, "rho", field)
        fields = dataset[list({"rho", field})]
        if "member" not in fields.dims:
            fields = fields.expand_dims("member")
        self.members = fields[field]
        self.finished = fields["rho"].notnull().any("cell") if "cell" in fields.dims else fields["rho"].notnull()
        self._weights = self.members.notnull() * (1.0 if field == "rho" else fields["rho"].fillna(0))
        self._amounts = self.members.fillna(0) * self._weights
        self._weight = self._weights.sum("member", skipna=False)
        self._amount = self._amounts.sum("member", skipna=False)

    def mean(self) -> xr.DataArray:
        return self._amount / self._weight.where(self._weight > 0)

    def deviation(self) -> xr.DataArray:
        """The members' standard deviation about the mean."""
        count = self.members.count("member")
        return (((self.members - self.mean()) ** 2).sum("member") / (count.where(count > 1) - 1)) ** 0.5

    def noise(self, distance: "Distance") -> xr.DataArray:
        """The expected distance of the mean from that of infinitely many members; NaN for one member."""
        count = self.finished.sum("member")
        count = count.where(count > 1)
        return distance(self.members, self.mean()).sum("member") / (count * np.sqrt(count - 1))

    def means_of_the_others(self) -> xr.DataArray:
        """For each member, the mean without it."""
        weight = self._weight - self._weights
        return (self._amount - self._amounts) / weight.where(weight > 1e-12 * self._weight)


def _norm(difference: Array, norm: str, dx: float, periodic: bool) -> Array:
    known = np.isfinite(difference)
    difference = np.where(known, difference, 0)
    if norm == "W1":
        difference = np.cumsum(difference, axis=-1) * dx
        if periodic:
            difference -= np.median(difference, axis=-1, keepdims=True)
    size = np.abs(difference)
    if norm == "Linf":
        result = size.max(axis=-1)
    else:
        result = np.sqrt((size**2).sum(axis=-1) * dx) if norm == "L2" else size.sum(axis=-1) * dx
    return np.where(known.any(axis=-1), result, np.nan)


class Distance:
    """A norm on a Dataset's road. Cells where either side is NaN are left out."""

    def __init__(self, dataset: xr.Dataset, norm: str) -> None:
        self.norm = choice("norm", str(norm).replace("∞", "inf"), NORMS)
        self.road = experiment_of(dataset).road
        require_dimension(dataset, "cell")
        if self.norm == "W1":
            require_whole_road(dataset, "W1")

    def __call__(self, one: xr.DataArray, other: xr.DataArray | float) -> xr.DataArray:
        road = self.road
        return xr.apply_ufunc(
            _norm,
            one - other,
            kwargs={"norm": self.norm, "dx": road.length / road.cells, "periodic": road.boundary == "periodic"},
            input_core_dims=[["cell"]],
            dask="parallelized",
            dask_gufunc_kwargs={"allow_rechunk": True},
            output_dtypes=[float],
            keep_attrs=False,
        )


def error(dataset: xr.Dataset, field: str, norm: str, per_member: bool) -> xr.DataArray:
    field, distance = choice("field", field, FIELDS), Distance(dataset, norm)
    require(dataset, field, f"{field}_ref")
    values = dataset[field] if per_member else Ensemble(dataset, field).mean()
    result = distance(values, dataset[f"{field}_ref"]).rename("error")
    return result.assign_attrs(long_name=f"{distance.norm} error of {field}")

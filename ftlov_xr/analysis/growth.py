"""Growth rates of a perturbation, measured and predicted, broadcast over a sweep."""

from functools import partial

import numpy as np
import xarray as xr

from ftlov_xr.analysis.inputs import described, require_dimension
from ftlov_xr.analysis.modes import checked_mode, coefficients, predicted
from ftlov_xr.analysis.propagator import Rate, fit_rate
from ftlov_xr.arrays import Array
from ftlov_xr.dataset.reading import experiment_of
from ftlov_xr.sweeping.identity import is_random

_LONG_NAMES = {
    "growth_rate": "measured growth rate",
    "growth_rate_uncertainty": "standard error of the growth rate",
    "frequency": "measured angular frequency",
    "frequency_uncertainty": "standard error of the frequency",
    "window_start": "first time of the fit",
    "window_end": "last time of the fit",
    "aliased": "whether the snapshots are too sparse for the frequency",
    "reason": "why a value is missing or in doubt",
    "predicted_growth_rate": "growth rate by linear theory",
    "predicted_frequency": "angular frequency by linear theory",
}


def growth_rate(dataset: xr.Dataset, mode: int | None) -> xr.Dataset:
    require_dimension(dataset, "time")
    if not dataset.indexes["time"].is_monotonic_increasing:
        dataset = dataset.sortby("time")
    measured_mode = checked_mode(dataset, mode)
    omega = predicted(dataset, measured_mode)
    level, speed, power, mean_speed = coefficients(dataset, measured_mode)
    results = xr.apply_ufunc(
        partial(_fit, dataset["time"].to_numpy(), is_random(experiment_of(dataset))),
        # Dask casts its first array to each output's type, so that one must not be complex.
        power,
        level,
        speed,
        mean_speed,
        omega.imag,
        input_core_dims=[["member", "time"]] * 4 + [[]],
        output_core_dims=[[]] * len(Rate._fields),
        vectorize=True,
        dask="parallelized",
        dask_gufunc_kwargs={"allow_rechunk": True},
        output_dtypes=[*[float] * 6, bool, object],
    )
    arrays = dict(zip(Rate._fields, results, strict=True))
    for name, values in (("predicted_growth_rate", omega.real), ("predicted_frequency", omega.imag)):
        arrays[name] = values.broadcast_like(results[0]).transpose(*results[0].dims)
    result = described(arrays, _LONG_NAMES)
    if measured_mode.dims:
        return result
    if "mode" in result.dims:
        result = result.rename(mode="initial_mode")
    return result.assign_coords(mode=int(measured_mode))


def _fit(
    times: Array, noisy: bool, power: Array, level: Array, speed: Array, mean_speed: Array, frequency: float
) -> Rate:
    scale = np.nanmax(mean_speed, initial=0) or 1
    return fit_rate(times, np.stack([level, speed / scale], axis=-1), power, frequency, noisy)

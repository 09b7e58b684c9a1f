"""Convergence rates along one axis of a sweep, broadcast over the others."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ftlov_xr.analysis.distances import FIELDS, Distance, Ensemble
from ftlov_xr.analysis.inputs import at_time, choice, described, require, swept_dims
from ftlov_xr.analysis.order_fit import CONFIDENCE, Fit, Series, Setting, fit_order
from ftlov_xr.arrays import Array
from ftlov_xr.dataset.reading import experiment_of
from ftlov_xr.errors import InputError, bad_value
from ftlov_xr.sweeping.identity import is_random

RESOLUTIONS = ("epsilon", "refine", "particles", "vehicles", "speed_bins", "step_ratio", "cfl")
_TOWARD_INFINITY = ("refine", "particles", "vehicles", "speed_bins", "a")
_ROUND_OFF = 1e-14
_LONG_NAMES = {
    "error": "error of the ensemble mean",
    "error_uncertainty": "standard error of the error",
    "noise": "sampling noise of the ensemble mean",
    "reference_error": "error of the reference",
    "floor": "floor that keeps the point out of the fit",
    "local_order": "order between this point and its neighbour further from the limit",
    "order": "fitted order",
    "order_low": f"lower end of the order's {CONFIDENCE:.0%} interval",
    "order_high": f"upper end of the order's {CONFIDENCE:.0%} interval",
    "noise_order": "fitted order of the noise",
    "verdict": "verdict",
    "reason": "reason for the verdict",
}


def convergence(
    dataset: xr.Dataset, field: str, over: str | None, norm: str, time: Any, toward: str | None
) -> xr.Dataset:
    field, over = choice("field", field, FIELDS), _axis(dataset, over)
    toward = choice("toward", toward or ("infinity" if over in _TOWARD_INFINITY else "zero"), ("zero", "infinity"))
    require(dataset, field, f"{field}_ref")
    dataset, random = at_time(dataset, time), is_random(experiment_of(dataset))
    if "order" in dataset.coords:
        dataset = dataset.rename(order="solver_order")
    distance = Distance(dataset, norm)
    measured = _measure(dataset, field, distance, random)
    axis = dataset[over].to_numpy().astype(float)

    results = xr.apply_ufunc(
        partial(_fit, axis if toward == "zero" else 1 / axis, Setting(random, over != "particles", distance.norm)),
        *measured.values(),
        input_core_dims=[[over, "member"] if name == "resampled" else [over] for name in measured],
        output_core_dims=[[over]] * 3 + [[]] * 6,
        vectorize=True,
        dask="parallelized",
        dask_gufunc_kwargs={"allow_rechunk": True},
        output_dtypes=[float, object, *[float] * 5, object, object],
    )
    arrays = measured | dict(zip(Fit._fields, results, strict=True))
    result = described(
        {name: arrays[name].transpose(..., over, missing_dims="ignore") for name in _LONG_NAMES}, _LONG_NAMES
    )
    return result.assign_attrs(field=field, norm=distance.norm, over=over, toward=toward)


def _axis(dataset: xr.Dataset, over: str | None) -> str:
    swept = swept_dims(dataset)
    if not swept:
        raise InputError("Convergence needs a swept dimension, such as epsilon or refine. Sweep one, and keep it.")
    over = choice("over", over or next((name for name in RESOLUTIONS if name in swept), swept[0]), swept)
    values = dataset[over].to_numpy()
    if values.dtype.kind not in "iuf" or values.min() <= 0:
        raise bad_value(over, values.tolist(), "an order needs positive numbers. Select those, or another `over`.")
    return over


def _measure(dataset: xr.Dataset, field: str, distance: Distance, random: bool) -> dict[str, xr.DataArray]:
    """The fields of `Series`, but for the step."""
    ensemble, reference = Ensemble(dataset, field), dataset[f"{field}_ref"]
    mean = ensemble.mean()
    error = distance(mean, reference)
    check = dataset.get(f"{field}_ref_check", np.nan)
    return {
        "error": error,
        "noise": ensemble.noise(distance) if random else xr.zeros_like(error),
        "reference_error": distance(reference, check) + _ROUND_OFF * distance(reference, 0) + xr.zeros_like(error),
        "resampled": distance(ensemble.means_of_the_others(), reference),
        "complete": ensemble.finished.all("member") & dataset.get("rho_ref", reference).notnull().any("cell"),
        "has_gaps": (mean.isnull() & reference.notnull()).any("cell"),
    }


def _fit(step: Array, setting: Setting, *measured: Array) -> tuple[Any, ...]:
    toward_limit = np.argsort(-step)
    fit = fit_order(Series(*(values[toward_limit] for values in (step, *measured))), setting)
    return tuple(value[np.argsort(toward_limit)] if isinstance(value, np.ndarray) else value for value in fit)

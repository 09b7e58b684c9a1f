"""One Fourier mode of a run over time, and what linear theory predicts for it."""

import numpy as np
import xarray as xr

from ftlov_xr.analysis.inputs import per_point, require, require_dimension, require_whole_road
from ftlov_xr.arrays import Array
from ftlov_xr.dataset.reading import experiment_of
from ftlov_xr.errors import bad_value
from ftlov_xr.experiment.axes import whole_number
from ftlov_xr.experiment.experiment import Experiment, axes_of
from ftlov_xr.experiment.initial import Perturbation
from ftlov_xr.experiment.solver import CarFollowing
from ftlov_xr.experiment.start import driver_closures, start_of
from ftlov_xr.model.linear import arz_modes, first_order_ring_mode, lwr_mode, ring_modes
from ftlov_xr.sweeping.identity import is_random
from ftlov_xr.sweeping.reference import limit_of

# Swept names on which the linear theory does not depend.
NUMERICAL = (
    *("epsilon", "scheme", "particles", "positions", "speeds", "step_ratio", "refine"),
    *("speed_bins", "cfl", "tolerance", "amplitude", "shape"),
)


def checked_mode(dataset: xr.Dataset, mode: int | None) -> xr.DataArray:
    """The mode to measure: by default the one that was perturbed, which may be swept."""
    experiment = experiment_of(dataset)
    if experiment.road.boundary == "open":
        raise bad_value("road.boundary", "open", "Fourier modes need a ring. Run with 'periodic'.")
    if mode is None and "mode" in axes_of(experiment):
        require(dataset, "mode")
        return dataset["mode"].reset_coords(drop=True)
    if mode is None:
        mode = experiment.initial.mode if isinstance(experiment.initial, Perturbation) else 1
    solver, points = experiment.solver, experiment.road.cells
    if isinstance(solver, CarFollowing):
        points = min(axes_of(experiment).get("vehicles", [solver.vehicles]))
    return xr.DataArray(whole_number("mode", mode, 1, (points - 1) // 2))


@np.errstate(all="ignore")
def _transform(level: Array, speed: Array, mode: Array, noisy: bool) -> tuple[Array, ...]:
    present = np.isfinite(level)
    count = present.sum(axis=-1, keepdims=True)
    wave = np.exp(-2j * np.pi * np.asarray(mode)[..., None] * np.arange(level.shape[-1]) / count)

    def mean(values: Array) -> Array:
        return np.where(present, values, 0).sum(axis=-1, keepdims=True) / count

    departure = level / mean(level) - 1
    # The product with the neighbour leaves out the particles' noise, which is white.
    power = mean(departure * (np.roll(departure, 1, axis=-1) if noisy else departure))
    results = (2 * mean(departure * wave), 2 * mean((speed - mean(speed)) * wave), 2 * power, mean(np.abs(speed)))
    return tuple(values[..., 0] for values in results)


def coefficients(dataset: xr.Dataset, mode: xr.DataArray) -> tuple[xr.DataArray, ...]:
    """The mode's complex amplitudes in relative density and in speed, the squared relative amplitude
    of all modes together, and the mean speed. Vehicles give their headways in place of the density.
    """
    experiment = experiment_of(dataset)
    by_vehicle = isinstance(experiment.solver, CarFollowing)
    names, dim = (("headway", "speed"), "vehicle") if by_vehicle else (("rho", "u"), "cell")
    require(dataset, *names)
    require_dimension(dataset, "time")
    if not by_vehicle:
        require_whole_road(dataset, "A Fourier mode")
    elif not np.array_equal(dataset["vehicle"], np.arange(dataset["vehicle"].size)) or dim not in dataset.dims:
        raise bad_value("vehicle", dataset["vehicle"].to_numpy(), "a Fourier mode needs every vehicle. Keep all.")
    fields = [dataset[name] if "member" in dataset.dims else dataset[name].expand_dims("member") for name in names]
    return xr.apply_ufunc(
        _transform,
        *fields,
        mode,
        kwargs={"noisy": is_random(experiment)},
        input_core_dims=[[dim], [dim], []],
        output_core_dims=[[]] * 4,
        dask="parallelized",
        dask_gufunc_kwargs={"allow_rechunk": True},
        output_dtypes=[complex, complex, float, float],
        keep_attrs=False,
    )


def mean_density(point: Experiment) -> float:
    return float(start_of(point).pieces().mass.sum() / point.road.length)


def theory(point: Experiment, mode: Array | int) -> Array:
    """ω about the uniform flow of the same mass, with the branches on a last axis, the leading one first."""
    solver, closures, rho0 = point.solver, driver_closures(point), mean_density(point)
    if isinstance(solver, CarFollowing):
        phase = 2 * np.pi * mode / solver.vehicles
        if solver.order == 2:
            return ring_modes(closures, rho0, phase)
        return first_order_ring_mode(closures, rho0, phase, point.road.length / solver.vehicles)[..., None]
    wavenumber = 2 * np.pi * mode / point.road.length
    if limit_of(point) == "arz":
        return arz_modes(closures, rho0, wavenumber)
    return lwr_mode(closures, rho0, wavenumber)[..., None]


def predicted(dataset: xr.Dataset, mode: xr.DataArray) -> xr.DataArray:
    """The leading ω at each point of the sweep."""

    def leading(point: Experiment) -> complex:
        own = point.initial.mode if mode.dims and isinstance(point.initial, Perturbation) else int(mode)
        return complex(theory(point, own)[0])

    return per_point(dataset, leading, ignoring=NUMERICAL)

"""The density's peaks in any run: their number, height and speed over time."""

from functools import partial

import numpy as np
import xarray as xr
from scipy.signal import find_peaks
from scipy.spatial import KDTree

from ftlov_xr.analysis.inputs import described, require, require_whole_road
from ftlov_xr.arrays import Array
from ftlov_xr.dataset.reading import experiment_of
from ftlov_xr.errors import bad_value
from ftlov_xr.experiment.axes import is_number
from ftlov_xr.experiment.description import plain
from ftlov_xr.experiment.physics import Road
from ftlov_xr.sweeping.identity import is_random

_SHARE_OF_RANGE = 0.25
# The range of a few hundred normal samples is about 6 deviations.
_NOISE_DEVIATIONS = 8
_LONG_NAMES = {
    "peaks": "number of peaks",
    "height": "density at the highest peak",
    "location": "middle of the highest peak, at half its prominence",
    "speed": "mean speed of the peaks since the snapshot before",
}


def peaks(dataset: xr.Dataset, prominence: float | None) -> xr.Dataset:
    prominence = plain(prominence)
    if prominence is not None and not (is_number(prominence) and prominence > 0):
        raise bad_value("prominence", prominence, "must be a density greater than 0, or left out.")
    require(dataset, "rho", "u", "time")
    require_whole_road(dataset, "Finding peaks")
    if "time" not in dataset.dims:
        return peaks(dataset.expand_dims("time"), prominence).isel(time=0)
    experiment = experiment_of(dataset)
    results = xr.apply_ufunc(
        partial(_track, dataset["time"].to_numpy(), experiment.road, prominence, is_random(experiment)),
        dataset["rho"],
        dataset["u"],
        input_core_dims=[["time", "cell"]] * 2,
        output_core_dims=[["time"]] * 4,
        vectorize=True,
        dask="parallelized",
        dask_gufunc_kwargs={"allow_rechunk": True},
        output_dtypes=[float] * 4,
    )
    return described(dict(zip(_LONG_NAMES, results, strict=True)), _LONG_NAMES).transpose("time", ...)


def _find(rho: Array, road: Road, prominence: float | None, noisy: bool) -> tuple[Array, Array]:
    """The peaks' heights and locations."""
    if prominence is None:
        # Second differences of white noise have √6 deviations, and the median size 0.6745 of that.
        noise = np.median(np.abs(np.diff(rho, 2))) / (0.6745 * np.sqrt(6)) if noisy else 0
        prominence = max(_SHARE_OF_RANGE * np.ptp(rho), _NOISE_DEVIATIONS * noise, 1e-7 * rho.max())
    # A ring is cut open at its lowest point, which splits no peak.
    cut = int(rho.argmin()) if road.boundary == "periodic" else 0
    line = np.concatenate([rho[cut:], rho[: cut + 1]]) if road.boundary == "periodic" else rho
    # Of two exactly equal maxima, as on a plateau, each would count as fully prominent.
    tops, found = find_peaks(line + np.linspace(0, 1e-13 * rho.max(), line.size), prominence=prominence, width=0)
    middles = ((found["left_ips"] + found["right_ips"]) / 2 + cut + 0.5) % road.cells
    return line[tops], road.start + middles * road.length / road.cells


def _drift(rho: Array, u: Array) -> float:
    """A first guess of the speed: in a travelling wave the flux is a straight line over the density."""
    departure = rho - rho.mean()
    return float(departure @ np.nan_to_num(rho * u) / (departure @ departure))


def _mean_shift(expected: Array, found: Array, road: Road) -> float:
    """Over the peaks that are each other's nearest, which leaves out those that are born or merge."""
    ring = road.length if road.boundary == "periodic" else 10 * road.length

    def nearest(among: Array, to: Array) -> Array:
        return KDTree(((among - road.start) % ring % ring)[:, None], boxsize=ring).query((to - road.start)[:, None])[1]

    forward, backward = nearest(found, expected), nearest(expected, found)
    shifts = (found[forward] - expected + ring / 2) % ring - ring / 2
    return float(shifts[backward[forward] == np.arange(expected.size)].mean())


def _track(times: Array, road: Road, prominence: float | None, noisy: bool, rho: Array, u: Array) -> tuple[Array, ...]:
    count, height, location, speed = np.full((4, times.size), np.nan)
    before = np.empty(0)
    for i in range(times.size):
        if not np.isfinite(rho[i]).all():
            before = np.empty(0)
            continue
        heights, now = _find(rho[i], road, prominence, noisy)
        count[i] = now.size
        if now.size:
            height[i], location[i] = heights.max(), now[heights.argmax()]
        if now.size and before.size:
            gap, guess = times[i] - times[i - 1], (_drift(rho[i - 1], u[i - 1]) + _drift(rho[i], u[i])) / 2
            speed[i] = guess + _mean_shift(before + guess * gap, now, road) / gap
        before = now
    return count, height, location, speed

"""Plots of linear theory, with a Dataset's measured rates on them."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ftlov_xr.analysis.findings import has_mode
from ftlov_xr.analysis.growth import growth_rate
from ftlov_xr.analysis.inputs import choice, point_of, swept_dims
from ftlov_xr.analysis.modes import NUMERICAL, mean_density, theory
from ftlov_xr.arrays import Array
from ftlov_xr.dataset.reading import experiment_of
from ftlov_xr.errors import bad_value
from ftlov_xr.experiment.axes import whole_number
from ftlov_xr.experiment.experiment import Experiment
from ftlov_xr.experiment.physics import parameter_values
from ftlov_xr.experiment.solver import CarFollowing
from ftlov_xr.experiment.start import driver_closures
from ftlov_xr.model.linear import bando_margin, stability_margin
from ftlov_xr.plotting.panels import Layout, Panels
from ftlov_xr.plotting.style import BLUE, THEORY, VERMILION, symbol

_MAP_POINTS = 300


def _measured(dataset: xr.Dataset) -> xr.Dataset:
    """The growth rates on the sweep's grid, NaN unless the runs start from a perturbation."""
    if has_mode(dataset):
        rates = growth_rate(dataset, None).compute()
    else:
        grid = xr.DataArray(np.nan, [dataset[dim] for dim in swept_dims(dataset) if dim not in NUMERICAL])
        rates = xr.Dataset(dict.fromkeys(("growth_rate", "growth_rate_uncertainty"), grid))
    scalars = {name: values for name, values in dataset.coords.items() if not values.dims}
    return rates.assign_coords(scalars).assign_attrs(dataset.attrs)


def dispersion(dataset: xr.Dataset, modes: int, layout: Layout) -> Axes | Figure:
    modes = whole_number("modes", modes, 1, 10**6)
    panels = Panels(_measured(dataset), ["mode"], layout)
    for ax, series in panels:
        ax.axhline(0, color="grey", linewidth=0.6)
        for data, label, colour, marker in series:
            point = point_of(data, (*NUMERICAL, "mode"))
            top = max(modes, int(data["mode"].max())) if "mode" in data.coords else modes
            if isinstance(point.solver, CarFollowing):
                top = min(top, point.solver.vehicles // 2)
            k = np.linspace(0, top, 400)[1:]
            ax.plot(k, theory(point, k)[:, 0].real, color=colour, label=label or "theory")
            if data["growth_rate"].notnull().any():
                at, rate, bar = (np.ravel(data[name]) for name in ("mode", "growth_rate", "growth_rate_uncertainty"))
                ax.errorbar(at, rate, np.nan_to_num(bar), fmt=marker, color=colour, markersize=5)
        if panels.data["growth_rate"].notnull().any():
            ax.plot([], [], "o", color="black", markersize=5, label="measured")
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    return panels.finish(f"mode {symbol('mode')}", r"growth rate $\mathrm{Re}\,\omega$")


@np.errstate(all="ignore")
def _margin(point: Experiment, values: dict[str, Array]) -> Array:
    parameters = dict(values)
    rho0, closures = parameters.pop("rho0", mean_density(point)), driver_closures(point)
    if isinstance(point.solver, CarFollowing) and point.solver.order == 2:
        closures = closures.for_vehicles(rho0 * point.road.length / point.solver.vehicles)
        return bando_margin(closures.with_parameters(**parameters), rho0)
    return stability_margin(closures.with_parameters(**parameters), rho0)


def _span(values: Array) -> tuple[Array, str]:
    """An axis with room around `values`, and its scale."""
    low, high = values.min(), values.max()
    if low > 0 and high > 8 * low:
        return np.geomspace(low / 3, high * 3, _MAP_POINTS), "log"
    room = (high - low) / 3 or abs(high) or 1
    return np.linspace(low - room if low < 0 else max(low - room, 0), high + room, _MAP_POINTS), "linear"


def _values(data: xr.Dataset, name: str) -> Any:
    point = point_of(data, [str(dim) for dim in data.dims] + list(NUMERICAL))
    if name in data.coords:
        return data[name]
    return xr.DataArray(mean_density(point) if name == "rho0" else parameter_values(point.model)[name])


def stability_map(dataset: xr.Dataset, x: str | None, y: str | None, layout: Layout) -> Axes | Figure:
    experiment = experiment_of(dataset)
    # The gaps between vehicles come from their number, so the density alone moves no threshold.
    second = "a" if isinstance(experiment.solver, CarFollowing) and experiment.solver.order == 2 else "rho0"
    names = ["lambda0", second, "rho0", *parameter_values(experiment.model)]
    ranked = sorted(dict.fromkeys(names), key=lambda name: dataset.sizes.get(name, 1) == 1)
    y = y and choice("y", y, ranked)
    x = choice("x", x or next(name for name in ranked if name != y), ranked)
    y = y or next(name for name in ranked if name != x)
    if x == y:
        raise bad_value("y", y, "is also x. Choose two different parameters.")
    panels = Panels(_measured(dataset), [x, y], layout, has_hue=False)
    for ax, [series] in panels:
        data = series.data
        (along, x_scale), (up, y_scale) = (_span(_values(panels.data, name).to_numpy()) for name in (x, y))
        margin = _margin(point_of(data, (*NUMERICAL, x, y)), {x: along[None, :], y: up[:, None]})
        margin = np.ma.masked_invalid(np.broadcast_to(margin, (_MAP_POINTS, _MAP_POINTS)))
        if margin.min() < 0:
            ax.contourf(along, up, margin, [2 * margin.min(), 0], colors=[VERMILION], alpha=0.15)
        ax.fill_between([], [], color=VERMILION, alpha=0.15, linewidth=0, label="unstable in theory")
        if margin.min() < 0 < margin.max():
            ax.contour(along, up, margin, [0], colors=THEORY["color"], linewidths=THEORY["linewidth"])
            ax.plot([], [], **THEORY, label="threshold")
        columns = (_values(data, x), _values(data, y), data["growth_rate"], data["growth_rate_uncertainty"].fillna(0))
        xs, ys, rate, doubt = map(np.ravel, xr.broadcast(*columns))
        for chosen, marker, colour, label in (
            (rate > 2 * doubt, "^", VERMILION, "measured to grow"),
            (rate < -2 * doubt, "v", BLUE, "measured to decay"),
            (~(np.abs(rate) > 2 * doubt), "o", "grey", "no clear rate"),
        ):
            if chosen.any():
                ax.plot(xs[chosen], ys[chosen], marker, color=colour, markersize=8, label=label, clip_on=False)
        ax.set(xscale=x_scale, yscale=y_scale, xlim=along[[0, -1]], ylim=up[[0, -1]])
    return panels.finish(symbol(x), symbol(y))

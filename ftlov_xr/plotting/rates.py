"""Plots of measured rates: errors along an axis, and a mode's amplitude over time."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from ftlov_xr.analysis.growth import growth_rate
from ftlov_xr.analysis.modes import checked_mode, coefficients
from ftlov_xr.analysis.order_fit import FLOOR_FACTOR
from ftlov_xr.plotting.fields import time_title
from ftlov_xr.plotting.panels import Layout, Panels, Series
from ftlov_xr.plotting.style import NORMS, THEORY, symbol


def convergence(result: xr.Dataset, layout: Layout) -> Axes | Figure:
    """Draw a result of `analysis.convergence`."""
    over = result.attrs["over"]
    panels = Panels(result.compute(), [over], layout)
    for ax, series in panels:
        floors = [_draw_errors(ax, one, over) for one in series]
        for name, line in (("noise", ":"), ("reference's error", "-.")):
            if any(name in drawn for drawn in floors):
                ax.plot([], [], line, **THEORY, label=name)
        if any((one.data["floor"] != "").any() for one in series):
            ax.plot([], [], "o", color="black", markerfacecolor="white", label="at a floor, not fitted")
        ax.set_xscale("log")
        if (panels.data["error"] > 0).any():
            ax.set_yscale("log")
        if result.sizes[over] <= 6:
            ax.set_xticks(result[over], [f"{value:g}" for value in result[over].to_numpy()])
            ax.xaxis.set_minor_formatter(NullFormatter())
    label = f"{NORMS[result.attrs['norm']]} error of {symbol(result.attrs['field'])}"
    return panels.finish(symbol(over), label, time_title(result), shared_legend=False)


def _draw_errors(ax: Axes, series: Series, over: str) -> list[str]:
    """Returns the names of the floors that were near enough to draw."""
    data, colour = series.data, series.colour
    x, error, clear = data[over].to_numpy(), data["error"].to_numpy(), data["floor"].to_numpy() == ""
    order, verdict = float(data["order"]), data["verdict"].item()
    if verdict == "converging":
        power = x[clear] ** (order if data.attrs["toward"] == "zero" else -order)
        ax.plot(x[clear], power * np.exp(np.log(error[clear] / power).mean()), color=colour, linewidth=1.2)
        verdict = f"order {order:.2f} [{float(data['order_low']):.2f}, {float(data['order_high']):.2f}]"
    else:
        ax.plot(x, error, color=colour, linewidth=0.6)
    bars = np.nan_to_num(data["error_uncertainty"].to_numpy())
    ax.errorbar(x, error, bars, fmt="none", ecolor=colour, elinewidth=1, capsize=2 if bars.any() else 0)
    marks = {"color": colour, "marker": series.marker, "linestyle": "", "markersize": 5}
    ax.plot(x[clear], error[clear], **marks, label=": ".join(filter(None, [series.label, verdict])))
    ax.plot(x[~clear], error[~clear], **marks, markerfacecolor="white")
    drawn = []
    for name, label, line in (("noise", "noise", ":"), ("reference_error", "reference's error", "-.")):
        if (data[name] * 10 * FLOOR_FACTOR > error).any():
            ax.plot(x, data[name], line, color=colour, linewidth=1)
            drawn.append(label)
    return drawn


def mode_amplitude(dataset: xr.Dataset, mode: int | None, layout: Layout) -> Axes | Figure:
    rates = growth_rate(dataset, mode)
    amplitude = abs(coefficients(dataset, checked_mode(dataset, mode))[0].mean("member"))
    amplitude = amplitude.rename(mode="initial_mode") if "initial_mode" in rates.dims else amplitude
    amplitude = amplitude.reset_coords(drop=True)
    panels = Panels(rates.assign(amplitude=amplitude).compute(), ["time"], layout)
    for ax, series in panels:
        for data, label, colour, _ in series:
            ax.plot(data["time"], data["amplitude"], color=colour, linewidth=2, label=label or "simulation")
        for data, *_ in series:
            window = data["amplitude"].sel(time=slice(float(data["window_start"]), float(data["window_end"])))
            if np.isfinite(data["window_end"]):
                # Through the late half of the window, where the leading branch has taken over.
                growth = np.exp(data["predicted_growth_rate"] * (window["time"] - window["time"][-1]))
                level = np.exp(np.log(window / growth)[window.size // 2 :].mean())
                ax.plot(window["time"], level * growth, "--", **THEORY, label="predicted slope,\nover the fit's window")
        if (panels.data["amplitude"] > 0).any():
            ax.set_yscale("log")
    relative = r"$|\hat h_k| / h_0$" if "headway" in dataset.data_vars else r"$|\hat\rho_k| / \rho_0$"
    return panels.finish(symbol("time"), relative, "" if "mode" in rates.dims else f"mode {rates['mode'].item()}")

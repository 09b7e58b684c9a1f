"""Linear theory of uniform flow, as labelled arrays over grids of parameters."""

from typing import Any

import numpy as np
import xarray as xr

from ftlov_xr.analysis.inputs import described
from ftlov_xr.analysis.parameter_grid import ParameterGrid
from ftlov_xr.analysis.thresholds import critical_lambda0, unstable_band
from ftlov_xr.arrays import Array
from ftlov_xr.experiment.physics import Model
from ftlov_xr.model.linear import arz_modes, bando_margin, ring_modes, short_wave_growth, stability_margin

_LONG_NAMES = {
    "growth_rate": "growth rate of the leading branch",
    "frequency": "angular frequency of the leading branch",
    "branch_growth_rate": "growth rate of each branch",
    "branch_frequency": "angular frequency of each branch",
    "fastest_mode": "the mode that grows fastest, of those given",
    "short_wave_growth_rate": "growth rate in the limit of short waves",
    "margin": "stability margin, negative where unstable",
    "stable": "whether uniform flow is stable",
    "critical_lambda0": "lambda0 above which uniform flow is stable",
    "unstable_from": "lowest unstable density",
    "unstable_to": "highest unstable density",
    "unstable_intervals": "number of separate intervals of unstable densities",
    "slow_wave_speed": "first wave speed of ARZ, U - rho p'",
    "fast_wave_speed": "second wave speed of ARZ, U",
    "lwr_wave_speed": "wave speed of LWR, U + rho U'",
    "subcharacteristic": "whether LWR's wave speed lies between those of ARZ",
}


def dispersion(
    model: Model | None = None, rho0: Any = 0.5, mode: Any = 1, length: Any = 2.0, **parameters: Any
) -> xr.Dataset:
    """The dispersion relation of ARZ about uniform flow, for modes exp(iKx + ωt), K = 2π mode / length.

    Any argument but `model` may be a list, which becomes a dimension.

    Parameters
    ----------
    model : Model, optional
    rho0 : float
        The uniform density.
    mode : int
        Number of periods on the ring.
    length : float
        The ring's length.
    **parameters
        Values for ``a``, ``lambda0``, ``c``, ``gamma`` or the model's own parameters.

    Returns
    -------
    xarray.Dataset
        ``growth_rate`` and ``frequency`` (Re ω and Im ω) of the leading branch, ``branch_growth_rate`` and
        ``branch_frequency`` of both, ``fastest_mode``, ``short_wave_growth_rate``, ``margin`` and ``stable``.
    """
    grid = ParameterGrid(model, {"rho0": rho0, "mode": mode, "length": length}, parameters)
    closures, rho = grid.closures, grid["rho0"]
    omega = arz_modes(closures, rho, 2 * np.pi * grid["mode"] / grid["length"])
    result = _relation(grid, omega, stability_margin(closures, rho))
    return result.assign(grid.dataset({"short_wave_growth_rate": short_wave_growth(closures, rho)}, _LONG_NAMES))


def ring_dispersion(
    model: Model | None = None,
    vehicles: Any = 100,
    mode: Any = 1,
    length: Any = 2.0,
    rho0: Any = 0.5,
    **parameters: Any,
) -> xr.Dataset:
    """The dispersion relation of FTL-OV vehicles on a ring, for modes exp(2πi mode j / vehicles + ωt).

    Parameters
    ----------
    model : Model, optional
    vehicles : int
        Their number. The headway h is ``length / vehicles``.
    mode, length, **parameters
        As for `dispersion`.
    rho0 : float
        The density, which matters only to formulas in ``rho``.

    Returns
    -------
    xarray.Dataset
        As for `dispersion`, without the short-wave limit. ``margin`` is Bando's, a / 2 + λ - dV/dh.
    """
    grid = ParameterGrid(model, {"vehicles": vehicles, "mode": mode, "length": length, "rho0": rho0}, parameters)
    rho = grid["rho0"]
    closures = grid.closures.for_vehicles(rho * grid["length"] / grid["vehicles"])
    omega = ring_modes(closures, rho, 2 * np.pi * grid["mode"] / grid["vehicles"])
    return _relation(grid, omega, bando_margin(closures, rho))


def _relation(grid: ParameterGrid, omega: Array, margin: Array) -> xr.Dataset:
    branches = grid.labelled(omega, "branch").assign_coords(branch=[0, 1])
    leading = branches.isel(branch=0, drop=True)
    by_mode = leading.real if "mode" in leading.dims else leading.real.expand_dims("mode")
    arrays = {
        "growth_rate": leading.real,
        "frequency": leading.imag,
        "branch_growth_rate": branches.real,
        "branch_frequency": branches.imag,
        "fastest_mode": by_mode.idxmax("mode"),
        "margin": grid.labelled(margin),
        "stable": grid.labelled(margin >= 0),
    }
    return described(arrays, _LONG_NAMES)


def stability(model: Model | None = None, rho0: Any = 0.5, **parameters: Any) -> xr.Dataset:
    """The paper's stability condition for uniform flow in ARZ, |U'| ≤ p', and its thresholds.

    Parameters
    ----------
    model, rho0, **parameters
        As for `dispersion`.

    Returns
    -------
    xarray.Dataset
        ``margin`` (p' - |U'|), ``stable``, ``critical_lambda0``; the band ``unstable_from`` to ``unstable_to``,
        searched between densities 1e-6 and 1e4, and its ``unstable_intervals``; ``slow_wave_speed``,
        ``lwr_wave_speed``, ``fast_wave_speed`` and ``subcharacteristic``.
    """
    grid = ParameterGrid(model, {"rho0": rho0}, parameters)
    closures, rho = grid.closures, grid["rho0"]
    margin, (lowest, highest, intervals) = stability_margin(closures, rho), unstable_band(closures, rho)
    fast, lwr = closures("speed", rho), closures("flux_slope", rho)
    slow = fast - closures("wave_lag", rho)
    arrays = {
        "margin": margin,
        "stable": margin >= 0,
        "critical_lambda0": critical_lambda0(closures, rho),
        "unstable_from": lowest,
        "unstable_to": highest,
        "unstable_intervals": intervals.astype(int),
        "slow_wave_speed": slow,
        "lwr_wave_speed": lwr,
        "fast_wave_speed": fast,
        "subcharacteristic": (slow <= lwr) & (lwr <= fast),
    }
    return grid.dataset(arrays, _LONG_NAMES)

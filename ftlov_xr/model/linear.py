"""Linear theory of uniform flow. Modes are exp(iKx + ωt); all arguments broadcast."""

from typing import Any

import numpy as np

from ftlov_xr.arrays import Array
from ftlov_xr.model.closures import Closures


def _roots(linear: Array, constant: Array) -> Array:
    """The roots of ω² + linear ω + constant on a last axis, the larger real part first."""
    root = np.sqrt(linear**2 - 4 * constant + 0j)
    # The product of the roots gives the small one without cancellation, however large `linear` is.
    large = -(linear + np.where((np.conj(linear) * root).real >= 0, root, -root)) / 2
    small = np.divide(constant, large, out=np.zeros_like(large), where=np.abs(large) > 0)
    swap = large.real > small.real
    return np.stack([np.where(swap, large, small), np.where(swap, small, large)], axis=-1)


def arz_modes(closures: Closures, rho0: Any, wavenumber: Any) -> Array:
    """Both branches of ω for ARZ, the leading one first."""
    a, ik = closures.parameters["a"], 1j * np.asarray(wavenumber)
    relative = _roots(a - ik * closures("wave_lag", rho0), ik * a * rho0 * closures("speed_slope", rho0))
    return relative - (ik * closures("speed", rho0))[..., None]


def lwr_mode(closures: Closures, rho0: Any, wavenumber: Any) -> Array:
    """ω for LWR, whose waves neither grow nor decay."""
    return -1j * np.asarray(wavenumber) * closures("flux_slope", rho0)


def stability_margin(closures: Closures, rho0: Any) -> Array:
    """p' - |U'|, which is negative where ARZ is unstable. A speed that rises with ρ is always unstable."""
    slope = closures("speed_slope", rho0)
    return np.where(slope > 0, -slope, closures("pressure_slope", rho0) + slope)


def gap_response(closures: Closures, rho0: Any) -> Array:
    """dV/dh at the uniform gap, for closures made by `for_vehicles`."""
    return -closures("speed_slope", rho0) * rho0 / closures("headway", rho0)


def ring_modes(closures: Closures, rho0: Any, phase: Any) -> Array:
    """Both branches of ω for second-order vehicles whose mode advances by `phase` from one to the next."""
    a, lag = closures.parameters["a"], -np.expm1(1j * np.asarray(phase))
    return _roots(a + closures("sensitivity", rho0) * lag, a * gap_response(closures, rho0) * lag)


def first_order_ring_mode(closures: Closures, rho0: Any, phase: Any, gap: Any) -> Array:
    """ω for first-order vehicles."""
    return -closures("speed_slope", rho0) * rho0 / gap * np.expm1(1j * np.asarray(phase))


def bando_margin(closures: Closures, rho0: Any) -> Array:
    """a / 2 + λ - dV/dh, which is negative where long waves among second-order vehicles grow."""
    response = gap_response(closures, rho0)
    return np.where(response < 0, response, closures.parameters["a"] / 2 + closures("sensitivity", rho0) - response)


@np.errstate(divide="ignore", invalid="ignore")
def short_wave_growth(closures: Closures, rho0: Any) -> Array:
    """The limit of ARZ's leading growth rate as K → ∞."""
    a, ratio = closures.parameters["a"], closures("speed_slope", rho0) / closures("pressure_slope", rho0)
    return np.where(a > 0, a * np.maximum(ratio, -1 - ratio), 0)

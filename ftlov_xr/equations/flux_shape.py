"""Where a scalar flux turns and where it bends, within a range of densities."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from ftlov_xr.arrays import Array

SAMPLES = 2049


def _sign_changes(values: Array, noise: float) -> list[tuple[int, int]]:
    clear = np.flatnonzero(np.abs(values) > noise)
    flips = np.flatnonzero(np.diff(np.sign(values[clear])))
    return list(zip(clear[flips], clear[flips + 1], strict=True))


def sonic_points(slope: Callable[[Array], Array], low: float, high: float) -> Array:
    """The densities at which the flux has an extremum."""
    rho = np.linspace(low, high, SAMPLES)
    brackets = _sign_changes(slope(rho), 0)
    return np.array([brentq(slope, rho[i], rho[j], xtol=1e-15 * high) for i, j in brackets], dtype=float)


def inflections(slope: Callable[[Array], Array], low: float, high: float) -> Array:
    """The densities at which the flux changes between concave and convex."""
    rho = np.linspace(low, high, SAMPLES)
    slopes = slope(rho)
    brackets = _sign_changes(np.diff(slopes), 1e-12 * np.abs(slopes).max())
    return np.array([(rho[i] + rho[j + 1]) / 2 for i, j in brackets], dtype=float)

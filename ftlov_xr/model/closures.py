"""The closures h, λ, V and p, and what follows from them, as functions of the density.

ARZ:  ρ_t + (ρ u)_x = 0,  y_t + (y u)_x = a ρ (U - u),  y = ρ (u + p),  p' = λ h / 2.
LWR:  ρ_t + (ρ U)_x = 0,  U = V(h(ρ)).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
import sympy as sp
from scipy.interpolate import PPoly

from ftlov_xr.arrays import Array
from ftlov_xr.model.functions import tabulated
from ftlov_xr.model.pressure import LOWEST_DENSITY, integrate_slope
from ftlov_xr.model.tape import Expression, evaluate, symbols

_RHO, _HEADWAY = sp.symbols("rho h")
_VEHICLE_MASS = "vehicle mass"  # Not an identifier, so no user's parameter can take it.


@lru_cache(maxsize=128)
def _derive(
    headway: Expression, sensitivity: Expression, speed: Expression, pressure: Expression | None
) -> dict[str, Expression]:
    def in_density(expression: Expression) -> Expression:
        return expression.xreplace({_HEADWAY: headway})

    sensitivity, speed = in_density(sensitivity), in_density(speed)
    if pressure is None:
        pressure, pressure_slope = tabulated(_RHO), sensitivity * headway / 2
    else:
        pressure = in_density(pressure)
        pressure_slope = pressure.diff(_RHO)
    speed_slope = speed.diff(_RHO)
    return {
        "headway": headway,
        "sensitivity": sensitivity,
        "speed": speed,
        "speed_slope": speed_slope,
        "flux": _RHO * speed,
        "flux_slope": speed + _RHO * speed_slope,
        "pressure": pressure,
        "pressure_slope": pressure_slope,
        "wave_lag": _RHO * pressure_slope,
        "pressure_momentum": _RHO * pressure,
        "equilibrium_y": _RHO * (speed + pressure),
    }


@dataclass(frozen=True)
class Closures:
    """Parsed formulas with the values of their parameters, which may be arrays that broadcast."""

    headway: Expression
    sensitivity: Expression
    speed: Expression
    pressure: Expression | None
    parameters: Mapping[str, Any]

    def expression(self, quantity: str) -> Expression:
        """One of the quantities of `_derive`, in terms of rho and the parameters."""
        return _derive(self.headway, self.sensitivity, self.speed, self.pressure)[quantity]

    def __call__(self, quantity: str, rho: Any) -> Array:
        # Closures such as c / rho have only a limit at vacuum.
        values = {**self.parameters, "rho": np.maximum(rho, LOWEST_DENSITY)}
        return evaluate(self.expression(quantity), values, lambda density: self.pressure_table(density))

    @cached_property
    def pressure_table(self) -> PPoly:
        return integrate_slope(lambda rho: self("pressure_slope", rho))

    def parameters_of(self, *quantities: str) -> set[str]:
        """The parameters on which any of `quantities` depends."""
        return set().union(*(symbols(self.expression(quantity)) for quantity in quantities)) - {"rho"}

    def with_parameters(self, **values: Any) -> Self:
        return replace(self, parameters={**self.parameters, **values})

    def for_vehicles(self, vehicle_mass: Any) -> Self:
        """The closures of drivers who see their actual gap, h = vehicle_mass / ρ."""
        return replace(
            self, headway=sp.Symbol(_VEHICLE_MASS) / _RHO, parameters={**self.parameters, _VEHICLE_MASS: vehicle_mass}
        )

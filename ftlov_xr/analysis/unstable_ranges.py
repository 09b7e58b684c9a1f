"""Where the stability margin changes sign, along λ0 or the density."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize.elementwise import find_root

from ftlov_xr.arrays import Array
from ftlov_xr.model.closures import Closures
from ftlov_xr.model.linear import stability_margin

DENSITIES = np.geomspace(1e-6, 1e4, 4001)
_LAMBDAS = np.geomspace(1e-12, 1e12, 97)
_BLOCK = 1_000_000


def _unstable_range(closures: Closures, others: Mapping[str, Any], name: str, scan: Array) -> Array:
    """The lowest and highest unstable value of `name`, and the number of separate intervals, on a first axis.

    A range that reaches an end of `scan` ends in 0 or infinity, and an empty one in NaN.
    """
    needed = (closures.parameters_of("speed_slope", "pressure_slope") | {"rho0"}) - {name}
    columns = dict(zip(needed, np.broadcast_arrays(*(others[key] for key in needed)), strict=True))
    ndim = np.ndim(others["rho0"])
    shape = np.broadcast_shapes((1,) * ndim, *(column.shape for column in columns.values()))

    def margin(value: Array, *values: Array) -> Array:
        point = dict(zip(columns, values, strict=True)) | {name: value}
        scalars = dict.fromkeys(closures.parameters, 0.0)
        return stability_margin(closures.with_parameters(**(scalars | point)), point["rho0"])

    result = np.full((3, int(np.prod(shape))), np.nan)
    rows = _BLOCK // scan.size
    for first in range(0, result.shape[1], rows):
        block = [column.ravel()[first : first + rows] for column in columns.values()]
        unstable = margin(scan[None], *(values[:, None] for values in block)) < 0
        unstable = np.broadcast_to(unstable, (min(rows, result.shape[1] - first), scan.size))
        inner = np.array([unstable.argmax(axis=1), scan.size - 1 - unstable[:, ::-1].argmax(axis=1)])
        outer = np.clip(inner + np.array([[-1], [1]]), 0, scan.size - 1)
        roots = find_root(margin, (scan[np.minimum(inner, outer)], scan[np.maximum(inner, outer)]), args=tuple(block))
        # Where a closure ends, as at a jam density, there is no root, and the last sample stands.
        ends = np.where(inner == outer, [[0.0], [np.inf]], np.where(roots.success, roots.x, scan[inner]))
        result[:2, first : first + rows] = np.where(unstable.any(axis=1), ends, np.nan)
        result[2, first : first + rows] = (np.diff(unstable.astype(int), prepend=0) > 0).sum(axis=1)
    return result.reshape(3, *shape)


@np.errstate(all="ignore")
def unstable_band(closures: Closures, rho0: Array) -> Array:
    return _unstable_range(closures, {**closures.parameters, "rho0": rho0}, "rho0", DENSITIES)


@np.errstate(all="ignore")
def critical_lambda0(closures: Closures, rho0: Array) -> Array:
    """The λ0 above which the flow is stable: 0 if it always is, infinite if never, NaN if λ0 plays no part."""
    if "lambda0" not in closures.parameters_of("speed_slope", "pressure_slope"):
        return np.full_like(rho0, np.nan)
    _, highest, _ = _unstable_range(closures, {**closures.parameters, "rho0": rho0}, "lambda0", _LAMBDAS)
    return np.where(np.isnan(highest), 0, highest)

"""What a solver returns."""

from dataclasses import dataclass

import numpy as np

from ftlov_xr.arrays import Array

# Continuum solvers leave traces of mass in a vacuum, whose speed means nothing.
_EMPTY_BELOW = 1e-10


@dataclass(frozen=True)
class Solution:
    """Arrays by name, with time first. `stopped` says why the run ended early, if it did."""

    fields: dict[str, Array]
    steps: int
    stopped: str = ""


def coarsen(values: Array, cells: int) -> Array:
    """Means over the fine cells in each of `cells`; the first axis is the cell."""
    return values.reshape(cells, -1, *values.shape[1:]).mean(axis=1)


def snapshot(cells: int, rho: Array, momentum: Array, energy: Array | None = None) -> dict[str, Array]:
    """The fields on the road's cells, from the means of ρ, ρ u and ρ E[v²] on finer ones."""
    rho = coarsen(rho, cells)
    mass = np.where(rho > _EMPTY_BELOW * rho.mean(), rho, np.nan)
    fields = {"rho": rho, "u": coarsen(momentum, cells) / mass}
    if energy is not None:
        fields["variance"] = np.maximum(coarsen(energy, cells) / mass - fields["u"] ** 2, 0)
    return fields


def stack(snapshots: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.stack([fields[name] for fields in snapshots]) for name in snapshots[0]}

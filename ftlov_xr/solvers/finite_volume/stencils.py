"""What ARZ and LWR share on the grid.

Every array has `GHOSTS` extra entries at each end. Entry j of a flux belongs to cell j's left face.
"""

import numpy as np

from ftlov_xr.arrays import Array
from ftlov_xr.solvers.jit import helper, inlined, kernel
from ftlov_xr.solvers.program import Program, run

GHOSTS = 3
_GAUSS = np.sqrt(0.15)


def padded(values: Array) -> Array:
    return np.pad(values, GHOSTS, mode="edge")


@helper
def fill_ghosts(values: Array, periodic: bool) -> None:
    last = values.size - GHOSTS - 1
    for k in range(GHOSTS):
        values[GHOSTS - 1 - k] = values[last - k] if periodic else values[GHOSTS]
        values[last + 1 + k] = values[GHOSTS + k] if periodic else values[last]


@helper
def copy(source: Array, target: Array) -> None:
    for j in range(source.size):
        target[j] = source[j]


@helper
def combine(weights: Array, rows: Array, count: int, out: Array) -> None:
    """The weighted sum of the first `count` rows."""
    row, weight = rows[0], weights[0]
    for j in range(out.size):
        out[j] = weight * row[j]
    for k in range(1, count):
        row, weight = rows[k], weights[k]
        if weight:
            for j in range(out.size):
                out[j] += weight * row[j]


@helper
def transport(values: Array, flux: Array, ratio: float, periodic: bool, out: Array) -> None:
    """The conservative update by `flux`, with `ratio` = Δt / Δx."""
    for j in range(values.size - 1):
        out[j] = values[j] - ratio * (flux[j + 1] - flux[j])
    fill_ghosts(out, periodic)


@helper
def lower_faces(cell: int, lowered: Array, periodic: bool) -> bool:
    """Mark both faces of `cell` for the first-order flux. False if they were marked already."""
    if lowered[cell] and lowered[cell + 1]:
        return False
    lowered[cell] = lowered[cell + 1] = 1
    seam = lowered.size - GHOSTS
    if periodic and (lowered[GHOSTS] or lowered[seam]):
        lowered[GHOSTS] = lowered[seam] = 1
    return True


@helper
def blend(first_order: Array, lowered: Array, flux: Array) -> None:
    for j in range(flux.size):
        flux[j] = first_order[j] if lowered[j] else flux[j]


@inlined
def limited_half_slope(back: float, ahead: float) -> float:
    """Half of van Leer's monotonised central slope, from the differences on either side."""
    central = (back + ahead) / 4
    return max(min(back, ahead, central), 0.0) + min(max(back, ahead, central), 0.0)


@inlined
def _muscl(d0: float, d1: float, d2: float, d3: float) -> float:
    """The limiter would flatten smooth extrema, so it is lifted where the curvature is nearly even."""
    bend = d2 - d1
    even = max(abs(d1 - d0 - bend), abs(d3 - d2 - bend)) < abs(bend) / 2
    return (d1 + d2) / 4 if even else limited_half_slope(d1, d2)


@helper
def reconstruct(order: int, q: Array, left: Array, right: Array) -> None:
    """Each cell's values at its own left and right faces, for the inner cells and one ghost at each end."""
    at_left, at_right = left[2:], right[2:]
    if order == 1:
        copy(q, left)
        copy(q, right)
    elif order == 2:
        for j in range(q.size - 4):
            rise = _muscl(q[j + 1] - q[j], q[j + 2] - q[j + 1], q[j + 3] - q[j + 2], q[j + 4] - q[j + 3])
            at_left[j], at_right[j] = q[j + 2] - rise, q[j + 2] + rise
    else:
        for j in range(q.size - 4):
            down, up = _weno_z(q[j + 1] - q[j], q[j + 2] - q[j + 1], q[j + 3] - q[j + 2], q[j + 4] - q[j + 3])
            at_left[j], at_right[j] = q[j + 2] - down, q[j + 2] + up


@inlined
def _weno_z(d0: float, d1: float, d2: float, d3: float) -> tuple[float, float]:
    """WENO-Z (Borges, Carmona, Costa and Don, 2008) from the four differences of five cells."""
    rough0 = 13 / 3 * (d1 - d0) ** 2 + (3 * d1 - d0) ** 2 + 1e-40
    rough1 = 13 / 3 * (d2 - d1) ** 2 + (d1 + d2) ** 2 + 1e-40
    rough2 = 13 / 3 * (d3 - d2) ** 2 + (3 * d2 - d3) ** 2 + 1e-40
    spread = rough0 - rough2
    w0, w1, w2 = 1 + (spread / rough0) ** 2, 6 * (1 + (spread / rough1) ** 2), 1 + (spread / rough2) ** 2
    up = (w0 * (5 * d1 - 2 * d0) + w1 * (d1 + 2 * d2) + 3 * w2 * (4 * d2 - d3)) / (6 * (w0 + w1 + 3 * w2))
    down = (w2 * (5 * d2 - 2 * d3) + w1 * (d2 + 2 * d1) + 3 * w0 * (4 * d1 - d0)) / (6 * (w2 + w1 + 3 * w0))
    return down, up


@kernel
def cell_means(program: Program, order: int, rho: Array, periodic: bool, scratch: Array, out: Array) -> None:
    """The mean of a function of ρ over each cell, to the scheme's order. `scratch` has four rows."""
    if order < 5:
        run(program, rho, out)
        return
    low, high, middle, values = scratch[0], scratch[1], scratch[2], scratch[3]
    reconstruct(order, rho, low, high)
    for j in range(2, rho.size - 2):
        d0, d1, d2, d3 = (rho[j - 1] - rho[j - 2], rho[j] - rho[j - 1], rho[j + 1] - rho[j], rho[j + 2] - rho[j + 1])
        # The quartic through five means, at the Gauss points. Near a jump it is held within WENO's
        # face values, and everywhere it is kept positive.
        odd = _GAUSS * (71 * (d1 + d2) - 11 * (d0 + d3)) / 120
        even = (107 * (d2 - d1) - 9 * (d3 - d0)) / 2400
        bound = min(max(abs(low[j] - rho[j]), abs(high[j] - rho[j])), max(rho[j], 0.0) / 2)
        shrink = min(1.0, bound / (abs(odd) + 1.25 * abs(even) + 1e-300))
        low[j], high[j] = rho[j] + shrink * (even - odd), rho[j] + shrink * (even + odd)
        middle[j] = rho[j] - 1.25 * shrink * even
    run(program, middle, out)
    run(program, low, values)
    run(program, high, middle)
    for j in range(rho.size):
        out[j] += 5 / 18 * (values[j] + middle[j] - 2 * out[j])
    fill_ghosts(out, periodic)


def means_of(program: Program, order: int, rho: Array, periodic: bool) -> Array:
    """`cell_means` for Python callers, without ghosts on the way out."""
    rho = rho.copy()
    fill_ghosts.py_func(rho, periodic)
    out = np.zeros_like(rho)
    cell_means(program, order, rho, periodic, np.zeros((4, rho.size)), out)
    return out[GHOSTS:-GHOSTS]

"""Initial data as functions of x, and their integrals over cells."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ftlov_xr.arrays import Array
from ftlov_xr.errors import bad_value
from ftlov_xr.experiment.experiment import Experiment
from ftlov_xr.experiment.initial import Formula, Jamiton, Perturbation, Profile, Riemann
from ftlov_xr.experiment.physics import Road, cell_edges, closures_of, parse_formula
from ftlov_xr.experiment.solver import CarFollowing
from ftlov_xr.model.closures import Closures
from ftlov_xr.model.jamiton import Wave, find_wave
from ftlov_xr.model.linear import arz_modes, ring_modes
from ftlov_xr.model.tape import evaluate

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
Field = Callable[[Array], Array]


@dataclass(frozen=True)
class Pieces:
    """The road cut into short pieces on which the data are smooth, none across a cell's edge."""

    edges: Array
    cell: Array
    mass: Array
    momentum: Array
    rho_range: tuple[float, float]

    @property
    def u(self) -> Array:
        return np.divide(self.momentum, self.mass, out=np.zeros_like(self.mass), where=self.mass > 0)

    def cell_sums(self, values: Array) -> Array:
        return np.bincount(self.cell, values)


@dataclass(frozen=True)
class Start:
    """ρ and u at t = 0, which are smooth but at `breaks`."""

    road: Road
    rho: Field
    u: Field
    breaks: Array = field(default_factory=lambda: np.empty(0))

    def pieces(self, refine: int = 1, per_cell: int = 4) -> Pieces:
        regular = cell_edges(self.road, refine * per_cell)
        # A break within round-off of an edge would leave a sliver on the wrong side of it.
        position = (self.breaks - self.road.start) / self.road.length * (regular.size - 1)
        inside = (position > 0) & (position < regular.size - 1) & (np.abs(position - position.round()) > 1e-9)
        edges = np.union1d(regular, self.breaks[inside]) if inside.any() else regular
        half = np.diff(edges) / 2
        x = edges[:-1] + half * (1 + _NODES[:, None])
        rho = self.rho(x)
        with np.errstate(invalid="ignore"):
            momentum = np.where(rho > 0, rho * self.u(x), 0)
        return Pieces(
            edges,
            np.searchsorted(regular[::per_cell], x[1]) - 1,
            (_WEIGHTS[:, None] * rho).sum(axis=0) * half,
            (_WEIGHTS[:, None] * momentum).sum(axis=0) * half,
            (float(rho.min()), float(rho.max())),
        )


def start_of(experiment: Experiment) -> Start:
    return _start(experiment, driver_closures(experiment))


def driver_closures(experiment: Experiment) -> Closures:
    """The closures as the solver's drivers see them: second-order vehicles react to their actual gaps."""
    closures, solver = closures_of(experiment.model), experiment.solver
    if isinstance(solver, CarFollowing) and solver.order == 2:
        return closures.for_vehicles(_start(experiment, closures).pieces().mass.sum() / solver.vehicles)
    return closures


def _start(experiment: Experiment, closures: Closures) -> Start:
    initial, road = experiment.initial, experiment.road
    match initial:
        case Riemann():
            (rho_left, u_left), (rho_right, u_right) = riemann_states(initial, closures)
            return Start(
                road,
                lambda x: np.where(x < initial.position, rho_left, rho_right),
                lambda x: np.where(x < initial.position, u_left, u_right),
                np.array([initial.position]),
            )
        case Formula():
            return _from_formulas(experiment, initial, closures)
        case Perturbation():
            return _perturbed(experiment, initial, closures)
        case Profile():
            return _interpolated(road, initial, closures)
        case Jamiton():
            return travelled(find_wave(closures_of(experiment.model), initial.rho_sonic, initial.rho_upstream), road, 0)


def travelled(wave: Wave, road: Road, time: float) -> Start:
    """A jamiton on its ring at `time`."""
    origin = road.start + wave.speed * time
    shock = road.start + (wave.length / 2 + wave.speed * time) % wave.length
    return Start(road, lambda x: wave.rho(x - origin), lambda x: wave.u(x - origin), np.array([shock]))


def riemann_states(initial: Riemann, closures: Closures) -> list[tuple[float, float]]:
    """(ρ, u) on the left and on the right."""
    sides = (initial.rho_left, initial.u_left), (initial.rho_right, initial.u_right)
    return [(rho, float(closures("speed", rho)) if u is None else u) for rho, u in sides]


def _from_formulas(experiment: Experiment, initial: Formula, closures: Closures) -> Start:
    density = parse_formula("initial.rho", initial.rho, experiment.model, "x")

    def rho(x: Array) -> Array:
        return evaluate(density, {**closures.parameters, "x": x})

    def u(x: Array) -> Array:
        if initial.u is None:
            return closures("speed", rho(x))
        speed = parse_formula("initial.u", initial.u, experiment.model, "x", "rho")
        return evaluate(speed, {**closures.parameters, "x": x, "rho": rho(x)})

    return Start(experiment.road, rho, u)


def _perturbed(experiment: Experiment, initial: Perturbation, closures: Closures) -> Start:
    rho0, solver = initial.rho0, experiment.solver
    wavenumber = 2 * np.pi * initial.mode / experiment.road.length
    speed = closures("speed", rho0)
    # The continuity equation gives the wave in u that goes with a wave in ρ of a given ω.
    if initial.shape == "antiphase":
        u_per_rho = -1.0
    elif isinstance(solver, CarFollowing):
        phase = 2 * np.pi * initial.mode / solver.vehicles
        gap = experiment.road.length / solver.vehicles
        u_per_rho = -ring_modes(closures, rho0, phase)[0] * gap / (2j * np.sin(phase / 2) * rho0)
    else:
        u_per_rho = 1j * (arz_modes(closures, rho0, wavenumber)[0] / wavenumber + 1j * speed) / rho0

    def wave(x: Array) -> Array:
        return 1j * initial.amplitude * np.exp(1j * wavenumber * x)

    return Start(experiment.road, lambda x: rho0 + wave(x).real, lambda x: speed + (u_per_rho * wave(x)).real)


def _interpolated(road: Road, initial: Profile, closures: Closures) -> Start:
    knots = np.array(initial.x)
    # Values at cell centres stop short of the road's ends; a wider margin is a mistake in x or the road.
    margins = knots[0] - road.start, road.end - knots[-1]
    if max(margins) > 1.001 * np.diff(knots).max() or min(margins) < -1e-9 * road.length:
        raise bad_value(
            "initial.path",
            initial.path,
            f"its x runs from {knots[0]} to {knots[-1]}, but the road from {road.start} to {road.end}. "
            "Set road.start and road.end to match.",
        )
    period = road.length if road.boundary == "periodic" and sum(margins) > 1e-9 * road.length else None

    def rho(x: Array) -> Array:
        return np.interp(x, knots, initial.rho, period=period)

    def u(x: Array) -> Array:
        return closures("speed", rho(x)) if initial.u is None else np.interp(x, knots, initial.u, period=period)

    return Start(road, rho, u, knots)

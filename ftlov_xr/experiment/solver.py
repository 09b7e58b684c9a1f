"""The [solver], [reference] and [cluster] tables."""

from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool

from ftlov_xr import limits
from ftlov_xr.experiment.description import Count, Description, Number, Positive, canonical_keys

Fraction = Annotated[Number, Field(gt=0, le=1)]
SpeedBins = Annotated[Count, Field(ge=2, le=limits.SPEED_BINS)]


class Particles(Description):
    """Stochastic particles on a ring.

    Parameters
    ----------
    regime : {"slow", "fast"}
        Whether relaxation happens at rate 1 (the limit is ARZ) or 1 / ε (the limit is LWR).
    scheme : {"enskog", "pairwise"}
        Monte Carlo for the kinetic equation, or the paper's Algorithm 1.
    epsilon : float
        The scaling parameter ε.
    particles : int
        Their number.
    positions : {"random", "stratified"}
        Drawn from the initial density, or put at its quantiles.
    speeds : {"uniform", "mean"}
        Uniform on the widest interval in [0, 1] centred on u, or equal to u.
    step_ratio : float
        Δt / ε at most.
    refine : int
        Compute on ``cells * refine`` cells and average onto the road's.
    distribution : bool
        Store the speed distribution ``f``, on `speed_bins` speeds.
    speed_bins : int
        Number of evenly spaced speeds from 0 to 1.
    threads : int
        Threads for one run. They change no bit of the result.
    """

    table = "solver"

    kind: Literal["particles"] = "particles"
    regime: Literal["slow", "fast"] = "slow"
    scheme: Literal["enskog", "pairwise"] = "enskog"
    epsilon: Positive = 0.01
    particles: Annotated[Count, Field(le=limits.PARTICLES)] = 1_000_000
    positions: Literal["random", "stratified"] = "random"
    speeds: Literal["uniform", "mean"] = "uniform"
    step_ratio: Fraction = 1.0
    refine: Count = 1
    distribution: StrictBool = False
    speed_bins: SpeedBins = 64
    threads: Annotated[Count, Field(le=256)] = 1


class Kinetic(Description):
    """The Enskog equation for f(x, v, t) on a ring, solved without noise.

    Parameters
    ----------
    regime, epsilon, speeds, refine, distribution
        As for `Particles`.
    speed_bins : int
        Number of evenly spaced speeds from 0 to 1 on which f lives.
    """

    table = "solver"

    kind: Literal["kinetic"] = "kinetic"
    regime: Literal["slow", "fast"] = "slow"
    epsilon: Positive = 0.01
    speed_bins: SpeedBins = 64
    speeds: Literal["uniform", "mean"] = "uniform"
    refine: Count = 1
    distribution: StrictBool = False


class _FiniteVolumes(Description):
    table = "solver"

    scheme: Literal["weno5", "muscl", "upwind", "exact"] = "weno5"
    cfl: Fraction | None = None
    refine: Count = 1


class ARZ(_FiniteVolumes):
    """The Aw-Rascle-Zhang equations with relaxation.

    Parameters
    ----------
    scheme : {"weno5", "muscl", "upwind", "exact"}
        Finite volumes of order 5, 2 or 1, or the exact solution: of a `Jamiton`, or of `Riemann` data
        with a = 0.
    cfl : float, optional
        Courant number; each scheme has its default.
    refine : int
        Compute on ``cells * refine`` cells and average onto the road's.
    """

    kind: Literal["arz"] = "arz"


class LWR(_FiniteVolumes):
    """The Lighthill-Whitham-Richards equation.

    Parameters
    ----------
    scheme, cfl, refine
        As for `ARZ`. "exact" takes `Riemann` data and any flux.
    """

    kind: Literal["lwr"] = "lwr"


class CarFollowing(Description):
    """The car-following equations on a ring.

    Parameters
    ----------
    vehicles : int
        Their number.
    order : {2, 1}
        FTL-OV for the accelerations, or first-order FTL for the speeds.
    tolerance : float
        Relative error allowed in a time step.
    """

    table = "solver"

    kind: Literal["car_following"] = "car_following"
    vehicles: Annotated[Count, Field(ge=2, le=limits.VEHICLES)] = 100
    order: Literal[2, 1] = 2
    tolerance: Annotated[Number, Field(ge=1e-13, le=1e-2)] = 1e-9


Solver = Particles | Kinetic | ARZ | LWR | CarFollowing


class Reference(Description):
    """The solution that errors are measured against.

    Parameters
    ----------
    kind : {"auto", "arz", "lwr", "none"}
        "auto" is the solver's macroscopic limit. For `ARZ` and `LWR` it is their own equation,
        if that has an exact solution or another key of the reference is given.
    scheme : {"auto", "weno5", "muscl", "upwind", "exact"}
        "auto" is "exact" wherever that holds, else "weno5".
    cfl : float, optional
        Courant number.
    refine : int, optional
        By default the smallest even number that gives 1600 cells or more.
    """

    table = "reference"

    kind: Literal["auto", "arz", "lwr", "none"] = "auto"
    scheme: Literal["auto", "weno5", "muscl", "upwind", "exact"] = "auto"
    cfl: Fraction | None = None
    refine: Count | None = None


class Cluster(Description):
    """A batch queue to run on. Keys other than `kind` and `jobs` go to dask-jobqueue as they are."""

    table = "cluster"

    kind: Literal["slurm", "pbs", "sge", "lsf", "oar", "moab", "htcondor"] = "slurm"
    jobs: Count = 1
    options: dict[str, Any] = Field(default_factory=dict)

    def __init__(self, /, **values: Any) -> None:
        values = canonical_keys(self.table, values)
        own = {name: values.pop(name) for name in ("kind", "jobs") if name in values}
        super().__init__(**own, options=values.pop("options", {}) | values)

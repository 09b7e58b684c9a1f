"""The [initial] table."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ftlov_xr import limits
from ftlov_xr.errors import InputError, bad_value
from ftlov_xr.experiment.description import Count, Description, FormulaText, NonNegative, Number, Positive
from ftlov_xr.experiment.profile_file import read_profile


class Riemann(Description):
    """Two constant states. On a ring they meet a second time, at the road's ends.

    Parameters
    ----------
    rho_left, rho_right : float
        The densities.
    u_left, u_right : float, optional
        The speeds; by default the optimal ones.
    position : float
        Where the jump is.
    """

    table = "initial"

    kind: Literal["riemann"] = "riemann"
    rho_left: NonNegative
    rho_right: NonNegative
    u_left: Number | None = None
    u_right: Number | None = None
    position: Number = 0.0


class Formula(Description):
    """Initial data given by formulas.

    Parameters
    ----------
    rho : str
        A formula in ``x``.
    u : str, optional
        A formula in ``x`` and ``rho``; by default the optimal speed.
    """

    table = "initial"

    kind: Literal["formula"] = "formula"
    rho: FormulaText
    u: FormulaText | None = None


class Perturbation(Description):
    """Uniform flow with one small wave: ρ = rho0 - amplitude sin(Kx), K = 2π mode / length.

    Parameters
    ----------
    rho0, amplitude : float
        The uniform density and the size of the wave.
    mode : int
        Number of periods on the road.
    shape : {"antiphase", "eigenmode"}
        u = U(rho0) + amplitude sin(Kx) as in the paper, or the u that excites the leading branch alone.
    """

    table = "initial"

    kind: Literal["perturbation"] = "perturbation"
    rho0: Positive = 0.5
    amplitude: NonNegative = 1e-4
    mode: Count = 1
    shape: Literal["antiphase", "eigenmode"] = "antiphase"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.amplitude > self.rho0:
            remedy = f"makes the density negative. Use at most rho0 = {self.rho0}."
            raise bad_value("initial.amplitude", self.amplitude, remedy)
        return self


def _as_measured(values: Any) -> Any:
    """Unlike a parameter, a float32 measurement keeps its exact value."""
    return np.asarray(values).tolist() if hasattr(values, "__array__") else values


Column = Annotated[tuple[Number, ...], BeforeValidator(_as_measured), Field(max_length=limits.PROFILE_POINTS)]


class Profile(Description):
    """Tabulated initial data, joined by straight lines.

    Parameters
    ----------
    path : str or Path
        A CSV or NetCDF file with x, rho and maybe u. It is read at once, and its values are kept.
    x, rho, u : sequence of float, optional
        The values themselves, in place of a file.
    """

    table = "initial"

    kind: Literal["profile"] = "profile"
    path: str = ""
    x: Column = Field(repr=False)
    rho: Column = Field(repr=False)
    u: Column | None = Field(default=None, repr=False)

    @model_validator(mode="before")
    @classmethod
    def _read(cls, values: Any) -> Any:
        if not isinstance(values, dict) or values.keys() & {"x", "rho", "u"}:
            return values
        if not isinstance(values.get("path"), str | Path):
            raise InputError("initial.path is missing or not text. Give the path of a CSV or NetCDF file.")
        path = Path(values["path"]).expanduser()
        # Only the name is kept: an archive that is shared should not tell where its author keeps files.
        return {**values, **read_profile(path), "path": path.name}

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, column in (("rho", self.rho), ("u", self.u)):
            if column is not None and len(column) != len(self.x):
                raise bad_value(f"initial.{name}", column, f"needs one value for each of the {len(self.x)} x.")
        if len(self.x) < 2 or not np.all(np.diff(self.x) > 0):
            raise bad_value("initial.x", self.x, "needs two or more values, each greater than the last.")
        if min(self.rho) < 0:
            raise bad_value("initial.rho", min(self.rho), "is a negative density. Correct the profile.")
        return self


class Jamiton(Description):
    """One period of a travelling wave of ARZ. The ring's length follows from it.

    Parameters
    ----------
    rho_sonic : float
        Density at the sonic point; uniform flow must be unstable there.
    rho_upstream : float
        The lowest density, just upstream of the shock.
    """

    table = "initial"

    kind: Literal["jamiton"] = "jamiton"
    rho_sonic: Positive
    rho_upstream: Positive


Initial = Riemann | Formula | Perturbation | Profile | Jamiton

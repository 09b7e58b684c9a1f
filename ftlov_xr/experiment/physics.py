"""The [model] and [road] tables."""

import keyword
import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ftlov_xr import limits
from ftlov_xr.arrays import Array
from ftlov_xr.errors import bad_value
from ftlov_xr.experiment.description import (
    FIXED,
    FORMULA,
    Count,
    Description,
    FormulaText,
    Key,
    NonNegative,
    Number,
    Positive,
)
from ftlov_xr.experiment.names import RESERVED
from ftlov_xr.model.closures import Closures
from ftlov_xr.model.formula import FormulaError, parse
from ftlov_xr.model.tape import Expression


class Model(Description):
    """The drivers: their parameters and closures.

    Parameters
    ----------
    a : float
        Strength of the relaxation to the optimal speed.
    lambda0, c, gamma : float
        Parameters of the default closures.
    headway : str
        h, a formula in ``rho``.
    sensitivity, optimal_speed : str
        λ and V, formulas in ``h`` or ``rho``.
    pressure : str, optional
        p for the PDE solvers. By default it follows from p' = λ h / 2.
    parameters : dict of str to float
        Your own parameters, which any formula may use and a sweep may vary.
    """

    table = "model"

    a: Annotated[NonNegative, Key(limit="infinity", rank=None)] = 0.5
    lambda0: NonNegative = 0.5
    c: Positive = 0.01
    gamma: Number = 0.0
    headway: Annotated[FormulaText, FORMULA] = "c / (1 + rho)"
    sensitivity: Annotated[FormulaText, FORMULA] = "lambda0 / (1 + h**(1 + gamma))"
    optimal_speed: Annotated[FormulaText, FORMULA] = "tanh(h / c)"
    pressure: Annotated[FormulaText | None, FORMULA] = None
    parameters: Annotated[dict[str, Number], FIXED] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, value in self.parameters.items():
            key = f"model.parameters.{name}"
            if not (name.isidentifier() and name.isascii() and name[0] != "_") or keyword.iskeyword(name):
                raise bad_value(key, value, "is no name for a formula. Use ASCII letters, digits and '_'.")
            if name in RESERVED:
                raise bad_value(key, value, "this name has a meaning already. Choose another.")
        closures_of(self)
        return self


def parameter_values(model: Model) -> dict[str, float]:
    return {"a": model.a, "lambda0": model.lambda0, "c": model.c, "gamma": model.gamma, **model.parameters}


def parse_formula(key: str, text: str, model: Model, *variables: str) -> Expression:
    """Parse the formula under `key`, which may use `variables` and the model's parameters."""
    try:
        return parse(text, frozenset((*variables, *parameter_values(model))))
    except FormulaError as error:
        raise bad_value(key, text, str(error)) from None


def closures_of(model: Model) -> Closures:
    pressure = model.pressure
    return Closures(
        parse_formula("model.headway", model.headway, model, "rho"),
        parse_formula("model.sensitivity", model.sensitivity, model, "rho", "h"),
        parse_formula("model.optimal_speed", model.optimal_speed, model, "rho", "h"),
        None if pressure is None else parse_formula("model.pressure", pressure, model, "rho", "h"),
        parameter_values(model),
    )


class Road(Description):
    """The road and the cells on which results are given.

    Parameters
    ----------
    start, end : float
        Its ends. With a `Jamiton`, leave out `end`: it follows from the wave.
    cells : int
        Number of equal cells.
    boundary : {"periodic", "open"}
        A ring, or zero-gradient ends (`ARZ` and `LWR` only).
    """

    table = "road"

    start: Annotated[Number, FIXED] = -1.0
    end: Annotated[Number, FIXED] = 1.0
    cells: Annotated[Count, Field(ge=4, le=limits.CELLS), Key(limit="infinity", rank=2, numerical=True)] = 200
    boundary: Annotated[Literal["periodic", "open"], FIXED] = "periodic"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 0 < self.length < math.inf:
            raise bad_value("road.end", self.end, f"must be greater than road.start = {self.start}.")
        return self

    @property
    def length(self) -> float:
        """Distance from `start` to `end`."""
        return self.end - self.start


def cell_edges(road: Road, refine: int = 1) -> Array:
    return np.linspace(road.start, road.end, road.cells * refine + 1)

"""The names and CF attributes of everything in a Dataset."""

from typing import Any

import numpy as np

from ftlov_xr.dataset.record import Status

FORMAT = 1
EXPERIMENT = "ftlov_experiment"
MESSAGES = ("message", "message_ref")
GREEK = {"epsilon": "ε", "lambda0": "λ0"}

_LONG_NAMES = {
    "time": "time",
    "cell": "cell index",
    "x": "position of the cell centre",
    "member": "ensemble member",
    "vehicle": "vehicle index",
    "speed_bin": "speed index",
    "v": "speed of the bin",
    "rho": "density",
    "u": "mean speed",
    "variance": "variance of speed",
    "f": "density per unit speed",
    "position": "position",
    "speed": "speed of the vehicle",
    "headway": "headway",
    "rho_ref": "reference density",
    "u_ref": "reference mean speed",
    "rho_ref_check": "reference density at a second resolution",
    "u_ref_check": "reference mean speed at a second resolution",
    "status": "state of the run",
    "status_ref": "state of the reference",
    "message": "why the run failed or stopped",
    "message_ref": "method of the reference, or why it failed",
    "steps": "time steps taken",
    "seconds": "wall-clock time of the run",
    "epsilon": "scaling parameter epsilon",
    "a": "relaxation parameter a",
    "lambda0": "sensitivity coefficient lambda0",
    "c": "headway coefficient c",
    "gamma": "sensitivity exponent gamma",
}


def attributes(name: str) -> dict[str, Any]:
    """CF attributes for a numeric variable."""
    result: dict[str, Any] = {"long_name": _LONG_NAMES.get(name, name.replace("_", " "))}
    if name in ("status", "status_ref"):
        flags = np.array(list(Status), dtype=np.int8)
        return result | {"flag_values": flags, "flag_meanings": " ".join(flag.name.lower() for flag in Status)}
    return result | {"units": "s" if name == "seconds" else "1"}


def label(parameter: str, solver_kind: str) -> str:
    """A parameter's coordinate: its own name, unless a field has that name."""
    if parameter in ("rho", "u"):
        return f"initial_{parameter}"
    if solver_kind == "car_following":
        return {"position": "initial_position", "headway": "model_headway"}.get(parameter, parameter)
    return parameter


def ascii_text(text: str) -> str:
    return text.encode("ascii", "backslashreplace").decode()

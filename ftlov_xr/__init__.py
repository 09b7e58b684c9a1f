"""From Follow-the-Leader and Optimal Velocity drivers to traffic flow, on xarray and Dask.

The names in ``__all__`` and the ``Dataset.ftlov`` accessor are the public interface.
They load on first use, so that the ``ftlov`` command starts quickly.
"""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

import wrapt

if TYPE_CHECKING:
    from ftlov_xr.analysis.stability import dispersion, ring_dispersion, stability
    from ftlov_xr.analysis.tables import export_table
    from ftlov_xr.analysis.waves import jamiton
    from ftlov_xr.dataset.reading import open_archive
    from ftlov_xr.errors import FtlovWarning, InputError, RunError
    from ftlov_xr.experiment.experiment import Experiment
    from ftlov_xr.experiment.initial import Formula, Jamiton, Perturbation, Profile, Riemann
    from ftlov_xr.experiment.physics import Model, Road
    from ftlov_xr.experiment.solver import ARZ, LWR, CarFollowing, Kinetic, Particles, Reference
    from ftlov_xr.experiment.toml import load_experiment
    from ftlov_xr.sweeping.api import simulate, sweep

__version__ = "0.1.0"

__all__ = [
    "ARZ",
    "LWR",
    "CarFollowing",
    "Experiment",
    "Formula",
    "FtlovWarning",
    "InputError",
    "Jamiton",
    "Kinetic",
    "Model",
    "Particles",
    "Perturbation",
    "Profile",
    "Reference",
    "Riemann",
    "Road",
    "RunError",
    "dispersion",
    "export_table",
    "jamiton",
    "load_experiment",
    "open_archive",
    "ring_dispersion",
    "simulate",
    "stability",
    "sweep",
]

_HOMES = {
    "analysis.stability": ("dispersion", "ring_dispersion", "stability"),
    "analysis.tables": ("export_table",),
    "analysis.waves": ("jamiton",),
    "dataset.reading": ("open_archive",),
    "errors": ("FtlovWarning", "InputError", "RunError"),
    "experiment.experiment": ("Experiment",),
    "experiment.initial": ("Formula", "Jamiton", "Perturbation", "Profile", "Riemann"),
    "experiment.physics": ("Model", "Road"),
    "experiment.solver": ("ARZ", "LWR", "CarFollowing", "Kinetic", "Particles", "Reference"),
    "experiment.toml": ("load_experiment",),
    "sweeping.api": ("simulate", "sweep"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"ftlov_xr.{module}"), name)
    raise AttributeError(f"module 'ftlov_xr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _accessor(dataset: Any) -> Any:
    """Analysis and plots of a simulation: see ``ftlov_xr.accessor.FtlovAccessor``."""
    return import_module("ftlov_xr.accessor").FtlovAccessor(dataset)


def _register_accessor(xarray: ModuleType) -> None:
    xarray.register_dataset_accessor("ftlov")(_accessor)


# Importing xarray here would use up the command's start-up time; the hook works in either import order.
wrapt.register_post_import_hook(_register_accessor, "xarray")

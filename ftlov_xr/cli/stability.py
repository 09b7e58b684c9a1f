"""``ftlov stability``."""

from pathlib import Path
from typing import Any

from ftlov_xr.analysis.stability import dispersion, stability
from ftlov_xr.analysis.tables import to_frame
from ftlov_xr.cli.printing import say, show_pairs, show_table
from ftlov_xr.experiment.description import canonical
from ftlov_xr.experiment.experiment import grid_of
from ftlov_xr.experiment.physics import Model, parameter_values
from ftlov_xr.experiment.settings import parse_settings
from ftlov_xr.experiment.start import mean_density
from ftlov_xr.experiment.toml import load_experiment

_FORMULAS = ("headway", "sensitivity", "optimal_speed", "pressure")
_MODES = [1, 2, 4, 10, 100]


def show_stability(file: Path | None, settings: list[str]) -> None:
    model, numbers = Model(), dict[str, Any](rho0=0.5)
    ring: dict[str, Any] = {"mode": _MODES, "length": 2.0}
    if file:
        experiment = load_experiment(file)
        model, numbers["rho0"], ring["length"] = (experiment.model, mean_density(experiment), experiment.road.length)
        numbers |= {
            name: list(axis)
            for name, axis in grid_of(experiment).axes.items()
            if name in (*numbers, *parameter_values(model))
        }
    fields = model.model_dump()
    for key, value in parse_settings(settings).items():
        *path, name = key.split(".")
        if "parameters" in path:
            fields["parameters"][name], numbers[name] = 1.0, value
        else:
            name = canonical(name, fields["parameters"])
            (fields if name in _FORMULAS else ring if name in ring else numbers)[name] = value
    model = Model(**fields)
    flow, waves = stability(model, **numbers), dispersion(model, **ring, **numbers)

    fixed = ", ".join(f"{name} = {values.item():.10g}" for name, values in waves.coords.items() if not values.dims)
    say(f"Uniform flow in ARZ with {fixed}. It is stable where the margin p' - |U'| is 0 or more.")
    limits = waves[["fastest_mode", "short_wave_growth_rate"]].isel(mode=0, length=0, missing_dims="ignore")
    table = to_frame(flow.merge(limits.reset_coords(drop=True)))
    if len(table) == 1:
        show_pairs(
            {
                name: f"{value:.10g}" if isinstance(value, float) else value
                for name, value in table.to_dict("records")[0].items()
            }
        )
    else:
        speeds = [name for name in table if name.endswith("_speed") or name == "subcharacteristic"]
        show_table("Thresholds", table.drop(columns=speeds), [])
        show_table("Wave speeds", table[[*flow.dims, *speeds]], [])
    columns = {
        f"{which}_{name}": waves[f"branch_{name}"].isel(branch=branch, drop=True)
        for branch, which in enumerate(("leading", "second"))
        for name in ("growth_rate", "frequency")
    }
    branches = waves.drop_vars([*waves.data_vars, "branch"]).assign(columns)
    branches = branches if "mode" in branches.dims else branches.expand_dims("mode")
    show_table("Both branches of the dispersion relation", to_frame(branches), [])

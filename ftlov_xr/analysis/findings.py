"""The analyses that suit a Dataset, each as numbers, as a table to read, and in words."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ftlov_xr.analysis.convergence import RESOLUTIONS, convergence
from ftlov_xr.analysis.distances import Distance, Ensemble, error
from ftlov_xr.analysis.growth import growth_rate
from ftlov_xr.analysis.inputs import at_time, swept_dims
from ftlov_xr.analysis.peaks import peaks
from ftlov_xr.analysis.tables import to_frame
from ftlov_xr.dataset.reading import experiment_of
from ftlov_xr.experiment.initial import Jamiton, Perturbation
from ftlov_xr.experiment.solver import ARZ, CarFollowing
from ftlov_xr.sweeping.identity import is_random

_MEASURES = (("u", "L1"), ("rho", "L1"), ("rho", "W1"))


@dataclass(frozen=True)
class Finding:
    name: str
    title: str
    numbers: xr.Dataset
    table: pd.DataFrame
    notes: list[str]


def findings(dataset: xr.Dataset) -> Iterator[Finding]:
    experiment, over = experiment_of(dataset), convergence_axis(dataset)
    if has_mode(dataset):
        yield _growth(dataset)
    if over:
        yield from (_convergence(dataset, field, norm, over) for field, norm in _MEASURES)
    elif "rho_ref" in dataset:
        yield _errors(dataset)
    has_jams = isinstance(experiment.initial, Jamiton) or isinstance(experiment.solver, CarFollowing)
    if has_jams or not ("rho_ref" in dataset or has_mode(dataset)):
        yield _peaks(dataset)


def has_mode(dataset: xr.Dataset) -> bool:
    experiment = experiment_of(dataset)
    is_wave = isinstance(experiment.initial, Perturbation) and experiment.road.boundary == "periodic"
    return is_wave and dataset.sizes.get("time", 0) > 1


def convergence_axis(dataset: xr.Dataset) -> str | None:
    """The swept dimension along which the runs should approach their reference, if there is one."""
    experiment = experiment_of(dataset)
    relaxes_to_lwr = isinstance(experiment.solver, ARZ) and experiment.reference.kind == "lwr"
    for name in ("a",) * relaxes_to_lwr + RESOLUTIONS:
        if "rho_ref" in dataset and dataset.sizes.get(name, 0) > 1 and dataset[name].min() > 0:
            return name
    return None


def with_uncertainty(value: float, uncertainty: float) -> str:
    """Two digits of the uncertainty, and the value to the same place, but to eight digits at most."""
    if not np.isfinite(value):
        return "-"
    if not 0 < uncertainty < np.inf:
        return f"{value:.3g}"
    places = max(0, 1 - int(np.floor(np.log10(max(uncertainty, 1e-7 * abs(value))))))
    return f"{value:.{places}f} ± {max(uncertainty, 10.0**-places):.{places}f}"


def _plain(values: pd.Series, digits: int = 3) -> pd.Series:
    return values.map(lambda value: "-" if np.isnan(value) else f"{value:.{digits}g}")


def _tally(texts: list[str]) -> list[str]:
    return [text if n == len(texts) else f"({n} of {len(texts)}) {text}" for text, n in Counter(texts).items() if text]


def _when(dataset: xr.Dataset) -> str:
    return f" at t = {float(dataset['time']):g}" if "time" in dataset.coords else ""


def _convergence(dataset: xr.Dataset, field: str, norm: str, over: str) -> Finding:
    result = convergence(dataset, field, over, norm, None, None).compute()
    series = to_frame(result[["order", "order_low", "order_high", "verdict", "reason"]])
    table = series[list(result["order"].dims)].copy()
    for value in np.sort(result[over].to_numpy())[:: -1 if result.attrs["toward"] == "zero" else 1]:
        points = to_frame(result[["error", "error_uncertainty", "floor"]].sel({over: value}))
        table[f"{over}={value:g}"] = [
            with_uncertainty(row.error, row.error_uncertainty) + "*" * bool(row.floor) for row in points.itertuples()
        ]
    table["order [95 %]"] = [
        "-" if np.isnan(row.order) else f"{row.order:.2f} [{row.order_low:.2f}, {row.order_high:.2f}]"
        for row in series.itertuples()
    ]
    table["verdict"] = series["verdict"]
    notes = _tally([f"{row.verdict.capitalize()}: {row.reason}" for row in series.itertuples()])
    if (result["floor"] != "").any():
        notes.append("* marks an error at the floor of the noise or of the reference, which the fit leaves out.")
    title = f"{norm} error of {field} against the reference{_when(result)}"
    return Finding(f"convergence_{field}_{norm}", title, result, table, notes)


def _errors(dataset: xr.Dataset) -> Finding:
    last, columns = at_time(dataset, None), {}
    for field, norm in _MEASURES:
        columns[f"{norm}_{field}"] = error(last, field, norm, per_member=False)
        if is_random(experiment_of(dataset)) and dataset.sizes.get("member", 0) > 1:
            columns[f"{norm}_{field}_noise"] = Ensemble(last, field).noise(Distance(last, norm))
    result = xr.Dataset(columns).compute()
    table = to_frame(result)
    table = table.assign(**{name: _plain(table[name]) for name in columns})
    return Finding("errors", f"Errors against the reference{_when(result)}", result, table, [])


def _growth(dataset: xr.Dataset) -> Finding:
    result = growth_rate(dataset, None).compute()
    rows = to_frame(result)
    table = rows[swept_dims(result["growth_rate"])].copy()
    for name, heading in (("growth_rate", "growth rate"), ("frequency", "frequency")):
        table[heading] = list(map(with_uncertainty, rows[name], rows[f"{name}_uncertainty"]))
        table[f"predicted {heading.split()[-1]}"] = _plain(rows[f"predicted_{name}"], 7)
    table["window"] = _plain(rows["window_start"], 4) + " to " + _plain(rows["window_end"], 4)
    measured, expected = (rows[name][rows["growth_rate"].notna()] for name in ("growth_rate", "predicted_growth_rate"))
    notes = _tally(list(rows["reason"]))
    if len(measured):
        sentence = f"The wave grows at {(measured > 0).sum()} of {len(measured)} points"
        sentence += f", and linear theory has it grow at {(expected > 0).sum()}."
        if (expected != 0).all():
            sentence += f" The rates differ from theory by at most {100 * (measured / expected - 1).abs().max():.2g} %."
        notes[:0] = [sentence, "± is the standard error of the fit. It leaves out the bias of the grid and of epsilon."]
    title = "Growth of the perturbed modes" if "mode" in result.dims else f"Growth of mode {result['mode'].item()}"
    return Finding("growth_rate", title, result, table, notes)


def _peaks(dataset: xr.Dataset) -> Finding:
    # The second half of the run, or the last 50 snapshots of it, is past most transients.
    late = dataset.isel(time=slice(-min(50, 1 + dataset.sizes.get("time", 0) // 2), None), missing_dims="ignore")
    tracks = peaks(late.isel(member=0, missing_dims="ignore"), None).compute()
    result = at_time(tracks, None)
    if "time" in tracks.dims:
        result["speed"] = tracks["speed"].mean("time")
    table = to_frame(result)
    table = table.assign(**{str(name): _plain(table[name], 5) for name in result.data_vars})
    notes = [f"The speed is the mean since t = {float(tracks['time'].min()):g}."]
    notes += ["The first member is shown."] * (dataset.sizes.get("member", 0) > 1)
    return Finding("peaks", f"Peaks of the density{_when(result)}", result, table, notes)

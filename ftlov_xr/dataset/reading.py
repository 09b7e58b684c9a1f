"""Opening archives, as Datasets or run by run. Nothing in a file is ever executed."""

import json
from functools import lru_cache
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from ftlov_xr.dataset.labels import EXPERIMENT, FORMAT
from ftlov_xr.dataset.layout import Group, Index
from ftlov_xr.dataset.record import Record, Status
from ftlov_xr.errors import InputError
from ftlov_xr.experiment.experiment import Experiment, from_json

_SIGNATURES = (b"\x89HDF", b"CDF")
_LOAD_BELOW_BYTES = 200_000_000


def open_archive(path: str | Path) -> xr.Dataset:
    """Open an archive lazily, after checking that it is whole and ours.

    Parameters
    ----------
    path : str or Path

    Returns
    -------
    xarray.Dataset
        Backed by Dask arrays. Runs that have not finished are NaN, and marked in ``status``.

    Raises
    ------
    InputError
        If the file is missing, damaged, foreign, or of a newer format.
    """
    path = Path(path).expanduser()
    try:
        with path.open("rb") as file:
            signature = file.read(4)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if not signature.startswith(_SIGNATURES):
        raise InputError(f"{path} is not a NetCDF file. Give an archive written by `ftlov run` or `fx.sweep`.")
    try:
        dataset = xr.open_dataset(path, engine="netcdf4", decode_times=False, decode_timedelta=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{path} is truncated or damaged ({error}). Get a new copy. If it is whole and lies on a "
            "network file system, set HDF5_USE_FILE_LOCKING=FALSE."
        ) from None
    try:
        _check(dataset)
    except InputError as error:
        dataset.close()
        raise InputError(f"{path}: {error}") from None
    lazy = dataset.assign(
        {
            name: variable.chunk(variable.encoding.get("preferred_chunks") or "auto", token=_token(path, name))
            for name, variable in dataset.data_vars.items()
            if "time" in variable.dims
        }
    )
    for variable in lazy.variables.values():
        if variable.chunks is None:
            variable.load()
    lazy.set_close(dataset.close)
    return lazy


def loaded_if_small(dataset: xr.Dataset) -> xr.Dataset:
    if dataset.nbytes > _LOAD_BELOW_BYTES:
        return dataset
    # Read here, because the workers of the current client may not see this file.
    with dataset:
        return dataset.compute(scheduler="synchronous")


def _token(path: Path, name: Any) -> str:
    """A sweep replaces its archive as it goes; Dask must not take the new arrays for the old."""
    stat = path.stat()
    return f"{path.resolve()}-{stat.st_ino}-{stat.st_mtime_ns}-{name}"


def _check(dataset: xr.Dataset) -> None:
    version = dataset.attrs.get("ftlov_format")
    if not isinstance(version, int | np.integer) or EXPERIMENT not in dataset.attrs:
        raise InputError("this is a NetCDF file, but no archive of ftlov_xr. Open it with xarray.open_dataset.")
    if version > FORMAT:
        raise InputError(f"it has format {version}, and this ftlov_xr reads up to {FORMAT}. Upgrade ftlov_xr.")
    experiment_of(dataset)


_cached_experiment = lru_cache(maxsize=16)(from_json)


def experiment_of(dataset: xr.Dataset) -> Experiment:
    if not isinstance(dataset.attrs.get(EXPERIMENT), str):
        raise InputError(
            f"This Dataset has no attribute {EXPERIMENT!r}, which the analysis needs. Keep it through "
            "reductions with keep_attrs=True, or copy it back with .assign_attrs(original.attrs)."
        )
    return _cached_experiment(dataset.attrs[EXPERIMENT])


def environments_of(dataset: xr.Dataset) -> list[str]:
    try:
        return [str(entry) for entry in json.loads(dataset.attrs["ftlov_environments"])]
    except (KeyError, TypeError, ValueError):
        return []


class RecordReader:
    """The records of an archive that is still as a sweep wrote it."""

    def __init__(self, path: Path, dataset: xr.Dataset, groups: list[Group]) -> None:
        self.path = path
        self.environment = "\n".join(environments_of(dataset))
        self.summaries: dict[str, Any] = {}
        for group in groups:
            summaries = [name + group.suffix for name in ("status", "message")]
            summaries += [] if group.suffix else ["steps", "seconds"]
            expected = {name: sizes | group.grid for name, sizes in group.fields.items()}
            for name, sizes in (expected | dict.fromkeys(summaries, group.grid)).items():
                if name not in dataset or list(dataset[name].sizes.items()) != list(sizes.items()):
                    raise InputError(
                        f"{path} was changed after its sweep: {name} is missing, or no longer has the sizes "
                        f"{sizes}. It can be analysed, but for this use the archive that the sweep wrote."
                    )
            self.summaries |= {name: dataset[name].to_numpy() for name in summaries}
        self.file = netCDF4.Dataset(path)
        self.file.set_auto_mask(False)
        for group in groups:
            for name in group.fields:
                if self.file.data_model == "NETCDF4":
                    self.file[name].set_var_chunk_cache(size=32_000_000, nelems=10_007)

    def status(self, group: Group, index: Index) -> int:
        return int(self.summaries["status" + group.suffix][index])

    def read(self, group: Group, index: Index) -> Record:
        status = self.status(group, index)
        try:
            fields = {name: self.file[name][(..., *index)] for name in group.fields if status != Status.FAILED}
        except (RuntimeError, OSError) as error:
            raise InputError(f"{self.path} is damaged ({error}). Get a new copy.") from None
        steps, seconds = (0, 0.0) if group.suffix else (self.summaries[name][index] for name in ("steps", "seconds"))
        message = str(self.summaries["message" + group.suffix][index])
        return Record(status, fields, int(steps), float(seconds), message, self.environment)

    def close(self) -> None:
        self.file.close()

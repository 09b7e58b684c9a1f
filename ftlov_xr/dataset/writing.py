"""Writing an archive, a block of runs at a time, so that memory does not grow with its size.

It goes through netCDF4 itself: xarray's writer takes a lock on the Dask scheduler, which may be gone.
"""

import math
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

from ftlov_xr.dataset.labels import attributes
from ftlov_xr.dataset.layout import Assembly, Group, Index
from ftlov_xr.files import replacing

_BLOCK_BYTES = 16_000_000
_CHUNK_BYTES = 1_000_000


def write_archive(path: Path, assembly: Assembly) -> None:
    """Write beside `path` and then take its place."""
    with replacing(path) as partial, netCDF4.Dataset(partial, "w") as file:
        for group in assembly.groups:
            _write_fields(file, assembly, group)
        frame = assembly.frame()
        for name, variable in frame.variables.items():
            _write_small(file, str(name), variable)
        auxiliary = {str(name): set(frame[name].dims) for name in frame.coords if name not in frame.dims}
        for name, stored in file.variables.items():
            if name not in frame.coords:
                stored.coordinates = " ".join(c for c, dims in auxiliary.items() if dims <= set(stored.dimensions))
        file.setncatts(frame.attrs)


def _add_dimensions(file: netCDF4.Dataset, sizes: dict[str, int]) -> None:
    for name, size in sizes.items():
        if name not in file.dimensions:
            file.createDimension(name, size)


def _block_shape(group: Group) -> Index:
    """As many neighbouring records as fit in a block, taken along the last dimensions first."""
    room, block = _BLOCK_BYTES // group.record_bytes, []
    for size in reversed(group.grid.values()):
        block.append(max(1, min(size, room)))
        room //= size
    return tuple(reversed(block))


def _write_fields(file: netCDF4.Dataset, assembly: Assembly, group: Group) -> None:
    block = _block_shape(group)
    for name, sizes in group.fields.items():
        _add_dimensions(file, sizes | group.grid)
        times, *others = sizes.values()
        snapshots = min(times, max(1, _CHUNK_BYTES // (8 * math.prod([*others, *block]))))
        variable = file.createVariable(
            name,
            "f8",
            (*sizes, *group.grid),
            compression="zlib",
            complevel=1,
            chunksizes=(snapshots, *others, *block),
            fill_value=np.nan,
        )
        variable.setncatts(attributes(name))
    for place, arrays in assembly.blocks(group, block):
        for name, values in arrays.items():
            file[name][(..., *place)] = values


def _write_small(file: netCDF4.Dataset, name: str, variable: xr.Variable) -> None:
    values, attrs = variable.to_numpy(), dict(variable.attrs)
    sizes = {str(dim): size for dim, size in variable.sizes.items()}
    if values.dtype.kind == "U":
        encoded = np.char.encode(values.ravel(), "utf-8")
        sizes[f"{name}_length"] = encoded.itemsize
        values, attrs["_Encoding"] = encoded.view("S1").reshape(tuple(sizes.values())), "utf-8"
    _add_dimensions(file, sizes)
    stored = file.createVariable(
        name,
        values.dtype,
        tuple(sizes),
        compression="zlib" if values.size > 1000 else None,
        fill_value=np.nan if name == "seconds" else None,
    )
    stored[...] = values
    stored.setncatts(attrs)

"""Reading x, rho and u from a CSV or NetCDF file."""

import csv
import re
from pathlib import Path

import numpy as np

from ftlov_xr import limits
from ftlov_xr.arrays import Array
from ftlov_xr.errors import InputError
from ftlov_xr.experiment.description import canonical
from ftlov_xr.experiment.text_file import decode, read_bytes

_COLUMNS = ("x", "rho", "u")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# Such as #N/A or #DIV/0!, in any language. In the first column it would pass for a comment.
_SPREADSHEET_ERROR = re.compile(r"#[^\s\d.,+-]\S*")
_HEADER_WITHIN_LINES = 100


def read_profile(path: Path) -> dict[str, list[float]]:
    """The file's columns, sorted by x."""
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        raise InputError(f"{path} is a workbook or a zip file. Save the sheet as CSV.")
    is_netcdf = content.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"))
    columns = _read_netcdf(path) if is_netcdf else _read_csv(decode(content, path), path)
    x = columns["x"]
    if not 2 <= x.size <= limits.PROFILE_POINTS:
        raise InputError(f"{path} has {x.size} points. Give from 2 to {limits.PROFILE_POINTS}.")
    for name, column in columns.items():
        wrong = ~np.isfinite(column) | ((column < 0) & (name == "rho"))
        if wrong.any():
            raise InputError(
                f"{path}: {name} = {column[wrong][0]} at x = {x[wrong][0]}. "
                "Give finite numbers, and densities of 0 or more."
            )
    rows = np.unique(np.column_stack(list(columns.values())), axis=0)
    repeated = rows[1:, 0][np.diff(rows[:, 0]) == 0]
    if repeated.size:
        raise InputError(
            f"{path}: x = {repeated[0]} has two different rows. Keep one; for a jump, use two x close together."
        )
    return dict(zip(columns, rows.T.tolist(), strict=True))


def _column_name(heading: str) -> str:
    name = canonical(re.sub(r"[(\[].*[)\]]\s*$", "", heading).strip().strip("#'\""))
    return {"density": "rho", "speed": "u", "velocity": "u", "position": "x"}.get(name, name)


def _locate(headings: list[str], path: Path) -> dict[str, int]:
    names = [_column_name(heading) for heading in headings]
    if "x" not in names or "rho" not in names:
        return {}
    for name in _COLUMNS:
        if names.count(name) > 1:
            raise InputError(f"{path} has {names.count(name)} columns for {name}. Keep one.")
    return {name: names.index(name) for name in _COLUMNS if name in names}


def _read_netcdf(path: Path) -> dict[str, Array]:
    import xarray as xr

    try:
        with xr.open_dataset(path, engine="netcdf4", decode_times=False, decode_timedelta=False) as dataset:
            names = [str(name) for name in dataset.variables]
            found = {name: dataset[names[i]].squeeze() for name, i in _locate(names, path).items()}
            if not found:
                raise InputError(f"{path} needs variables x and rho, but has {', '.join(names)}. Rename them.")
            for name, variable in found.items():
                if variable.ndim != 1 or variable.dims != found["x"].dims or variable.size > limits.PROFILE_POINTS:
                    raise InputError(
                        f"{path}: {name} has the sizes {dict(variable.sizes)}. Select one profile "
                        f"along x, of at most {limits.PROFILE_POINTS} points, and save that."
                    )
            return {name: variable.to_numpy().astype(float) for name, variable in found.items()}
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is damaged, or holds no numbers ({error}). Save it again.") from None


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.lstrip("# ").split()
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _find_header(lines: list[str], path: Path) -> tuple[int, str, dict[str, int]]:
    for number, line in enumerate(lines[:_HEADER_WITHIN_LINES], start=1):
        for delimiter in ",;\t| ":
            headings = _split(line, delimiter)
            columns = _locate(headings, path)
            # A title may mention x and rho as well, but no numbers follow it.
            following = next((text for text in lines[number:] if re.search(r"\w", text)), "0")
            if columns and (delimiter != " " or re.match(r"\s*[-−+.\d]", following)):
                return number, delimiter, columns
    raise InputError(
        f"{path} has no header with the columns x and rho. Add one, such as 'x,rho,u'. "
        "(A ρ becomes '?' unless the file is saved as UTF-8.)"
    )


def _read_csv(text: str, path: Path) -> dict[str, Array]:
    lines = text.split("\n")
    if max(map(len, lines)) > csv.field_size_limit():
        raise InputError(f"{path} has a line too long for a table. Give one point a line.")
    header, delimiter, columns = _find_header(lines, path)
    width = len(_split(lines[header - 1], delimiter))
    cells: dict[str, list[tuple[int, str]]] = {name: [] for name in columns}
    for number, line in enumerate(lines[header:], start=header + 1):
        row = _split(line, delimiter)
        if not any(row):
            continue
        if line.lstrip().startswith("#") and not (len(row) >= width and _SPREADSHEET_ERROR.fullmatch(row[0])):
            continue
        if any(row[width:]):
            raise InputError(
                f"{path}, line {number}: {len(row)} values under {width} headings. "
                "If decimals have commas, separate the columns with semicolons."
            )
        for name, index in columns.items():
            cell = row[index].replace("−", "-") if index < len(row) else ""
            if not _NUMBER.fullmatch(cell):
                raise InputError(
                    f"{path}, line {number}: {name} = {cell[:40]!r} is not a plain number. "
                    "Write one such as 0.25, with no unit or thousands separator, or remove the row."
                )
            cells[name].append((number, cell))
    _check_commas([cell for column in cells.values() for cell in column], path)
    return {name: np.array([float(cell.replace(",", ".")) for _, cell in cells[name]]) for name in cells}


def _check_commas(cells: list[tuple[int, str]], path: Path) -> None:
    """Accept commas as decimal marks only where neither mark could be separating thousands."""
    commas = [(number, cell) for number, cell in cells if "," in cell]
    if commas and (any("." in cell for _, cell in cells) or all(_GROUPED.fullmatch(c) for _, c in commas)):
        number, cell = commas[0]
        raise InputError(
            f"{path}, line {number}: in {cell!r} the comma may mark decimals or thousands. "
            "Use decimal points throughout, and no thousands separators."
        )

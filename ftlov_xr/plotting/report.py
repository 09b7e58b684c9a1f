"""One self-contained HTML page for an archive, with its figures as PDF and its tables as CSV."""

import base64
import io
import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.pyplot as plt
import xarray as xr

from ftlov_xr import __version__
from ftlov_xr.analysis.findings import Finding
from ftlov_xr.analysis.tables import csv_text, frame_with_units
from ftlov_xr.dataset.geometry import in_order
from ftlov_xr.dataset.reading import environments_of, experiment_of
from ftlov_xr.dataset.revisions import outdated, outdated_notice
from ftlov_xr.dataset.summary import counts, problems
from ftlov_xr.errors import InputError
from ftlov_xr.files import replacing
from ftlov_xr.plotting.figures import Picture, field_pictures, result_pictures
from ftlov_xr.plotting.set_up import set_up_table

PAGE = "report.html"
_SIGNATURE = b'<meta name="generator" content="ftlov_xr'
_MOST_ROWS = 200
_DPI = 130


def check_folder(folder: Path, overwrite: bool) -> None:
    """Only an earlier report is replaced unasked."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"The output {folder} is a file. Give a folder.")
    page = folder / PAGE
    is_ours = page.is_file() and _SIGNATURE in page.read_bytes()[:1000]
    at_risk = [path for path in folder.glob("*") if path == page or path.suffix in (".pdf", ".csv")]
    if at_risk and not (is_ours or overwrite):
        raise InputError(
            f"{folder} holds {at_risk[0].name}, and no report of ftlov_xr. Choose a new folder, or pass "
            "--overwrite to replace any file that has the name of one of the report's."
        )


def _as_far_as_they_go(pictures: Iterable[Picture]) -> Iterator[Picture]:
    """A reshaped copy may not allow a figure. The tables say what it lacks."""
    with suppress(InputError):
        yield from pictures


def write_report(dataset: xr.Dataset, results: list[Finding], source: str, folder: Path) -> Path:
    contents: dict[str, bytes] = {}

    def rendered(pictures: Iterable[Picture]) -> list[dict[str, Any]]:
        images = []
        for name, caption, figure in _as_far_as_they_go(pictures):
            png = io.BytesIO()
            pdf = io.BytesIO()
            figure.savefig(png, format="png", dpi=_DPI)
            figure.set_layout_engine("none")  # It is laid out now; doing it again doubles the time.
            figure.savefig(pdf, format="pdf", dpi=200)
            plt.close(figure)
            contents[f"{name}.pdf"] = pdf.getvalue()
            width = round(100 * figure.get_figwidth())
            images.append({"caption": caption, "png": base64.b64encode(png.getvalue()).decode(), "width": width})
        return images

    for finding in results:
        contents[f"{finding.name}.csv"] = csv_text(frame_with_units(finding.numbers)).encode()
    experiment = experiment_of(dataset)
    has_runs = counts(dataset).get("done", 1) + counts(dataset).get("stopped", 0)
    template = files("ftlov_xr.plotting").joinpath("report.html.jinja").read_text(encoding="utf-8")
    page = (
        jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
        .from_string(template)
        .render(
            title=experiment.title or source,
            source=source,
            version=__version__,
            set_up=set_up_table(dataset),
            counts=counts(dataset),
            outdated=outdated_notice(old) if (old := outdated(dataset)) else "",
            problems=problems(dataset),
            results=[
                (finding, rendered(result_pictures(in_order(dataset), finding)) if has_runs else [])
                for finding in results
            ],
            fields=rendered(field_pictures(in_order(dataset))) if has_runs else [],
            history=dataset.attrs.get("history", ""),
            environments=environments_of(dataset),
            description=json.dumps(experiment.model_dump(mode="json"), ensure_ascii=False),
            most_rows=_MOST_ROWS,
        )
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in ({PAGE: page.encode()} | contents).items():
            with replacing(folder / name) as partial:
                partial.write_bytes(content)
    except OSError as error:
        raise InputError(f"Cannot write the report to {folder}: {error.strerror}. Choose a writable folder.") from None
    return folder / PAGE

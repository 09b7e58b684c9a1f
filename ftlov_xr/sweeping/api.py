"""`simulate` and `sweep`."""

import warnings
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import xarray as xr
from distributed import Client

from ftlov_xr.dataset.labels import EXPERIMENT, label
from ftlov_xr.dataset.reading import loaded_if_small, open_archive
from ftlov_xr.dataset.record import Record
from ftlov_xr.dataset.summary import problems
from ftlov_xr.errors import FtlovWarning, InputError, RunError, bad_value
from ftlov_xr.experiment.description import canonical_keys
from ftlov_xr.experiment.experiment import Experiment, members_of, parameters_of, to_json
from ftlov_xr.sweeping.backends import Backend
from ftlov_xr.sweeping.clusters import Opener, default_opener, free_memory, local_workers
from ftlov_xr.sweeping.execution import execute
from ftlov_xr.sweeping.output import Output, assemble
from ftlov_xr.sweeping.plan import Job, Plan
from ftlov_xr.sweeping.progress import Progress
from ftlov_xr.sweeping.worker import compute

# A fine reference can cost more than the run, and a notebook varies the run while the reference stays.
_last_reference: dict[str, Record] = {}


def simulate(experiment: Experiment) -> xr.Dataset:
    """One run with its reference, in this process. The experiment's ``sweep`` is ignored.

    Parameters
    ----------
    experiment : Experiment

    Returns
    -------
    xarray.Dataset
        Fields on (time, cell), the same as member 0 of a sweep through these parameters.

    Raises
    ------
    InputError
        Before any work, if the experiment cannot run.
    RunError
        If the run meets a density at which a closure is out of range.
    """
    plan = Plan(_checked(experiment).replace(sweep={}))
    _warn(*plan.advice.values())
    jobs = plan.jobs()
    local_workers(job_bytes(plan, jobs), wanted=1)
    records = {job.key: _last_reference.get(job.key) or compute(plan.experiment, job.member) for job in jobs}
    _last_reference.clear()
    _last_reference.update({job.key: records[job.key] for job in jobs if job.member is None})
    dataset = assemble(plan, records.get).in_memory().isel(member=0)
    _warn(*problems(dataset))
    return dataset


def sweep(
    experiment: Experiment,
    *,
    members: int | None = None,
    client: Client | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **axes: Any,
) -> xr.Dataset:
    """Run an ensemble at every point of a parameter grid.

    Parameters
    ----------
    experiment : Experiment
    members : int, optional
        Runs at each point; by default as in the experiment's ``sweep``.
    client : distributed.Client, optional
        By default the experiment's ``cluster``, else the current client, else threads of this process.
    out : str or Path, optional
        The archive to write. If it holds runs of this experiment, only the missing ones are computed.
    overwrite : bool
        Replace whatever `out` holds, and compute everything.
    progress : bool
        Show a progress bar.
    **axes
        Lists of values by parameter name. They add to the experiment's own axes, or replace them.

    Returns
    -------
    xarray.Dataset
        Fields on (time, cell, each swept name, member); lazy if `out` is given and over 200 MB.
        A run that failed is NaN, marked in ``status``, and named in a warning.

    Raises
    ------
    InputError
        Before any work, if a point of the grid cannot run or `out` cannot be used.
    RunError
        If the scheduler is lost or the disk is full. With `out`, finished runs are kept.
    """
    changes = canonical_keys("sweep", axes, _checked(experiment).model.parameters)
    if members is not None:
        changes["members"] = members
    plan = Plan(experiment.replace(sweep=experiment.sweep | changes))
    _warn(*plan.advice.values())
    opener = default_opener(client, experiment.cluster)
    if out is None:
        dataset = _in_memory(plan, opener, progress)
    else:
        dataset = sweep_to_archive(plan, opener, Path(out).expanduser(), overwrite, progress)
    failures = problems(dataset)
    if failures:
        _warn("\n".join([f"{len(failures)} did not finish; see `status` and `message`.", *failures[:10]]))
    return dataset


def _checked(experiment: Any) -> Experiment:
    if not isinstance(experiment, Experiment):
        raise bad_value("experiment", experiment, "must be an fx.Experiment. Read a file with fx.load_experiment.")
    return experiment


def _warn(*messages: str) -> None:
    for message in messages:
        warnings.warn(message, FtlovWarning, stacklevel=3)


def job_bytes(plan: Plan, jobs: list[Job]) -> int:
    """The most memory that one of the jobs needs, with its results on their way out."""
    return max(job.cost.memory for job in jobs) + 3 * plan.groups[0].record_bytes


def _run(
    plan: Plan, jobs: list[Job], backend: Backend, keep: Callable[[dict[str, Record]], None], visible: bool
) -> None:
    description, record_bytes = to_json(plan.experiment.replace(sweep={})), plan.groups[0].record_bytes
    with closing(Progress(jobs, visible)) as bar, closing(execute(backend, description, jobs, record_bytes)) as results:
        for records in results:
            keep(records)
            bar.advance(list(records), has_workers=bool(records) or backend.slots() > 0)


def _in_memory(plan: Plan, opener: Opener, progress: bool) -> xr.Dataset:
    if 2.5 * plan.dataset_bytes > free_memory():
        raise InputError(
            f"The results take {plan.dataset_bytes / 1e9:.1f} GB, too much for memory. Pass out='sweep.nc'."
        )
    jobs, records = plan.jobs(), dict[str, Record]()
    with opener(job_bytes(plan, jobs)) as backend:
        _run(plan, jobs, backend, records.update, progress)
    return assemble(plan, records.get).in_memory()


def sweep_to_archive(plan: Plan, opener: Opener, path: Path, overwrite: bool, progress: bool) -> xr.Dataset:
    """Compute what `path` lacks of the plan, and return the plan's part of the archive."""
    with closing(Output(path, plan, overwrite)) as output:
        jobs = output.missing(plan.jobs())
        if jobs:
            output.check_space(jobs)
            with opener(job_bytes(plan, jobs)) as backend:
                output.begin()
                try:
                    _run(plan, jobs, backend, output.add, progress)
                except (KeyboardInterrupt, RunError, InputError) as error:
                    error.add_note("Finished runs are kept. Repeat the command to run the rest.")
                    # The journal has them all; a large archive can wait until then.
                    if output.seconds_to_write() < 1.5:
                        with suppress(RunError):
                            output.write()
                    raise
        output.write()
        archive = open_archive(path)
    dataset = _part_of(archive, plan) if output.plan is not plan else archive.copy()
    dataset.set_close(archive.close)
    return loaded_if_small(dataset)


def _part_of(archive: xr.Dataset, plan: Plan) -> xr.Dataset:
    experiment, kind = plan.experiment, plan.experiment.solver.kind
    wanted = parameters_of(experiment) | {name: list(values) for name, values in plan.axes.items()}
    selection = {label(name, kind): value for name, value in wanted.items() if label(name, kind) in archive.dims}
    part = archive.sel(selection).isel(member=slice(members_of(experiment)))
    return part.transpose(..., *plan.groups[0].grid).assign_attrs({EXPERIMENT: to_json(experiment)})

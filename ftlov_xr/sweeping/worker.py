"""What happens on a worker: a batch of jobs in, their records out. It touches no file."""

import hashlib
import platform
import time
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil
from llvmlite.binding import get_host_cpu_name

from ftlov_xr import __version__
from ftlov_xr.dataset.record import Record, Status
from ftlov_xr.errors import RunError
from ftlov_xr.experiment.experiment import Experiment, from_json
from ftlov_xr.solvers import interrupt
from ftlov_xr.solvers.registry import solve
from ftlov_xr.sweeping.cost import Cost
from ftlov_xr.sweeping.identity import stream
from ftlov_xr.sweeping.plan import Job
from ftlov_xr.sweeping.reference import solve_reference

_LONGEST_MESSAGE = 500


@cache
def build() -> str:
    """The version with a hash of the source, since installs from git share version numbers."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix)
    text = "".join(source.read_text(encoding="utf-8") for source in sources)
    return f"{__version__}+{hashlib.sha256(text.encode()).hexdigest()[:10]}"


@cache
def environment() -> str:
    """All that could change a bit of a result."""
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "sympy"))
    system = " ".join([platform.system(), *filter(None, platform.libc_ver()), platform.machine(), get_host_cpu_name()])
    return f"ftlov_xr {build()}, {packages}, Python {platform.python_version()}, {system}"


def compute(point: Experiment, member: int | None) -> Record:
    """One run, or with `member` None the reference."""
    started = time.perf_counter()
    if member is None:
        solution, message = solve_reference(point)
    else:
        solution = solve(point, stream(point, member))
        message = solution.stopped
    status = Status.STOPPED if solution.stopped else Status.DONE
    return Record(status, solution.fields, solution.steps, time.perf_counter() - started, message, environment())


def run_batch(experiment_json: str, jobs: list[Job], should_stop: Callable[[], bool]) -> dict[str, Record]:
    """A job that raises gets a failed record, and the others go on."""
    base, records = from_json(experiment_json), {}
    point, values = base, None
    with interrupt.stopping_when(should_stop):
        for job in jobs:
            interrupt.poll()
            try:
                if job.values != values:
                    point, values = base.replace(**job.values), job.values
                if job.cost.memory > 1e8 and job.cost.memory > psutil.virtual_memory().available:
                    raise RunError(f"It needs {job.cost.memory / 1e9:.1f} GB, more than was free. Use fewer workers.")
                records[job.key] = compute(point, job.member)
            except Exception as error:
                cause = str(error) if isinstance(error, RunError) else f"{type(error).__name__}: {error}"
                records[job.key] = Record(Status.FAILED, message=cause[:_LONGEST_MESSAGE])
    return records


def run_on_dask(client_build: str, experiment_json: str, jobs: list[tuple[Any, ...]]) -> dict[str, Record]:
    """`run_batch` in a Dask task. Its arguments are plain, so that any version can read them and object."""
    from distributed import get_worker

    worker = get_worker()
    if client_build != build():
        raise ImportError(f"worker {worker.address} has ftlov_xr {build()}")
    task = worker.state.tasks[worker.get_current_task()]
    batch = [Job(key, values, member, Cost(*cost)) for key, values, member, cost in jobs]
    try:
        return run_batch(experiment_json, batch, lambda: task.state == "cancelled")
    except interrupt.Abandoned:
        return {}

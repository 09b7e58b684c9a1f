"""Where a sweep's records go: into memory, or into a journal and from there into the archive."""

import shutil
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from ftlov_xr.dataset.journal import Journal
from ftlov_xr.dataset.layout import Assembly, Group, Index
from ftlov_xr.dataset.record import Record, Status, is_final
from ftlov_xr.dataset.writing import write_archive
from ftlov_xr.errors import InputError, RunError
from ftlov_xr.sweeping.identity import union
from ftlov_xr.sweeping.plan import Job, Plan
from ftlov_xr.sweeping.stored import StoredRuns

# The archive is rewritten while the sweep runs, but never for more than this share of the time.
_CHECKPOINT_SHARE = 0.025
_CHECKPOINT_PAUSE = 2.0
_BYTES_PER_SECOND = 30e6
_NO_REFERENCE = Record(Status.DONE, message="none")


def assemble(plan: Plan, get: Callable[[str], Record | None]) -> Assembly:
    def lookup(group: Group, index: Index) -> Record | None:
        job = plan.job_at(group, index)
        return get(job.key) if job else _NO_REFERENCE

    return Assembly(plan.experiment, plan.groups, lookup)


def _existing_runs(path: Path, plan: Plan) -> tuple[StoredRuns | None, Plan]:
    """What `path` holds already, and the plan of an archive that has both that and `plan`."""
    if not path.exists():
        return None, plan
    remedy = "Choose another output, or pass --overwrite (overwrite=True in Python) to replace it."
    try:
        stored = StoredRuns(path, plan)
    except InputError as error:
        raise InputError(f"The output exists, and is left as it is. {error} {remedy}") from None
    try:
        whole = union(stored.plan.experiment, plan.experiment)
        return stored, plan if list(whole.sweep.items()) == list(plan.experiment.sweep.items()) else Plan(whole)
    except InputError as error:
        stored.close()
        raise InputError(f"{path} holds another experiment than this one: {error}. {remedy}") from None


def still_to_run(path: Path, plan: Plan, overwrite: bool) -> list[Job]:
    """The jobs that the archive lacks, or the refusal that writing to it would meet. Nothing is changed."""
    check_output_path(path)
    stored = None if overwrite else _existing_runs(path, plan)[0]
    if stored is None:
        return plan.jobs()
    with closing(stored):
        return [job for job in plan.jobs() if not is_final(stored.status(job.key))]


def check_output_path(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise InputError(f"The output {path} is a folder or a device. Give the name of a file, such as sweep.nc.")


class Output:
    """An archive being filled. Its grid is that of the sweep joined with whatever it held before."""

    def __init__(self, path: Path, plan: Plan, overwrite: bool) -> None:
        check_output_path(path)
        self.path, self.overwrite, self.journal = path, overwrite, Journal(path)
        try:
            self.stored, self.plan = (None, plan) if overwrite else _existing_runs(path, plan)
        except BaseException:
            self.journal.close(remove=self.journal.is_empty())
            raise
        self.is_current = self.journal.is_empty() and self.stored is not None
        self.is_current &= self.stored is not None and self.stored.plan.experiment == self.plan.experiment
        self.held, self.written_at = len(self.stored.places) if self.stored else 0, time.monotonic()

    def missing(self, jobs: list[Job]) -> list[Job]:
        if self.overwrite:
            return jobs
        missing = [
            job
            for job in jobs
            if not is_final(self.journal.status(job.key))
            and not (self.stored and is_final(self.stored.status(job.key)))
        ]
        self.held = max(self.held, len(jobs) - len(missing))
        return missing

    def check_space(self, jobs: list[Job]) -> None:
        needed, free = (len(jobs) * self.plan.groups[0].record_bytes, shutil.disk_usage(self.journal.path.parent).free)
        if needed > free:
            raise InputError(
                f"The results need at least {needed / 1e6:.1f} MB, but {free / 1e6:.1f} MB are free beside "
                f"{self.path}. Free some space, or choose another output."
            )

    def begin(self) -> None:
        """Write the archive's frame, which proves that it can be written and lets others open it."""
        try:
            if self.overwrite:
                self.journal.clear()
            if (
                self.stored is None
                or self.stored.plan.axes != self.plan.axes
                or self.stored.plan.runs != self.plan.runs
            ):
                self.write()
        except RunError as error:
            raise InputError(str(error)) from None

    def add(self, records: dict[str, Record]) -> None:
        if records:
            with self._disk():
                self.journal.add(records)
            self.is_current, self.held = False, self.held + len(records)
        if time.monotonic() - self.written_at > max(_CHECKPOINT_PAUSE, self.seconds_to_write() / _CHECKPOINT_SHARE):
            self.write()

    def seconds_to_write(self) -> float:
        return 0.03 + self.held * (self.plan.groups[0].record_bytes / _BYTES_PER_SECOND + 1e-4) + self.plan.runs * 1e-5

    def _get(self, key: str) -> Record | None:
        return self.journal.get(key) or (self.stored.get(key) if self.stored else None)

    def write(self) -> None:
        if not self.is_current:
            with self._disk():
                write_archive(self.path, assemble(self.plan, self._get))
            self.is_current, self.written_at = True, time.monotonic()

    @contextmanager
    def _disk(self) -> Iterator[None]:
        try:
            yield
        except (OSError, RuntimeError, sqlite3.Error) as error:  # netCDF4 raises RuntimeError.
            raise RunError(
                f"Cannot write {self.path} ({error}). Check that the disk is not full; "
                "after a locking error, set HDF5_USE_FILE_LOCKING=FALSE."
            ) from None

    def close(self) -> None:
        if self.stored:
            self.stored.close()
        self.journal.close(remove=self.is_current or self.journal.is_empty())

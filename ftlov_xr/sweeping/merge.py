"""Joining archives of one experiment."""

from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from ftlov_xr.dataset.journal import Journal, journal_path
from ftlov_xr.dataset.record import Record, is_final
from ftlov_xr.dataset.writing import write_archive
from ftlov_xr.errors import InputError
from ftlov_xr.sweeping.identity import union
from ftlov_xr.sweeping.output import assemble, check_output_path
from ftlov_xr.sweeping.plan import Plan
from ftlov_xr.sweeping.stored import StoredRuns


def merge(paths: list[Path], out: Path, overwrite: bool) -> None:
    """Write an archive on the joined grid. What none of `paths` holds is pending in it."""
    check_output_path(out)
    if out.exists() and not overwrite:
        raise InputError(f"{out} exists. Choose another output, or pass --overwrite to replace it.")
    for path in paths:
        if journal_path(path).exists():
            raise InputError(f"{path} has a journal, with runs that it may lack. Finish its sweep first.")
    with ExitStack() as stack:
        sources = [stack.enter_context(closing(StoredRuns(path))) for path in paths]
        whole = sources[0].plan.experiment
        for path, source in zip(paths[1:], sources[1:], strict=True):
            try:
                whole = union(whole, source.plan.experiment)
            except InputError as error:
                raise InputError(
                    f"{paths[0]} and {path} hold different experiments: {error}. "
                    "Only the values under [sweep] may differ."
                ) from None
        plan = Plan(whole.replace(title=sources[0].plan.experiment.title))
        jobs = {job.key: job for job in plan.jobs()}

        def get(key: str) -> Record | None:
            found = [(path, record) for path, source in zip(paths, sources, strict=True) if (record := source.get(key))]
            final = [(path, record) for path, record in found if is_final(record.status)]
            for path, record in final[1:]:
                if not _agree(final[0][1], record):
                    raise InputError(
                        f"{final[0][0]} and {path} have different results for {jobs[key].describe()}. "
                        "Check each with `ftlov verify`."
                    )
            return (final or found)[0][1] if found else None

        journal = Journal(out)
        stack.callback(lambda: journal.close(remove=journal.is_empty()))
        write_archive(out, assemble(plan, get))


def _agree(one: Record, other: Record) -> bool:
    """Equal but for the round-off of another machine, and for the padding of a wider vehicle axis."""
    for name, values in one.fields.items():
        shared = tuple(map(slice, np.minimum(values.shape, other.fields[name].shape)))
        if not np.allclose(values[shared], other.fields[name][shared], rtol=1e-9, atol=1e-12, equal_nan=True):
            return False
    return True

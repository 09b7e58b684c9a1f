"""Re-running a sample of an archive from its own description."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ftlov_xr import limits
from ftlov_xr.arrays import Array
from ftlov_xr.dataset.record import Record, is_final
from ftlov_xr.errors import InputError
from ftlov_xr.experiment.experiment import Experiment
from ftlov_xr.sweeping.clusters import local_workers
from ftlov_xr.sweeping.identity import is_random
from ftlov_xr.sweeping.stored import StoredRuns
from ftlov_xr.sweeping.worker import compute, environment

_FRESH_MEMBERS = 12
_DETERMINISTIC_TOLERANCE = 1e-6


class Verdict(NamedTuple):
    run: str
    method: str
    agrees: bool
    detail: str = ""


def verify(path: Path, samples: int) -> Iterator[Verdict]:
    """Compare up to `samples` runs, spread evenly over the grid, and one reference."""
    with closing(StoredRuns(path)) as stored:
        finished = [job for job in stored.plan.jobs() if is_final(stored.status(job.key))]
        if not finished:
            raise InputError(f"{path} has no finished run to verify. Run its sweep first.")
        runs = [job for job in finished if job.member is not None]
        picks = np.unique(np.linspace(0, len(runs) - 1, min(samples, len(runs))).round().astype(int))
        chosen = [runs[pick] for pick in picks] + [job for job in finished if job.member is None][:1]
        local_workers(max(job.cost.memory for job in chosen), wanted=1)
        for job in chosen:
            point, record = stored.plan.experiment.replace(sweep={}, **job.values), stored.get(job.key)
            assert record is not None
            fresh = compute(point, job.member).fields
            old = {name: record.fields[name][tuple(map(slice, fresh[name].shape))] for name in fresh}
            identical = all(np.array_equal(old[name], fresh[name], equal_nan=True) for name in fresh)
            if identical or record.environment == environment():
                yield Verdict(job.describe(), "bits", identical)
            elif is_random(point) and job.member is not None:
                yield Verdict(job.describe(), "statistics", *_within_noise(point, record))
            else:
                worst = max(
                    _distance(old[name], fresh[name]) / _distance(fresh[name], 0 * fresh[name]) for name in fresh
                )
                yield Verdict(job.describe(), "tolerance", worst <= _DETERMINISTIC_TOLERANCE, f"relative {worst:.1e}")


def _distance(one: Array, other: Array) -> float:
    return float(np.abs(np.nan_to_num(one) - np.nan_to_num(other)).mean()) + 1e-300


def _within_noise(point: Experiment, record: Record) -> tuple[bool, str]:
    """Is the stored run as near to the mean of new, independent runs as each of those is to the others'?"""
    fresh = [compute(point, limits.RUNS + member).fields for member in range(_FRESH_MEMBERS)]
    agrees, details = True, []
    for name in ("rho", "u", "variance"):
        ensemble = np.nan_to_num([fields[name] for fields in fresh])
        total = ensemble.sum(axis=0)
        spread = np.array([_distance(run, (total - run) / (_FRESH_MEMBERS - 1)) for run in ensemble])
        # Six deviations of 12 samples: a false alarm in about 10⁴ comparisons.
        allowed = spread.mean() + 6 * spread.std(ddof=1) + 1e-7
        distance = _distance(record.fields[name], total / _FRESH_MEMBERS)
        agrees &= bool(distance <= allowed)
        details.append(f"{name} {distance:.2g} (noise allows {allowed:.2g})")
    return agrees, ", ".join(details)

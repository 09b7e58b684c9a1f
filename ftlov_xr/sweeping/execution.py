"""Feeding jobs to a backend: the longest first, short ones in batches, only a few in flight."""

from collections import deque
from collections.abc import Generator
from queue import Empty, SimpleQueue
from typing import Any

from ftlov_xr.dataset.record import Record, Status
from ftlov_xr.sweeping.backends import Backend, WorkerDied
from ftlov_xr.sweeping.plan import Job

_BATCH_SECONDS = 0.5
_BATCH_BYTES = 16_000_000
_KILLED = "It killed each worker that ran it, most likely by running out of memory."


def _in_order(jobs: list[Job]) -> deque[Job]:
    """Longest first, but with a run and a reference at the head, so that their solvers compile side by side."""
    ordered = sorted(jobs, key=lambda job: -job.cost.seconds)
    heads = {job.member is None: job.key for job in reversed(ordered)}.values()
    return deque(sorted(ordered, key=lambda job: job.key not in heads))


def _next_batch(waiting: deque[Job], seconds: float, most: int) -> list[Job]:
    batch = [waiting.popleft()]
    seconds -= batch[0].cost.seconds
    while waiting and len(batch) < most and waiting[0].cost.seconds <= seconds:
        seconds -= waiting[0].cost.seconds
        batch.append(waiting.popleft())
    return batch


def execute(
    backend: Backend, experiment_json: str, jobs: list[Job], record_bytes: int
) -> Generator[dict[str, Record], None, None]:
    """Yield records as they arrive, and an empty dict several times a second while none does."""
    waiting = _in_order(jobs)
    seconds_left = sum(job.cost.seconds for job in jobs)
    # Jobs whose worker died are tried unbatched, and then with nothing else running, to find the culprit.
    unbatched: deque[Job] = deque()
    suspects: deque[Job] = deque()
    flying: dict[Any, list[Job]] = {}
    finished: SimpleQueue[Any] = SimpleQueue()
    on_trial = None

    def submit(batch: list[Job]) -> Any:
        future = backend.submit(experiment_json, batch)
        flying[future] = batch
        future.add_done_callback(finished.put)
        return future

    try:
        while waiting or unbatched or suspects or flying:
            slots = max(1, backend.slots())
            # A second batch for each slot hides the latency; near the end it would unbalance the workers.
            while (waiting or unbatched) and len(flying) < (2 * slots if len(waiting) > 2 * slots else slots):
                if unbatched:
                    submit([unbatched.popleft()])
                    continue
                share = min(_BATCH_SECONDS, seconds_left / (4 * slots))
                batch = _next_batch(waiting, share, _BATCH_BYTES // record_bytes)
                seconds_left -= sum(job.cost.seconds for job in batch)
                submit(batch)
            if not flying:
                on_trial = submit([suspects.popleft()])
            try:
                future = finished.get(timeout=0.2)
            except Empty:
                yield {}
                continue
            batch = flying.pop(future)
            try:
                records = backend.result(future)
            except WorkerDied:
                if future is on_trial:
                    yield {batch[0].key: Record(Status.FAILED, message=_KILLED)}
                else:
                    (unbatched if len(batch) > 1 else suspects).extend(batch)
                continue
            # A worker that lost touch with the scheduler for a while gives its batch back undone.
            unbatched.extend(job for job in batch if job.key not in records)
            yield records
    finally:
        backend.abandon(flying)

"""Starting or joining a cluster for as long as a sweep needs it. Only what we start is closed."""

import asyncio
import inspect
import json
import logging
import os
import shutil
import signal
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from multiprocessing import resource_tracker
from pathlib import Path

import psutil
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security, connect, default_client
from distributed.system import MEMORY_LIMIT

from ftlov_xr.errors import InputError, bad_value, suggest
from ftlov_xr.experiment.running import Cluster
from ftlov_xr.sweeping.backends import Backend, Dask, Threads

# Given the most memory that one job needs, it opens a backend or refuses.
Opener = Callable[[int], AbstractContextManager[Backend]]
# What a worker process takes before it runs anything.
PROCESS_BYTES = 400_000_000
_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10


def check_memory(needed: int, available: float, whose: str) -> None:
    if needed > available:
        raise InputError(
            f"The runs need {needed / 1e9:.1f} GB at once, but {whose} has {available / 1e9:.1f} GB. "
            "Lower solver.particles (20 bytes each) and raise sweep.members, or use fewer workers."
        )


def free_memory() -> int:
    return min(psutil.virtual_memory().available, MEMORY_LIMIT)


def local_workers(job_bytes: int, wanted: int | None = None) -> int:
    """One for each core, or as many as fit in memory."""
    count = wanted or max(1, min(CPU_COUNT, free_memory() // (job_bytes + PROCESS_BYTES)))
    check_memory(count * (job_bytes + PROCESS_BYTES), free_memory(), "this machine")
    return count


@contextmanager
def on_threads(job_bytes: int) -> Iterator[Backend]:
    with closing(Threads(local_workers(job_bytes))) as threads:
        yield threads


@contextmanager
def on_client(client: Client, job_bytes: int) -> Iterator[Backend]:
    if getattr(client, "status", None) != "running" or client.asynchronous:
        raise bad_value("client", client, "must be an open, synchronous dask.distributed.Client.")
    for address, worker in client.scheduler_info()["workers"].items():
        if worker["memory_limit"]:
            check_memory(job_bytes * worker["nthreads"], worker["memory_limit"], f"the worker {address}")
    yield Dask(client)


def default_opener(client: Client | None, cluster: Cluster | None) -> Opener:
    """The given client, else the experiment's batch queue, else the current client, else threads."""
    if client is None and cluster is not None:
        return lambda job_bytes: on_batch_queue(cluster, job_bytes)
    if client is None:
        try:
            client = default_client()
        except ValueError:
            return on_threads
    return lambda job_bytes: on_client(client, job_bytes)


@contextmanager
def on_scheduler(address: str, job_bytes: int) -> Iterator[Backend]:
    """Join by address or scheduler file. TLS comes from Dask's own configuration."""
    try:
        target = json.loads(Path(address).read_bytes())["address"] if os.path.isfile(address) else address
        asyncio.run(_knock(target))
        client = Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, KeyError, RuntimeError) as error:
        remedy = f"cannot connect ({error}). Check the address, that the scheduler runs, and the TLS settings."
        raise bad_value("--scheduler", address, remedy) from None
    try:
        with on_client(client, job_bytes) as backend:
            yield backend
    finally:
        _close(client)


async def _knock(address: str) -> None:
    """A Client that fails to connect goes on to hang the interpreter's exit, so try without one first."""
    connection = await connect(address, _CONNECT_SECONDS, **Security().get_connection_args("client"))
    await connection.close()


def _close(client: Client) -> None:
    try:
        client.close(timeout=2)
    except (TimeoutError, OSError):
        logging.getLogger(__name__).debug("The scheduler did not answer while closing", exc_info=True)


@contextmanager
def _children_ignore_ctrl_c() -> Iterator[None]:
    """Threads and processes started here inherit a blocked SIGINT; this thread gets it afterwards."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Starting it later would unblock the signal.
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


@contextmanager
def on_local_cluster(workers: int | None, job_bytes: int) -> Iterator[Backend]:
    count, cluster, client = local_workers(job_bytes, workers), None, None
    try:
        with _children_ignore_ctrl_c():
            cluster = LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=f"{_LOOPBACK}:0",
                worker_dashboard_address=f"{_LOOPBACK}:0",
                memory_limit=0,
                silence_logs=logging.CRITICAL,
                scheduler_kwargs={"allowed_failures": 1},
            )
            client = Client(cluster, set_as_default=False)
        yield Dask(client)
    finally:
        if client is not None:
            _close(client)
        if cluster is not None:
            cluster.close()


@contextmanager
def on_batch_queue(description: Cluster, job_bytes: int) -> Iterator[Backend]:
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError("[cluster] needs dask-jobqueue. Install the extra: pip install '.[jobqueue]'.") from None
    kind = next(
        getattr(dask_jobqueue, name) for name in dir(dask_jobqueue) if name.lower() == f"{description.kind}cluster"
    )
    accepted = {
        name for cls in (*kind.__mro__, *kind.job_cls.__mro__) for name in inspect.signature(cls.__init__).parameters
    } - {"self", "args", "kwargs", "base_class_kwargs", "job_kwargs"}
    for name, value in description.options.items():
        if name not in accepted:
            raise bad_value(f"cluster.{name}", value, f"unknown key. {suggest(name, sorted(accepted))}")
    command = kind.job_cls.submit_command.split()[0]
    if shutil.which(command) is None:
        remedy = f"needs the command {command}. Run on the cluster's login node, or pass --workers to run here."
        raise bad_value("cluster.kind", description.kind, remedy)
    options = dict(description.options)
    options["scheduler_options"] = {"dashboard_address": f"{_LOOPBACK}:0"} | options.get("scheduler_options", {})
    try:
        cluster = kind(**options)
    except (ValueError, TypeError, RuntimeError) as error:
        raise bad_value("cluster", description.options, f"dask-jobqueue refuses it: {error}") from None
    with cluster, Client(cluster, set_as_default=False) as client:
        job = cluster._dummy_job
        check_memory(job_bytes * job.worker_cores, job.worker_memory, "a job of [cluster]")
        cluster.scale(jobs=description.jobs)
        yield Dask(client)

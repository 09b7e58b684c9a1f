"""Sweeps into an archive, on clusters that are already running."""

import statistics
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from distributed import Client, LocalCluster
from measuring import medians, paper_run, show

import ftlov_xr as fx

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}


@contextmanager
def warm_client(workers: int):
    with LocalCluster(n_workers=workers, threads_per_worker=1, **LOOPBACK) as cluster, Client(cluster) as client:
        fx.sweep(paper_run(particles=10**4), members=40, client=client, progress=False)
        yield client


def timed_sweep(experiment: fx.Experiment, members: int, client: Client) -> tuple[float, float, float]:
    """The wall time, the time within runs, and the processor time of the client with its scheduler."""
    with tempfile.TemporaryDirectory() as folder:
        wall, own = time.perf_counter(), time.process_time()
        runs = fx.sweep(experiment, members=members, client=client, out=Path(folder) / "a.nc", progress=False)
        return time.perf_counter() - wall, float(runs.seconds.sum()), time.process_time() - own


def main() -> None:
    long, short = paper_run(regime="fast", particles=600_000), paper_run(regime="fast", particles=10**4, epsilon=0.05)
    taken = {"one": [], "long": [], "short": []}

    def wall(name: str, *arguments: object) -> float:
        taken[name].append(timed_sweep(*arguments))
        return taken[name][-1][0]

    with warm_client(1) as one, warm_client(2) as two:
        alone, together = medians(lambda: wall("one", long, 32, one), lambda: wall("long", long, 32, two))
        medians(lambda: wall("short", short, 10_000, two))
    show("speed-up on 2 workers", alone / together, least=1.8)
    # Separates cores that slow each other down from time lost in Dask.
    within = {name: statistics.median(working for _, working, _ in taken[name]) for name in ("one", "long")}
    show("time within a run, on 2 workers over that on 1", within["long"] / within["one"])
    for name, count, most in (("long", 32, 5), ("short", 10_000, 25)):
        elapsed, working, client = sorted(taken[name])[1]
        what = f"{count} runs of {1000 * working / count:.0f} ms"
        show(f"{what}: Dask and I/O, % of the workers' time", 100 * (1 - working / (2 * elapsed)), most=most)
        show(f"{what}: client and scheduler, ms of processor a run", 1000 * client / count)

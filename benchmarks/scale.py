"""The client's memory with many runs, and with a large archive. It needs 35 GB of disk for some minutes."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from measuring import show

MANY_RUNS = """
road = { cells = 200 }
initial = { kind = "formula", rho = "0.5 + 0.2 * sin(pi * x)" }
solver = { kind = "particles", regime = "fast", particles = 2000 }
reference = { scheme = "muscl", refine = 1 }
sweep = { epsilon = [0.0025, 0.005, 0.01], members = 3334 }
"""
LARGE = """
times = {{ end = 0.01, count = 101 }}
road = {{ cells = 4000 }}
initial = {{ kind = "formula", rho = "0.5" }}
solver = {{ kind = "noise" }}
reference = {{ kind = "lwr", scheme = "muscl", refine = 1 }}
sweep = {{ epsilon = [0.0025, 0.005, 0.01], members = {members} }}
"""
# The command, with a solver that fills a disk quickly.
WITH_NOISE = """
from typing import Annotated, Literal
import numpy as np
from ftlov_xr import cli
from ftlov_xr.extend import Key, Solution, Solver

class Noise(Solver):
    kind: Literal["noise"] = "noise"
    epsilon: Annotated[float, Key(limit="zero")] = 0.01

    def solve(self, experiment, stream):
        rho, u = np.random.default_rng(stream).random((2, len(experiment.times), experiment.road.cells))
        return Solution({"rho": rho, "u": u})

cli.main()
"""
ANALYSE = "import sys, ftlov_xr as fx; fx.open_archive(sys.argv[1]).ftlov.error('rho', 'W1').compute()"


def peak_gigabytes(*arguments: object) -> float:
    """Of the process itself, which holds the client and the scheduler, but not of its workers."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process, peak = psutil.Popen([sys.executable, *map(str, arguments)], **quiet), 0
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.02)
    if process.returncode:
        raise RuntimeError(f"{arguments} exited with {process.returncode}")
    return peak / 1e9


def main() -> None:
    peaks = []
    for text in (MANY_RUNS, LARGE.format(members=66), LARGE.format(members=600)):
        with tempfile.TemporaryDirectory() as folder:
            sweep = Path(folder) / "a.toml"
            sweep.write_text(text)
            archive = sweep.with_suffix(".nc")
            peaks.append(peak_gigabytes("-c", WITH_NOISE, "run", sweep, "-o", archive))
            what = f"{archive.stat().st_size / 1e9:.1f} GB on disk"
            show(f"{what}: ftlov run with its tables, peak GB", peaks[-1], most=1)
            show(f"{what}: W1 at all times, peak GB", peak_gigabytes("-c", ANALYSE, archive), most=1)
    show("the largest archive's peak over that of a ninth its size", peaks[2] / peaks[1], most=1.1)

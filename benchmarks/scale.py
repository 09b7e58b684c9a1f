"""The client's memory with many runs, and with a large archive. It needs 12 GB of disk for some minutes."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from measuring import show

SWEEP = """
times = {{ end = 1.0, count = {snapshots} }}
road = {{ cells = {cells} }}
initial = {{ kind = "formula", rho = "0.5 + 0.2 * sin(pi * x)" }}
solver = {{ kind = "particles", regime = "fast", particles = {particles} }}
reference = {{ scheme = "muscl", refine = 1 }}
sweep = {{ epsilon = [0.0025, 0.005, 0.01], members = {members} }}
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
    large = {"snapshots": 101, "cells": 4000, "particles": 40_000}
    for sizes in (
        {"snapshots": 11, "cells": 200, "particles": 2000, "members": 3334},
        large | {"members": 65},
        large | {"members": 260},
    ):
        with tempfile.TemporaryDirectory() as folder:
            sweep, archive = Path(folder) / "a.toml", Path(folder) / "a.nc"
            sweep.write_text(SWEEP.format(**sizes))
            writing = peak_gigabytes("-m", "ftlov_xr", "run", sweep, "-o", archive)
            what = f"{3 * sizes['members']} runs, {archive.stat().st_size / 1e9:.1f} GB on disk"
            show(f"{what}: ftlov run with its tables, peak GB", writing, most=1)
            show(f"{what}: W1 at all times, peak GB", peak_gigabytes("-c", ANALYSE, archive), most=1)

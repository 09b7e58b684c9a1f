"""Kill a sweep 100 times at random moments, resume it each time, and compare its bits with an undisturbed run."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import ftlov_xr as fx

KILLS = 100
SWEEP = """
times = { end = 1.0, count = 21 }
initial = { kind = "formula", rho = "0.5 + 0.2 * sin(pi * x)" }
solver = { kind = "particles", particles = 200_000, epsilon = 0.005 }
reference = { kind = "none" }
sweep = { a = [0.25, 0.5, 0.75], members = 60 }
"""
FIELDS = ["rho", "u", "variance", "status"]


def wait_until(condition, command: subprocess.Popen) -> bool:
    """False if the command ends first."""
    while command.poll() is None:
        with suppress(OSError):
            if condition():
                return True
        time.sleep(0.001)
    return False


def kill(target: str, command: subprocess.Popen, folder: Path, generator: np.random.Generator) -> bool:
    """Returns whether there was still something to kill."""
    journal = folder / "a.nc.journal"
    if target == "archive write":
        started = time.time()
        if not wait_until(lambda: any(file.stat().st_mtime > started for file in folder.glob(".a.nc*")), command):
            return False
        time.sleep(generator.uniform(0, 0.02))
    else:
        started = time.time()
        if not wait_until(lambda: journal.stat().st_mtime > started, command):
            return False
        time.sleep(generator.uniform(0, 5))
    with suppress(psutil.NoSuchProcess):
        workers = [
            child for child in psutil.Process(command.pid).children() if "spawn_main" in " ".join(child.cmdline())
        ]
        if target != "worker":
            os.kill(command.pid, signal.SIGKILL)
            command.wait()
            return command.returncode == -signal.SIGKILL
        if workers:
            workers[generator.integers(len(workers))].kill()
            return True
    return False


def main() -> None:
    generator = np.random.default_rng(1)
    kills: Counter[str] = Counter()
    sweeps = differing = unreadable = 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = folder / "a.nc"
        (folder / "a.toml").write_text(SWEEP)
        undisturbed = fx.sweep(fx.load_experiment(folder / "a.toml"), progress=False)[FIELDS]
        arguments = [sys.executable, "-m", "ftlov_xr", "run", "a.toml", "--workers", "2"]
        command = None
        while True:
            if command is None or command.poll() is not None:
                command = subprocess.Popen(arguments, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            if kills.total() < KILLS:
                target = str(generator.choice(["client", "worker", "archive write"]))
                kills[target] += kill(target, command, folder, generator)
            else:
                command.wait()
            try:
                if archive.exists():
                    with fx.open_archive(archive) as stored:
                        result = stored[FIELDS].compute()
            except fx.InputError:
                unreadable += 1
            if command.poll() == 0:
                sweeps += 1
                differing += not result.equals(undisturbed)
                archive.unlink()
                if kills.total() == KILLS:
                    break
    print(f"  kills: {dict(kills)}")
    print(f"  sweeps finished: {sweeps}; with other bits: {differing}; archives unreadable after a kill: {unreadable}")
    if differing or unreadable:
        sys.exit(1)

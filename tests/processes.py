"""Real processes for the tests, all on loopback, each ended by its own id."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil

LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")
# Only a hang reaches this.
PATIENCE = 150


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return result


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE or not process.is_running()
    except psutil.NoSuchProcess:
        return True


class Processes:
    def __init__(self, folder):
        self.folder, self.started = folder, []

    def start(self, *arguments, env=None, elsewhere=False, before=None):
        """`python -m` with these arguments, in a process group of its own, as a shell would start it."""

        def prepare():
            signal.signal(signal.SIGINT, signal.default_int_handler)
            if before:
                before()

        log = self.folder / f"process-{len(self.started)}.log"
        folder = self.folder / "elsewhere" if elsewhere else self.folder
        folder.mkdir(exist_ok=True)
        with log.open("w") as file:
            process = subprocess.Popen(
                [sys.executable, "-m", *map(str, arguments)],
                stdout=file,
                stderr=file,
                cwd=folder,
                env=os.environ | (env or {}),
                start_new_session=True,
                preexec_fn=prepare,
            )
        process.log = log
        self.started.append(process)
        return process

    def ftlov(self, *arguments, **options):
        return self.start("ftlov_xr", *arguments, **options)

    def scheduler(self, *arguments, **options):
        file = self.folder / f"scheduler-{len(self.started)}.json"
        process = self.start(
            "dask", "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", file, *arguments, elsewhere=True, **options
        )
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        process.address = json.loads(file.read_text())["address"]
        return process

    def worker(self, scheduler, *arguments, **options):
        return self.start(
            "dask",
            "worker",
            scheduler.address,
            *LOOPBACK,
            "--nthreads",
            1,
            "--no-nanny",
            *arguments,
            elsewhere=True,
            **options,
        )

    def end_all(self):
        for process in self.started:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def outcome(process):
    return process.wait(PATIENCE), process.log.read_text()

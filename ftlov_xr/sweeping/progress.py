"""A progress bar with the time remaining, for a terminal, a notebook or a log file."""

import sys
import time
from datetime import timedelta
from typing import Any

from ftlov_xr.sweeping.plan import Job

_WIDTH = 24


def _notebook_display() -> Any:
    """A place in the notebook's output that can be updated, or None outside a notebook."""
    ipython = sys.modules.get("IPython")
    if ipython is None or not hasattr(ipython.get_ipython(), "kernel"):
        return None
    return ipython.display.display({"text/plain": ""}, raw=True, display_id=True)


class Progress:
    """It advances by the jobs' estimated cost: with the longest first, counting them would mislead."""

    def __init__(self, jobs: list[Job], visible: bool) -> None:
        self.costs = {job.key: job.cost.seconds for job in jobs}
        self.total, self.spent, self.finished = sum(self.costs.values()), 0.0, 0
        self.visible, self.display = visible, _notebook_display() if visible else None
        self.live = self.display is not None or sys.stderr.isatty()
        self.started, self.shown_at = time.monotonic(), -float("inf")

    def advance(self, keys: list[str], has_workers: bool) -> None:
        self.finished += len(keys)
        self.spent += sum(self.costs[key] for key in keys)
        elapsed = time.monotonic() - self.started
        pause = 0.2 if self.live else max(5, elapsed / 10)
        if self.visible and (elapsed - self.shown_at > pause or self.finished == len(self.costs)):
            self.shown_at = elapsed
            self._show(elapsed, has_workers)

    def _show(self, elapsed: float, has_workers: bool) -> None:
        share = min(self.spent / self.total, 1)
        remaining = f"{timedelta(seconds=round(elapsed * (1 - share) / share)) if share else '-:--:--'} remaining"
        line = (
            f"[{'#' * round(share * _WIDTH):-<{_WIDTH}}] {self.finished}/{len(self.costs)}, "
            f"{timedelta(seconds=round(elapsed))} elapsed, {remaining if has_workers else 'waiting for workers'}"
        )
        if self.display is not None:
            self.display.update({"text/plain": line}, raw=True)
        else:
            print(f"\r{line}  " if self.live else line, end="" if self.live else "\n", file=sys.stderr, flush=True)

    def close(self) -> None:
        if self.visible and self.live and self.display is None:
            print(file=sys.stderr)

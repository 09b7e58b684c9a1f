"""Writing files without ever leaving half of one."""

import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing(path: Path, close_handles: Callable[[Path], None] | None = None) -> Iterator[Path]:
    """A name beside `path` to write to. If all goes well it takes `path`'s place and permissions in one step.

    Whoever has the old file open keeps reading the old file. Windows forbids that, and gets `close_handles` called.
    """
    path = path.resolve()
    partial = path.with_name(f".{path.name}.ftlov-partial{path.suffix}")
    try:
        _start_as_private_as(path, partial)
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        _copy_permissions(path, partial)
        try:
            os.replace(partial, path)
        except PermissionError:
            if close_handles is None:
                raise
            close_handles(path)
            os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
    with suppress(OSError):  # Windows cannot open a folder, and some file systems cannot sync one.
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _start_as_private_as(path: Path, partial: Path) -> None:
    partial.unlink(missing_ok=True)
    if path.exists():
        partial.touch(mode=path.stat().st_mode & 0o777 | 0o600)


def _copy_permissions(source: Path, target: Path) -> None:
    """There may be no source, and a file system or a user may not be able to set a group or a mode."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(target, -1, source.stat().st_gid)
    with suppress(OSError):
        shutil.copymode(source, target)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")

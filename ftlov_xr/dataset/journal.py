"""The journal beside an archive: each finished run is safe in it at once, until the archive holds it.

It is an SQLite file, whose transactions survive a kill or a full disk. Its exclusive lock, which
dies with its process, is also what keeps a second command off the same output. Where there are no locks, guard.py
does that.
"""

import json
import sqlite3
from contextlib import suppress
from pathlib import Path

import numpy as np

from ftlov_xr.dataset.guard import has_locks, take_guard
from ftlov_xr.dataset.record import Record
from ftlov_xr.errors import InputError

_APPLICATION_ID = int.from_bytes(b"FTLV")


def journal_path(archive: Path) -> Path:
    archive = archive.resolve()
    return archive.with_name(archive.name + ".journal")


class Journal:
    def __init__(self, archive: Path) -> None:
        self.path = journal_path(archive)
        self.guard: Path | None = None
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            if not has_locks(self.path.parent):
                self.guard = take_guard(archive.resolve())
            self.database = sqlite3.connect(f"{self.path.as_uri()}?nolock={int(bool(self.guard))}", timeout=0, uri=True)
        except (OSError, sqlite3.Error) as error:
            self._drop_guard()
            raise InputError(f"Cannot write to {archive} ({error}). Choose an output in a writable folder.") from None
        try:
            self._claim()
        except sqlite3.Error as error:
            self.database.close()
            self._drop_guard()
            if "locked" in str(error):
                raise InputError(
                    f"Another command is writing {archive}. Wait for it to end, or choose another output."
                ) from None
            raise InputError(
                f"Cannot use {self.path} as the journal of {archive} ({error}). "
                "Move it away, free some space, or choose another output."
            ) from None

    def _drop_guard(self) -> None:
        if self.guard:
            self.guard.unlink(missing_ok=True)

    def _claim(self) -> None:
        execute = self.database.execute
        execute("PRAGMA locking_mode = EXCLUSIVE")
        execute("BEGIN EXCLUSIVE")
        is_ours = execute("PRAGMA application_id").fetchone()[0] == _APPLICATION_ID
        if not is_ours and execute("SELECT 1 FROM sqlite_master").fetchone():
            raise sqlite3.DatabaseError("it belongs to another program")
        execute(f"PRAGMA application_id = {_APPLICATION_ID}")
        execute("CREATE TABLE IF NOT EXISTS records (key TEXT PRIMARY KEY, status INTEGER, about TEXT, fields BLOB)")
        self.database.commit()

    def add(self, records: dict[str, Record]) -> None:
        with self.database:
            for key, record in records.items():
                shapes = {name: values.shape for name, values in record.fields.items()}
                details = record.steps, record.seconds, record.message, record.environment, record.revision
                about = json.dumps([shapes, *details])
                fields = b"".join(np.asarray(values, "<f8").tobytes() for values in record.fields.values())
                row = key, int(record.status), about, fields
                self.database.execute("INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?)", row)

    def summary(self, key: str) -> Record | None:
        """A record without its fields."""
        row = self.database.execute("SELECT status, about FROM records WHERE key = ?", (key,)).fetchone()
        return row and Record(row[0], {}, *json.loads(row[1])[1:])

    def get(self, key: str) -> Record | None:
        row = self.database.execute("SELECT status, about, fields FROM records WHERE key = ?", (key,)).fetchone()
        if row is None:
            return None
        shapes, *details = json.loads(row[1])
        fields = {}
        offset = 0
        for name, shape in shapes.items():
            fields[name] = np.ndarray(shape, "<f8", row[2], offset)
            offset += fields[name].nbytes
        return Record(row[0], fields, *details)

    def count(self) -> int:
        return self.database.execute("SELECT COUNT(*) FROM records").fetchone()[0]

    def is_empty(self) -> bool:
        return self.database.execute("SELECT 1 FROM records").fetchone() is None

    def clear(self) -> None:
        with self.database:
            self.database.execute("DELETE FROM records")

    def close(self, remove: bool) -> None:
        """Release the lock. `remove` says that the archive holds everything."""
        if remove:
            with suppress(PermissionError):  # Under the lock where the system allows it; Windows does not.
                self.path.unlink(missing_ok=True)
                remove = False
        self.database.close()
        if remove:
            self.path.unlink(missing_ok=True)
        self._drop_guard()

"""Results go to standard output, and everything else to standard error."""

import sys
from typing import Any

from ftlov_xr.text import printable, write

_MOST_ROWS = 60


def say(text: str = "") -> None:
    write(sys.stdout, printable(text) + "\n")


def complain(kind: str, message: BaseException | str) -> None:
    lines = [f"{kind}: {message}".removesuffix(": "), *getattr(message, "__notes__", [])]
    write(sys.stderr, printable("\n".join(lines)) + "\n")


def show_pairs(pairs: dict[str, Any]) -> None:
    for name, value in pairs.items():
        say(f"  {name:<{max(map(len, pairs))}}  {value}")


def show_table(title: str, table: Any, notes: list[str]) -> None:
    """`table` is a pandas DataFrame."""
    shown = table.head(_MOST_ROWS)
    cells = [list(map(str, table.columns))]
    cells += [
        [f"{cell:.10g}" if isinstance(cell, float) else str(cell) for cell in row]
        for row in shown.itertuples(index=False)
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    say(f"\n{title}")
    for row in cells:
        say("  " + "  ".join(map(str.rjust, row, widths)))
    if len(table) > _MOST_ROWS:
        say(f"  ... and {len(table) - _MOST_ROWS} more rows.")
    for note in notes:
        say(f"  {note}")


def size_text(count: float) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{count / 1e6:.1f} MB"

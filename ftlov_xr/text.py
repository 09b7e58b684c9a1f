"""Showing text: that which came from someone's file, and to a reader who may have gone."""

import errno
import os
from contextlib import suppress
from typing import TextIO


def write(stream: TextIO, text: str) -> None:
    """A closed pipe or a dropped login must not end a sweep."""
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EIO):
            raise
        # Python flushes once more as it exits.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def printable(text: str) -> str:
    """Without the control characters that would steer a terminal."""
    return "".join(map(_printable, text))


def _printable(char: str) -> str:
    if char.isprintable() or char == "\n":
        return char
    return " " if char.isspace() else "?"

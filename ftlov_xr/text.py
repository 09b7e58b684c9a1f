"""Showing text that came from someone's file."""


def printable(text: str) -> str:
    """Without the control characters that would steer a terminal."""
    return "".join(char if char.isprintable() or char == "\n" else " " if char.isspace() else "?" for char in text)

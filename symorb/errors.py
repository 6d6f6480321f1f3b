"""The two ways in which symorb refuses: bad input, and no solution."""

import difflib
from collections.abc import Iterable


class SymorbError(Exception):
    """Base of every error that symorb raises on purpose."""


class InputError(SymorbError, ValueError):
    """The input is wrong. The message names the cause and the remedy. The command line exits with 2."""

    def __init__(self, message: str, key: str | None = None, is_located: bool = False) -> None:
        super().__init__(message)
        self.key = key  # lets a file reader point at the line
        self.is_located = is_located  # the message already names its file


class SolverError(SymorbError, RuntimeError):
    """The input is valid, but no solution was found. The command line exits with 1."""


def quoted(text: object, limit: int = 60) -> str:
    """A user's value as it may stand in a one-line message."""
    shown = repr(text)
    return shown if len(shown) <= limit else shown[: limit - 3] + "..."


def unknown(kind: str, name: object, valid: Iterable[str]) -> str:
    """The message for a name that is not among the valid ones: it gives the nearest."""
    choices = list(valid)
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower()[:100], by_lower_case, n=1, cutoff=0.0)
    message = f"unknown {kind} {quoted(name)}"
    if nearest:
        message += f"; the nearest valid one is {by_lower_case[nearest[0]]!r}"
    if 1 < len(choices) <= 14:
        message += f" (valid: {', '.join(choices)})"
    return message

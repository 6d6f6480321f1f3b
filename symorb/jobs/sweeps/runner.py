"""What a sweep needs of whatever runs its members."""

from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, Protocol

from symorb.base.errors import SymorbError
from symorb.jobs.sweeps.members import Changes

Row = dict[str, Any]
NOTES = "notes"  # the one item of a row that is no column


class Runner(Protocol):
    def rows(self, members: Sequence[Changes]) -> list[Row]:
        """A row for each member. One that fails gives its `failure`."""

    def files(self, member: Changes) -> dict[str, Path]:
        """Those that a member reads, by the dotted keys that name them."""

    def own_modules(self) -> list[ModuleType]:
        """Those of the user's whose code the members run."""

    def in_folder(self, folder: Path) -> "Runner":
        """One that can be pickled, and looks for files in this folder."""


def failure(error: BaseException) -> Row:
    return {"error": str(error) if isinstance(error, SymorbError) else f"{type(error).__name__}: {error}"}

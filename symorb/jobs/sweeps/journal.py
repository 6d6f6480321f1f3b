"""Rows on disk as they finish, so that an interrupted sweep resumes."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path

from symorb.base.errors import InputError
from symorb.jobs.sweeps.runner import Row


class Journal:
    """A line of JSON that names the sweep, then one for each member. A line that was cut short is dropped."""

    def __init__(self, table_path: Path, identity: str) -> None:
        self.path = table_path.with_name(table_path.name + ".partial")
        self._head = json.dumps({"format": 1, "sweep": identity}).encode() + b"\n"

    def earlier_rows(self) -> Iterator[tuple[int, Row]]:
        """Read what an earlier run left, and open the file for more."""
        try:
            self._file = self.path.open("a+b")
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}; choose a folder that is writable") from None
        self._file.seek(0)
        head, whole = self._file.readline(), 0
        if head == self._head:
            whole = len(head)
            for line in self._file:
                try:
                    number, row = json.loads(line if line.endswith(b"\n") else b"")
                except (ValueError, TypeError):
                    break
                whole += len(line)
                yield number, row
        elif not self._head.startswith(head):
            self._file.close()
            raise InputError(
                f"{self.path} holds the rows of another sweep; finish that one, delete the file, or choose another name"
            )
        self._file.truncate(whole)
        self._file.write(b"" if whole else self._head)

    def add(self, numbers: list[int], rows: list[Row]) -> None:
        self._file.write("".join(json.dumps(pair) + "\n" for pair in zip(numbers, rows, strict=True)).encode())
        self._file.flush()

    def close(self) -> None:
        with contextlib.suppress(AttributeError):
            self._file.close()

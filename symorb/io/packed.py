"""A long list of plain values, kept as text. As Python objects they would take tens of times the room of their file."""

import array
import json
from collections.abc import Iterable, Iterator
from typing import Any


class Packed:
    def __init__(self, items: Iterable[Any] = ()) -> None:
        self._text, self._ends = bytearray(), array.array("I", [0])
        for item in items:
            self.append(item)

    def append(self, item: Any) -> None:
        self._text += json.dumps(item, ensure_ascii=False, separators=(",", ":")).encode(errors="replace")
        self._ends.append(len(self._text))

    def __len__(self) -> int:
        return len(self._ends) - 1

    def __getitem__(self, index: int) -> Any:
        return json.loads(self._text[self._ends[index] : self._ends[index + 1]])

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

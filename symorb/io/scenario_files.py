"""A scenario file as plain tables, and the line on which each key stands."""

import re
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from symorb.base.errors import InputError
from symorb.io import text

LARGEST_SCENARIO_MB = 1


def read_scenario_text(file: text.TextFile) -> str:
    content = ""
    for piece in file.pieces():
        if len(content := content + piece) > LARGEST_SCENARIO_MB * 2**20:
            limit = f"the limit of {LARGEST_SCENARIO_MB} MB"
            raise text.at(file.path, None, f"the file is larger than {limit}; put long tables in files of their own")
    return content


def parse_toml(content: str, path: Path) -> dict[str, Any]:
    if re.search(r"(?<![\w.-])([\w-]+\.){50}", content):  # tomllib takes quadratic time over one
        raise text.at(path, None, "a key has more than 50 dotted parts, which no valid key has")
    try:
        return tomllib.loads(content)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", str(error))
        line = int(found[1]) if found and found[1] else content.count("\n") + 1
        cause = str(error)[: found.start()] if found else str(error)
        raise text.at(path, line, f"not valid TOML: {cause[:100]}{_advice(content.split(chr(10))[line - 1])}") from None
    except (RecursionError, ValueError):
        raise text.at(
            path, None, "not a valid scenario: a value nests too deeply, or a number has too many digits"
        ) from None


def _advice(row: str) -> str:
    value = row.partition("=")[2].partition("#")[0].strip()
    for pattern, advice in (
        (r"[+-]?\d+,\d+(e[+-]?\d+)?$", "write a decimal point, not a comma"),
        (r"[+-]?(\.\d|\d+\.(?!\d))", "write a digit on both sides of the point"),
        (r"(true|false)$", "write true and false in lower case"),
        (r"\".*\\", "write a path with / or in single quotes"),
        (r"[\u201c\u201d\u2018\u2019\u00ab]", "use plain quotes"),
        (r"[+-]?[\d.]+(e[+-]?\d+)? *[a-z]", "leave out the unit: it is in the key's name"),
        (r"[a-z]|\d+[-./ ]\w+[-./ ]", "put text in quotes"),
    ):
        if re.match(pattern, value, re.IGNORECASE):
            return f"; {advice}"
    return ""


@dataclass(frozen=True)
class Source:
    """Where a scenario's tables came from, for messages."""

    path: Path | None = None
    content: str = ""
    overridden: tuple[str, ...] = ()  # dotted keys whose values are no longer the file's

    def overridden_at(self, keys: Iterable[str]) -> "Source":
        return self if self.path is None else Source(self.path, self.content, (*self.overridden, *map(str, keys)))

    def refusal(self, error: InputError, table: str, index: int | None = None) -> InputError:
        if error.is_located:
            return error
        message = f"{f'[{table}]' if index is None else f'[[{table}]] {index + 1}'}: {error}" if table else str(error)
        if self.path is None:
            return InputError(message, error.key)
        for key in self.overridden:
            if key == table or (key.startswith(table) and error.key in key.split(".")):
                return InputError(f"{self.path}, with {key} changed: {message}", is_located=True)
        return text.at(self.path, self._line(table, index or 0, error.key), message)

    def _line(self, table: str, index: int, key: str | None) -> int | None:
        current, seen, found = "", 0 if not table else -1, None
        for line, row in text.numbered_lines(self.content):
            if header := re.match(r"\s*\[+\s*([^\W\d][\w.-]*)\s*\]+\s*(#.*)?$", row):
                current = header[1]
                seen += current == table
                if current == (f"{table}.{key}" if table else key) and seen == index:
                    return line
                found = line if current == table and seen == index else found
            elif (
                key and (current, seen) == (table, index) and re.match(rf"\s*[\"']?{re.escape(key)}[\"']?\s*[=.]", row)
            ):
                return line
        return found

"""CSV: read as spreadsheets save it, and write so that they open it safely."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from symorb import files
from symorb.errors import InputError, quoted
from symorb.io import text

_SPREADSHEET_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_COMMENT = re.compile(r"#(?!N/A$|[^\W\d][\w/]*[!?]$)")  # but not a spreadsheet's error value


@dataclass(frozen=True)
class Sheet:
    path: Path
    header: list[str]  # empty if the file has none
    rows: list[tuple[int, list[str]]]  # with their line numbers
    decimal_comma: bool
    header_line: int | None

    def number(self, cell: str, what: str) -> float:
        if "," in cell and not self.decimal_comma:
            raise InputError(
                f"{what} is {quoted(cell)}, and the comma could mark decimals or thousands; use a decimal point only"
            )
        if self.decimal_comma and re.fullmatch(r"[+-]?[1-9]\d{0,2}\.\d{3}", cell):
            raise InputError(f"{what} is {quoted(cell)} in a file with decimal commas; remove the thousands separator")
        return text.number(re.sub(r"(?<=\d)[ \u202f'](?=\d{3}\b)", "", cell).replace(",", "."), what)


def _split(content: str, delimiter: str) -> list[tuple[int, list[str]]]:
    if delimiter == " ":
        # A unit in brackets belongs to the word before it.
        rows = [(line, re.split(r"\s++(?![(\[])", " ".join(row.split()))) for line, row in text.numbered_lines(content)]
    else:
        # A comment is added as the last line: an open quote swallows it.
        reader = csv.reader(io.StringIO(content + "\n#"), delimiter=delimiter, skipinitialspace=True)
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader if any(row)]
        if (last := rows[-1][1]) != ["#"]:
            opened = reader.line_num - last[-1].count("\n")
            raise csv.Error(f"a quote on line {opened} is never closed")
    return [(line, row) for line, row in rows if any(row) and not _COMMENT.match(row[0])]


def _delimiters(content: str) -> list[str]:
    """Those that most rows hold, the likeliest first."""
    lines = [line for _, line in text.numbered_lines(content[:20000]) if not line.lstrip().startswith("#")]
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]
    # Titles may outnumber the rows of a short table, so only the last lines vote.
    last = unquoted[-1 - len(unquoted) // 2 :]
    if found := [mark for mark in ";\t|," if sum(mark in line for line in last) > len(last) / 2]:
        return found
    are_numbers = [len(line.split()) > 1 and not line.strip("-+0123456789.eEdD ") for line in last]
    return [" " if sum(are_numbers) > len(last) / 2 else ","]


def read_sheet(path: Path, is_header: Callable[[list[str]], bool], largest_mb: float = 64) -> Sheet:
    """Rows above the header are titles. With no header, `rows` holds them all."""
    content = re.sub(r"\A(\s*+)sep=.\n", r"\1\n", text.read_text(path, largest_mb))
    delimiters = _delimiters(content)
    # Names may hold semicolons in a file of commas, so the header decides.
    top = [row for _, row in itertools.islice(text.numbered_lines(content[:20000]), 20)]
    headed = (mark for mark in delimiters if any(is_header([c.strip('" ') for c in row.split(mark)]) for row in top))
    delimiter = next(headed, delimiters[0])
    try:
        rows = _split(content, delimiter)
    except csv.Error as error:
        raise text.at(path, None, f"not a CSV table ({error}); check its quotes") from None
    start = next((n for n, (_, row) in enumerate(rows[:20]) if is_header(row)), -1)
    (header_line, header), body = rows[start] if start >= 0 else (None, []), rows[start + 1 :]
    while header and not header[-1]:
        header.pop()
    body = [(line, row) for line, row in body if not header or row[: len(header)] != header]
    cells = [cell for _, row in body for cell in row]
    with_commas = [c for c in cells if "," in c and re.fullmatch(r"[-+\u2212]?[\d .\u202f']*\d,\d+([eE][+-]?\d+)?", c)]
    could_be_thousands = all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell) for cell in with_commas)
    decimal_comma = bool(with_commas) and (
        not could_be_thousands
        or (delimiter == ";" and not any(re.fullmatch(r"[+-]?\d*\.\d+([eE][+-]?\d+)?", cell) for cell in cells))
    )
    return Sheet(path, header, body, decimal_comma, header_line)


def csv_line(cells: Iterable[object]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = ["'" + cell if isinstance(cell, str) and cell.startswith(_SPREADSHEET_FORMULA) else cell for cell in cells]
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerow(safe)
    return buffer.getvalue()


def _cells(values: Any) -> Iterator[object]:
    for start in range(0, len(values), 4096):
        yield from ("" if cell != cell else cell for cell in values[start : start + 4096].tolist())


def write_columns(path: Path, columns: Mapping[str, Any]) -> None:
    """Each column is an array. NaN leaves its cell empty."""
    write_csv(path, list(columns), zip(*(_cells(values) for values in columns.values()), strict=True))


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with files.replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.write(csv_line(header))
        file.writelines(map(csv_line, rows))

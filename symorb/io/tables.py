"""CSV: read as spreadsheets save it, and write so that they open it safely."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from symorb import files
from symorb.errors import InputError, quoted
from symorb.io import text

_SPREADSHEET_FORMULA = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True)
class Sheet:
    path: Path
    header: list[str]  # empty if the file has none
    rows: list[tuple[int, list[str]]]  # with their line numbers
    decimal_comma: bool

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
        rows = [(line, row.split()) for line, row in text.numbered_lines(content)]
    else:
        reader = csv.reader(io.StringIO(content), delimiter=delimiter, skipinitialspace=True)
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    return [(line, row) for line, row in rows if any(row) and not row[0].startswith("#")]


def _delimiter(content: str) -> str:
    lines = [line for _, line in text.numbered_lines(content[:20000]) if not line.lstrip().startswith("#")]
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]
    for delimiter in ";\t|,":
        if sum(delimiter in line for line in unquoted) > len(lines) / 2:
            return delimiter
    return (
        " "
        if sum(bool(re.fullmatch(r"[-+\d.eEdD\s]+\s[-+\d.eEdD]+", line)) for line in lines) > len(lines) / 2
        else ","
    )


def read_sheet(path: Path, is_header: Callable[[list[str]], bool], largest_mb: float = 64) -> Sheet:
    """Rows above the header are titles. With no header, `rows` holds them all."""
    content = re.sub(r"\A\s*sep=.\n", "\n", text.read_text(path, largest_mb))
    delimiter = _delimiter(content)
    try:
        rows = _split(content, delimiter)
    except csv.Error as error:
        raise text.at(path, None, f"not a CSV table ({error}); check its quotes") from None
    start = next((n for n, (_, row) in enumerate(rows[:20]) if is_header(row)), -1)
    header, body = rows[start][1] if start >= 0 else [], rows[start + 1 :]
    while header and not header[-1]:
        header.pop()
    body = [(line, row) for line, row in body if not header or row[: len(header)] != header]
    with_commas = [cell for _, row in body for cell in row if re.fullmatch(r"[+-]?[\d .]*\d,\d+([eE][+-]?\d+)?", cell)]
    could_be_thousands = all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell) for cell in with_commas)
    has_points = any(re.fullmatch(r"[+-]?\d*\.\d+([eE][+-]?\d+)?", cell) for _, row in body for cell in row)
    return Sheet(
        path, header, body, bool(with_commas) and (not could_be_thousands or (delimiter == ";" and not has_points))
    )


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

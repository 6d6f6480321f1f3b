"""A CSV file of cases for a sweep: a dotted key at the head of each column."""

import re
from pathlib import Path
from typing import Any

from symorb.errors import InputError, quoted
from symorb.io.tables import Sheet, read_sheet
from symorb.io.text import at, located

_KEY = re.compile(r"[a-z_]+(\.\w+)+|name", re.IGNORECASE)
_TEXT_KEYS = ("name", "epoch", "object")


def _is_header(row: list[str]) -> bool:
    keys = [cell for cell in row if _KEY.fullmatch(cell)]
    return any("." in key and not key.lower().endswith(".csv") for key in keys)


def _value(sheet: Sheet, key: str, cell: str) -> Any:
    if key.rpartition(".")[2] in _TEXT_KEYS:
        return cell
    if cell.lower() in ("true", "false"):
        return cell.lower() == "true"
    return (
        sheet.number(cell, key)
        if re.fullmatch(r"[-+\u2212]?[\d.,][\d.,' \u202f]*([ed][-+]?\d+)?", cell, re.IGNORECASE)
        else cell
    )


def read_cases(path: Path) -> list[dict[str, Any]]:
    """An empty cell leaves the scenario's value."""
    sheet = read_sheet(path, _is_header)
    if not sheet.header or not sheet.rows:
        raise at(
            path, None, "no cases were found; put dotted keys such as orbit.a_km in the first row, and values below"
        )
    # A parameter's own name keeps its letter case.
    keys = [re.sub(r"(?i)^.*parameters\.|^.*$", lambda match: match[0].lower(), name, count=1) for name in sheet.header]
    for key in keys:
        if key and (not _KEY.fullmatch(key) or keys.count(key) > 1):
            raise at(
                path,
                sheet.header_line,
                f"the column {quoted(key)} must be `name` or a dotted key such as orbit.a_km, and stand once",
            )
    cases = []
    for line, row in sheet.rows:
        with located(path, line):
            if len(row) < len(keys) or any(row[len(keys) :]):
                raise InputError(
                    f"the row has {len(row)} cells under {len(keys)} columns; "
                    "with decimal commas, separate cells by semicolons"
                )
            cases.append({key: _value(sheet, key, cell) for key, cell in zip(keys, row, strict=False) if key and cell})
    return cases

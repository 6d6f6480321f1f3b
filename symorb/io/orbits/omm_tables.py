"""Element sets as catalogues serve them: the keys of an OMM, in JSON or in CSV."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from symorb.base.errors import InputError
from symorb.bodies.time import is_day_first, with_plain_date
from symorb.io import text
from symorb.io.orbits.ccsds import KNOWN_KEYS, Block
from symorb.io.orbits.ccsds_syntax import Item
from symorb.io.tables import read_sheet

# What these files leave unsaid.
_IMPLIED = {"CENTER_NAME": "EARTH", "REF_FRAME": "TEME", "TIME_SYSTEM": "UTC", "MEAN_ELEMENT_THEORY": "SGP4"}
_TEXT_KEYS = ("OBJECT_NAME", "OBJECT_ID", "EPOCH", "CLASSIFICATION_TYPE", *_IMPLIED)


def recognises_json(head: str) -> bool:
    return head.lstrip()[:1] in ("[", "{") and bool(re.search(r'"MEAN_MOTION"\s*:', head, re.I))


def recognises_csv(head: str) -> bool:
    return any(_is_header(re.split(r"[,;|\t]", line)) for line in head.split("\n", 25)[:25])


def _is_header(row: list[str]) -> bool:
    return {"EPOCH", "MEAN_MOTION"} <= {cell.strip('" ').upper() for cell in row}


def _block(file: text.TextFile, line: int, values: Mapping[str, str]) -> Block:
    given = {key.strip().upper(): value.strip() for key, value in values.items() if value.strip()}
    # Catalogues add many keys of their own. One that is kept may be a slip for a key that is missing.
    items = [Item(line, key, value) for key, value in given.items() if key in KNOWN_KEYS or "BSTAR" not in given]
    return Block(file.path, "OMM", items, _IMPLIED)


def _json_values(file: text.TextFile) -> Iterator[tuple[int, Any]]:
    """The items of one list, or values one after another, each with the line on which it begins."""
    decoder, pieces = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str), file.pieces()
    buffer, start, line, is_open = "", 0, 1, False
    while True:
        gap = re.compile(r"[\s,\[\]]*").match(buffer, start)
        assert gap
        is_open = "[" in gap[0].rpartition("]")[2] or (is_open and "]" not in gap[0])
        line, start = line + gap[0].count("\n"), gap.end()
        try:
            value, end = decoder.raw_decode(buffer, start)
        except (json.JSONDecodeError, RecursionError) as error:
            if len(buffer) - start <= text.LONGEST_LINE and (piece := next(pieces, None)) is not None:
                buffer, start = buffer[start:] + piece, 0
                continue
            if start == len(buffer) and not is_open:
                return
            line += buffer.count("\n", start, getattr(error, "pos", start))
            raise text.at(file.path, line, "the JSON is broken, cut short or too deep; fetch it again") from None
        yield line, value
        line, start = line + buffer.count("\n", start, end), end


def json_entries(file: text.TextFile) -> Iterator[Block]:
    for line, value in _json_values(file):
        lists = [item for item in value.values() if isinstance(item, list)] if isinstance(value, dict) else []
        for record in lists[0] if len(lists) == 1 and "MEAN_MOTION" not in map(str.upper, value) else [value]:
            if not isinstance(record, dict) or not record:
                raise text.at(file.path, line, "each element set must be a JSON object with the keys of an OMM")
            yield _block(file, line, {key: str(item) for key, item in record.items() if item is not None})


def csv_entries(file: text.TextFile) -> Iterator[Block]:
    sheet = read_sheet(file, _is_header)
    names = [name.upper() for name in sheet.header]
    if "EPOCH" not in names:
        raise text.at(
            file.path, None, "the columns of the element sets were not found; put their names in the first row"
        )
    day_first = is_day_first("".join(row[names.index("EPOCH") :][:1]) for _, row in sheet.rows())
    for line, row in sheet.rows():
        with text.located(file.path, line):
            if len(row) < len(names) or any(row[len(names) :]):
                raise InputError(f"the row has {len(row)} cells under {len(names)} columns; fetch the file again")
            cells = dict(zip(names, row, strict=False))
            for key, cell in cells.items():
                if (
                    key in KNOWN_KEYS
                    and key not in _TEXT_KEYS
                    and re.fullmatch(r"[-+\d., '\u202fEe]*[, '\u202f].*\d", cell)
                ):
                    cells[key] = repr(sheet.number(cell, key)).removesuffix(".0")
            yield _block(file, line, cells | {"EPOCH": with_plain_date(cells["EPOCH"], day_first)})

"""Gravity fields as plain tables: the PDS's SHADR format, and the .cof files of GMAT. Also the choice of reader."""

import itertools
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from symorb.base.errors import InputError
from symorb.io import icgem, text
from symorb.io.icgem import GravityFile

Lines = Iterator[tuple[int, str]]
_NUMBER = r"[-+]?\d*\.\d+(?:[eEdD][-+]?\d{1,3}(?!\.))?"
_LARGEST_RADIUS_KM = 1e5  # a greater one is in metres, as in some of JPL's tables


def _cells(row: str) -> list[str]:
    return row.replace(",", " ").split()


def _is_shadr(row: str) -> bool:
    return bool(re.match(rf"\s*({_NUMBER}[\s,]+){{3}}\d+[\s,]+\d+[\s,]+\d\b", row))


def _as_icgem(path: Path, line: int, header: Mapping[str, object], rows: Lines) -> GravityFile:
    keys = ((line, f"{key} {value}") for key, value in header.items())
    return icgem.from_lines(path, itertools.chain(keys, [(line, "end_of_head")], rows))


def _shadr(path: Path, line: int, first: str, lines: Lines) -> GravityFile:
    with text.located(path, line):
        radius, mu, _, degree, _, normalisation, *origin = (text.number(cell, "a number") for cell in _cells(first))
        if normalisation not in (0, 1) or any(origin):
            raise InputError("the table has its own normalisation or origin; give a fully normalised one")
    # Some of JPL's tables put GM first. Of the two orders, only one gives the density of a body.
    to_metres = 1.0 if min(radius, mu) > _LARGEST_RADIUS_KM else 1e3
    if radius > 0 and mu > 0 and not 1e-7 < mu / radius**3 < 3e-6 and 1e-7 < radius / mu**3 < 3e-6:
        radius, mu = mu, radius
    header = {
        "gravity_constant": mu * to_metres**3,
        "radius": radius * to_metres,
        "max_degree": int(degree),
        "norm": "fully_normalized" if normalisation else "unnormalized",
    }
    return _as_icgem(path, line, header, ((n, " ".join(["gfc", *_cells(row)])) for n, row in lines))


def _cof(path: Path, lines: Lines) -> GravityFile:
    line, first = next((line, row) for line, row in lines if row.startswith("POTFIELD"))
    if len(numbers := re.findall(_NUMBER, first)) != 3 or not first[8:11].strip().isdecimal():
        raise text.at(path, line, "POTFIELD needs a degree, an order, a flag, GM, the radius and the normalisation")
    header: dict[str, object] = {"gravity_constant": numbers[0], "radius": numbers[1], "max_degree": first[8:11]}
    header["norm"] = "fully_normalized" if text.number(numbers[2], "the normalisation") else "unnormalized"
    rows = (
        (n, " ".join(["gfc", row[8:11], row[11:14], *[*re.findall(_NUMBER, row[14:]), "0"][:2]]))
        for n, row in lines
        if row.startswith("RECOEF")
    )
    return _as_icgem(path, line, header, rows)


def read_gravity(path: Path) -> GravityFile:
    """From an ICGEM, PDS or GMAT file. The content tells which."""
    file = text.TextFile(path)
    if re.search(r"^POTFIELD", file.head, re.MULTILINE):
        return _cof(path, file.lines())
    if file.head.lstrip().startswith(("PDS_VERSION_ID", "<?xml")):
        raise text.at(path, None, "this is the label of a PDS table; give the .tab file beside it")
    lines = file.lines()
    line, first = next(lines, (1, ""))
    return _shadr(path, line, first, lines) if _is_shadr(first) else icgem.from_lines(path, file.lines())

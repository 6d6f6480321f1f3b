"""The one place where an input file becomes text, however it was saved."""

import codecs
import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path

from symorb.errors import InputError, quoted

LARGEST_FILE_MB = 256
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)


def read_text(path: Path, largest_mb: float = LARGEST_FILE_MB) -> str:
    """The file with plain line ends and spaces."""
    largest = int(largest_mb * 2**20)
    try:
        size = path.stat().st_size  # 0 for a pipe
        with path.open("rb") as file:
            data = file.read(largest + 1) if size <= largest else b""
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "the name is not valid"
        raise InputError(f"cannot read {path}: {cause}; check the name and the folder") from None
    if max(size, len(data)) > largest:
        raise InputError(
            f"{path} is larger than the limit of {largest_mb:g} MB for this kind of file; cut it to what is needed"
        )
    text = _decoded(data)
    if "\0" in text:
        raise InputError(f"{path} is not a text file; if it is an archive or a spreadsheet, save it as text")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").replace("\xa0", " ").rstrip("\x1a")


def _decoded(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    # UTF-16 without its mark: digits, spaces and line ends have a zero byte, always on the same side.
    even, odd = data[:20000:2].count(0), data[1:20000:2].count(0)
    if max(even, odd) > max(10 * min(even, odd), len(data[:20000]) / 40):
        return data.decode("utf-16-le" if odd > even else "utf-16-be", errors="replace")
    declared = re.match(rb"<\?xml[^>]*encoding=[\"']([\w-]+)", data)
    for encoding in ("utf-8", *([declared[1].decode()] if declared else [])):
        with contextlib.suppress(UnicodeError, LookupError):
            return data.decode(encoding)
    # Only comments and names are ever outside ASCII. Cyrillic comes in whole words, accents one or two at a time.
    return data.decode("cp1251" if re.search(rb"[\xc0-\xff]{3}", data) else "cp1252", errors="replace")


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, without trailing spaces."""
    return ((number, line.rstrip()) for number, line in enumerate(text.split("\n"), 1) if line.strip())


def number(text: str, what: str) -> float:
    """A finite number; Fortran's D may stand for E."""
    plain = text.strip().replace("\N{MINUS SIGN}", "-")
    if not _NUMBER.fullmatch(plain) or not math.isfinite(value := float(plain.lower().replace("d", "e"))):
        raise InputError(f"{what} is {quoted(text.strip())}; it must be a finite number, such as 1.5e-3")
    return value


@contextlib.contextmanager
def located(path: Path | str, line: int | None = None) -> Iterator[None]:
    """Put the file and the line before the message of an InputError."""
    try:
        yield
    except InputError as error:
        raise (error if error.is_located else at(path, line, str(error))) from None


def at(path: Path | str, line: int | None, message: str) -> InputError:
    return InputError(f"{path}{f', line {line}' if line else ''}: {message}", is_located=isinstance(path, Path))

"""What a file's bytes are: text in some encoding, or a binary format."""

import codecs
import contextlib
import re
from typing import BinaryIO

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNPACK, _SAVE = "; unpack it first", "; save it as text or CSV"
_BINARY = {
    rb"\x1f\x8b": f"a gzip archive{_UNPACK}",
    rb"\x1f\x9d": f"a Unix compress (.Z) archive{_UNPACK}",
    rb"BZh\d1AY": f"a bzip2 archive{_UNPACK}",
    rb"\xfd7zXZ|7z\xbc\xaf|Rar!\x1a": f"an archive{_UNPACK}",
    rb"PK\x03\x04": "a zip archive or an office document; unpack it, or save it as text or CSV",
    rb"\xd0\xcf\x11\xe0": f"an Excel or Word document{_SAVE}",
    rb"%PDF-": "a PDF document; copy its data into a text file",
    rb"\{\\rtf": f"an RTF document{_SAVE}",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    rb"\x89HDF|CDF[\x01\x02]": f"an HDF5 or netCDF file{_SAVE}",
    rb"MATLAB \d": f"a MATLAB file{_SAVE}",
    rb"\x93NUMPY": f"a numpy array{_SAVE}",
    rb"DAF/|NAIF/DAF": "a binary SPICE kernel; for a spacecraft's path, export an OEM from it",
}
_SAMPLE = 20_000  # bytes
_CYRILLIC_WORD = re.compile(rb"[\xa8\xc0-\xdf]*|[\xa8\xc0-\xdf]?[\xb8\xe0-\xff]*")
# Each double-byte code page with the pairs that hold its common characters. Those of Korean lie within the Chinese.
_EAST_ASIAN = (
    ("cp932", rb"(?:[\x81-\x83\x88-\x98][\x40-\xfc])+"),
    ("cp949", rb"(?:[\xb0-\xc8][\xa1-\xfe])+"),
    ("gbk", rb"(?:[\xa1-\xa3\xb0-\xf7][\xa1-\xfe])+"),
    ("cp950", rb"(?:[\xa1\xa4-\xc6][\x40-\x7e\xa1-\xfe])+"),
)


def binary_kind(start: bytes) -> str | None:
    """What a file that begins so is, with the remedy, if it is no text."""
    return next((kind for pattern, kind in _BINARY.items() if re.match(pattern, start)), None)


def _first_undecodable(file: BinaryIO, encoding: str) -> bytes | None:
    """The whole lines about the first bytes that are not in this encoding."""
    file.seek(0)
    decoder = codecs.getincrementaldecoder(encoding)()
    while True:
        piece = file.read(_SAMPLE) + file.readline(_SAMPLE)
        try:
            decoder.decode(piece, final=not piece)
        except UnicodeError:
            return piece
        if not piece:
            return None


def _code_page(sample: bytes) -> str:
    """Only comments and names are ever outside ASCII. Accents come one or two at a time, other scripts in words."""
    words = re.findall(rb"[\xa8\xb8\xc0-\xff]+", sample)
    is_cyrillic = all(map(_CYRILLIC_WORD.fullmatch, words)) and not re.search(
        rb"[\x80-\xa7\xa9-\xb7\xb9-\xbf]{2}|[\xa1-\xa7\xac-\xb7\xba\xbc-\xbf][\xc0-\xff]|[\xc0-\xff][\xa1-\xa7\xac-\xb7]",
        sample,
    )
    has_words = any(len(word) >= 3 for word in words)
    for encoding, common in () if is_cyrillic and has_words else _EAST_ASIAN:
        runs = re.findall(common, sample)
        with contextlib.suppress(UnicodeError):
            if (
                max(map(len, runs), default=0) >= 4
                and re.sub(common, b"", sample).isascii()
                and sample.decode(encoding)
            ):
                return encoding
    return "cp1251" if has_words else "cp1252"


def encoding_of(file: BinaryIO) -> tuple[str, bool]:
    """The encoding, and whether it is only a guess."""
    file.seek(0)
    start = file.read(_SAMPLE)
    if marked := next((encoding for mark, encoding in _MARKS if start.startswith(mark)), None):
        return marked, False
    # UTF-16 without its mark: digits, spaces and line ends have a zero byte, always on the same side.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(10 * min(even, odd), len(start) / 40):
        return "utf-16-le" if odd > even else "utf-16-be", False
    if (sample := _first_undecodable(file, "utf-8")) is None:
        return "utf-8", False
    if declared := re.match(rb"<\?xml[^>]*encoding=[\"']([\w-]+)", start):
        with contextlib.suppress(LookupError, UnicodeError):
            if b"<".decode(encoding := declared[1].decode()) == "<" and _first_undecodable(file, encoding) is None:
                return encoding, False
    return _code_page(sample), True

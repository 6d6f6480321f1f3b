"""The two notations of CCSDS messages, KVN and XML, as one list of entries."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.saxutils import escape, quoteattr

import defusedxml.sax
from defusedxml import DefusedXmlException

from symorb.errors import quoted
from symorb.io import text

KINDS = ("OPM", "OMM", "OEM")
STATE_KEYS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_DEEPEST_XML = 20


class Entry(NamedTuple):
    line: int
    key: str
    value: str
    unit: str = ""  # in KVN it stays in the value, since a name may end in brackets too


def looks_like_ccsds(content: str) -> bool:
    return content.lstrip().startswith("<") or bool(
        re.search(r"^[ \t]*CCSDS_\w+_VERS", content[:20000], re.MULTILINE | re.IGNORECASE)
    )


def read_entries(content: str, path: Path) -> list[Entry]:
    """A message begins with its CCSDS_..._VERS. The states of an OEM come as EPOCH, X, Y and so on, as in XML."""
    return _from_xml(content, path) if content.lstrip().startswith("<") else list(_from_kvn(content, path))


def _from_kvn(content: str, path: Path) -> Iterator[Entry]:
    covariance_line = None
    for line, row in text.numbered_lines(content):
        words = row.split()
        first = words[0].upper()
        if first == "COMMENT" or first.startswith(("#", "COMMENT=")):
            continue
        if first in ("COVARIANCE_START", "COVARIANCE_STOP"):
            covariance_line = line if first.endswith("START") else None
            yield Entry(line, "COVARIANCEMATRIX", "")
        elif covariance_line:
            if first == "META_START":
                break
        elif first in ("META_START", "META_STOP"):
            yield Entry(line, first, "")
        elif "=" in row:
            key, _, value = (part.strip() for part in row.partition("="))
            yield Entry(line, key.upper(), value)
        elif len(words) in (7, 10):
            yield from (Entry(line, key, word) for key, word in zip(("EPOCH", *STATE_KEYS), words, strict=False))
        else:
            raise text.at(path, line, f"{quoted(row.strip())} is neither KEY = value nor an epoch with six numbers")
    if covariance_line:
        raise text.at(path, covariance_line, "COVARIANCE_START has no COVARIANCE_STOP; add it")


class _Leaves(ContentHandler):
    def __init__(self, path: Path, lines_before: int) -> None:
        super().__init__()
        self.entries: list[Entry] = []
        self._path, self._lines_before = path, lines_before
        self._open: list[str] = []
        self._text: list[str] = []
        self._unit = ""

    def setDocumentLocator(self, locator: Any) -> None:
        self._line = lambda: locator.getLineNumber() + self._lines_before

    def startElement(self, name: str, attrs: Any) -> None:
        self._open.append(name := name.rpartition(":")[2].upper())
        if len(self._open) > _DEEPEST_XML:
            raise text.at(
                self._path, self._line(), f"elements nest deeper than {_DEEPEST_XML}, which no CCSDS message does"
            )
        self._text, self._unit = [], attrs.get("units", "")
        if len(name) == 3 and name != "NDM" and (len(self._open) == 1 or self._open[-2] == "NDM"):
            self.entries.append(Entry(self._line(), f"CCSDS_{name}_VERS", attrs.get("version", "")))
        elif name == "METADATA":
            self.entries.append(Entry(self._line(), "META_START", ""))
        elif name == "COVARIANCEMATRIX":
            self.entries.append(Entry(self._line(), name, ""))

    def characters(self, content: str) -> None:
        self._text.append(content)

    def endElement(self, name: str) -> None:
        key, value = self._open.pop(), "".join(self._text).strip()
        if value and key != "COMMENT" and not {"OEM", "COVARIANCEMATRIX"} <= set(self._open):
            self.entries.append(Entry(self._line(), key, value, self._unit))
        self._text = []


def _from_xml(content: str, path: Path) -> list[Entry]:
    body = re.sub(r"\A\s*(<\?xml\s[^>]*\?>)?", "", content, count=1)  # its encoding is already undone
    lines_before = content[: len(content) - len(body)].count("\n")
    leaves = _Leaves(path, lines_before)
    try:
        defusedxml.sax.parseString(body.encode(errors="replace"), leaves, forbid_dtd=True)
    except DefusedXmlException:
        raise text.at(path, None, "XML with a DOCTYPE or entities is refused; CCSDS messages need neither") from None
    except SAXParseException as error:
        raise text.at(
            path, (error.getLineNumber() or 1) + lines_before, f"the XML is broken: {error.getMessage()}"
        ) from None
    return leaves.entries


# A tree for writing: (tag, text) or (tag, children).
Node = tuple[str, "str | list[Node]"]


def _one_line(value: str) -> str:
    return "".join(c if " " <= c <= "~" else "?" for c in " ".join(value.split()))[:200]


def as_xml(kind: str, version: str, children: list[Node]) -> Iterator[str]:
    def lines(nodes: list[Node], indent: str) -> Iterator[str]:
        for tag, content in nodes:
            if isinstance(content, str):
                yield f"{indent}<{tag}>{escape(_one_line(content))}</{tag}>"
            else:
                yield f"{indent}<{tag}>"
                yield from lines(content, indent + "  ")
                yield f"{indent}</{tag}>"

    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield f'<{kind.lower()} id="CCSDS_{kind}_VERS" version={quoteattr(version)}>'
    yield from lines(children, "  ")
    yield f"</{kind.lower()}>"


def as_kvn(kind: str, version: str, children: list[Node]) -> Iterator[str]:
    def lines(nodes: list[Node]) -> Iterator[str]:
        for tag, content in nodes:
            if isinstance(content, str):
                yield f"COMMENT {_one_line(content)}" if tag == "COMMENT" else f"{tag} = {_one_line(content)}"
            elif kind == "OEM" and tag == "stateVector":
                yield " ".join(str(value) for _, value in content)
            elif kind == "OEM" and tag == "metadata":
                yield from ("", "META_START", *lines(content), "META_STOP", "")
            else:
                yield from lines(content)

    yield f"CCSDS_{kind}_VERS = {version}"
    yield from lines(children)

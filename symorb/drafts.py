"""A scenario before it is checked: plain tables, which can be changed by dotted keys."""

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from symorb.errors import InputError, quoted
from symorb.io import text
from symorb.io.orbits.formats import is_recognised
from symorb.io.scenario_files import Source, parse_toml, read_scenario_text
from symorb.settings import plain_name

Tables = dict[str, Any]
REPEATED = ("force", "event", "check")
# So that a damaged one is not blamed on TOML.
_ORBIT_SUFFIXES = (".tle", ".3le", ".omm", ".opm", ".oem", ".xml", ".sp3", ".e", ".json", ".csv")
_TABLE = re.compile(r"^[ \t]*(\[\[?\s*(orbit|force|body|spacecraft|propagate|check)\b|orbit\.\w+\s*=)", re.MULTILINE)
_PATH_KEYS = ("file", "model", "space_weather", "cases", "catalogue")


@dataclass(frozen=True)
class Draft:
    tables: Tables
    folder: Path  # from which its paths count
    source: Source = field(default_factory=Source)
    needs_forces: bool = False  # it is only an orbit file

    @classmethod
    def read(cls, path: Path) -> "Draft":
        file = text.TextFile(path)
        has_tables = _TABLE.search(file.head)
        if has_tables or not (is_recognised(file) or path.suffix.lower() in _ORBIT_SUFFIXES):
            content = read_scenario_text(file)
            return cls(parse_toml(content, path), path.absolute().parent, Source(path, content))
        return cls({"orbit": {"file": str(path)}}, Path(), Source(path), needs_forces=True)

    def changed(self, changes: Mapping[str, Any]) -> "Draft":
        """The copy shares every table that is unchanged."""
        tables = self.tables
        for key, value in changes.items():
            tables = _changed(tables, str(key).split("."), value, str(key))
        return Draft(
            tables, self.folder, self.source.overridden_at(changes), self.needs_forces and "force" not in tables
        )

    def path(self, key: str, value: Any) -> Path | None:
        """The file that a key's value names, if it names one."""
        if key not in _PATH_KEYS or not isinstance(value, str | Path) or plain_name(str(value)) == "egm2008":
            return None
        return _beside(self.folder, str(value))

    def files(self) -> dict[str, Path]:
        """By the dotted keys that name them."""
        holders = {"orbit": self.tables.get("orbit")}
        listed = self.tables.get("force")
        holders |= {f"force.{n}": force for n, force in enumerate(listed if isinstance(listed, list) else [], 1)}
        pairs = (
            (name, key, value)
            for name, table in holders.items()
            if isinstance(table, dict)
            for key, value in table.items()
        )
        return {f"{name}.{key}": path for name, key, value in pairs if (path := self.path(key, value))}


@functools.lru_cache(maxsize=64)
def _beside(folder: Path, name: str) -> Path:
    return Path(name).expanduser() if name.startswith("~/") else folder / name.replace("\\", "/")


def _changed(holder: Any, steps: list[str], value: Any, key: str) -> Any:
    if not steps:
        return value
    step, *rest = steps
    if isinstance(holder, dict):
        result = {**holder, step: _changed(holder.get(step, [] if step in REPEATED else {}), rest, value, key)}
        if result[step] is None:
            del result[step]
        return result
    if not isinstance(holder, list | tuple):
        raise InputError(f"{quoted(key)} goes on past a plain value; end it before {quoted(step)}")
    if not holder:
        name = key.partition(".")[0]
        raise InputError(f"{quoted(key)} points into an empty list; give all of it, as in {name}=[{{type=...}}]")
    by_type = [
        n
        for n, item in enumerate(holder)
        if isinstance(item, dict) and plain_name(str(item.get("type"))) == plain_name(step)
    ]
    position = int(step) - 1 if step.isdecimal() and len(step) < 9 else by_type[0] if len(by_type) == 1 else -1
    if not 0 <= position < len(holder):
        raise InputError(
            f"in {quoted(key)}, {quoted(step)} must be a number from 1 to {len(holder)}, or the type of just one item"
        )
    changed = [_changed(item, rest, value, key) if n == position else item for n, item in enumerate(holder)]
    return [item for item in changed if item is not None]

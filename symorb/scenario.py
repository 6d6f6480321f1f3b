"""A scenario: an orbit, a model and the settings of the jobs, from a file or from plain tables."""

import contextlib
import copy
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from symorb import defaults, forces
from symorb.bodies import EARTH, Body, Spacecraft
from symorb.errors import InputError, quoted, unknown
from symorb.events import Event
from symorb.io import text
from symorb.io.orbit_files import is_orbit_file
from symorb.io.scenario_files import Source, parse_toml
from symorb.jobs import lifetime as decaying
from symorb.jobs import propagate as propagating
from symorb.jobs.trajectory import Trajectory
from symorb.jobs.transfers import transfer as transferring
from symorb.jobs.transfers.request import Target, TransferTable
from symorb.jobs.transfers.result import Transfer, TransferCurve
from symorb.model import Model
from symorb.orbit import Orbit, OrbitTable
from symorb.settings import Settings, plain_name

_Table = TypeVar("_Table", bound=Settings)
_Result = TypeVar("_Result")
_NEEDS = {"propagate": "duration_days, or give --days", "transfer": "a [transfer.target]"}
Tables = dict[str, Any]
SINGLE: dict[str, type[Settings]] = {
    "orbit": OrbitTable,
    "body": Body,
    "spacecraft": Spacecraft,
    "propagate": propagating.PropagateTable,
    "lifetime": decaying.LifetimeTable,
    "transfer": TransferTable,
}
REPEATED = ("force", "event")
_PATH_KEYS = ("file", "model", "space_weather")


class Scenario:
    """Everything that a job needs. Make one with `from_file` or `from_dict`; every table is checked at once."""

    def __init__(self, tables: Tables, folder: Path, source: Source, notes: tuple[str, ...] = ()) -> None:
        self._tables, self._folder, self._source, self._notes = tables, folder, source, notes
        with self._reading(""):
            self._check_layout()
        settings = {name: self._table(kind, name) for name, kind in SINGLE.items() if name in tables}
        self._settings: dict[str, Any] = settings
        body = self._settings.get("body", EARTH)
        with self._reading("orbit"):
            self._orbit: Orbit = self._settings["orbit"]._orbit(body)._noting(notes)
        if self._orbit._origin.spacecraft:
            self._settings["spacecraft"] = self._table(Spacecraft, "spacecraft", beneath=self._orbit._origin.spacecraft)
        listed = [self._force(index) for index in range(len(tables.get("force", ())))]
        self._events = tuple(self._table(Event, "event", index) for index in range(len(tables.get("event", ()))))
        with self._reading(""):
            self._model = Model(listed, body=body, spacecraft=self._settings.get("spacecraft") or Spacecraft())
        self._model._last_setup = self._model._new_setup(
            self._orbit.epoch, on_error=lambda n, e: source.refusal(e, "force", n)
        )

    @classmethod
    def from_file(cls, path: str | Path, changes: Mapping[str, Any] | None = None) -> "Scenario":
        """From a TOML scenario, or from a TLE, OMM, OPM or OEM, which gets sensible forces.

        `changes` are as for `changed`. Paths in a scenario count from its folder.
        """
        path, changes = Path(path), changes or {}
        content = text.read_text(path)
        if path.suffix.lower() == ".toml" or not is_orbit_file(content):
            return cls(with_changes(parse_toml(content, path), changes), path.absolute().parent, Source(path, content))
        tables = with_changes({"orbit": {"file": str(path)}}, changes)
        sensible, notes = defaults.tables_for(OrbitTable(**tables["orbit"])._orbit(EARTH), tables.get("spacecraft", {}))
        return cls(tables | sensible, Path.cwd(), Source(path), tuple(notes))

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any]) -> "Scenario":
        """From the tables of a scenario file, as `tomllib` would give them."""
        return cls(copy.deepcopy(dict(tables)), Path.cwd(), Source())

    def changed(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with other values, by dotted key: "orbit.a_km", "force.2.parameters.k". None removes a key."""
        return Scenario(with_changes(self._tables, changes), self._folder, self._source, self._notes)

    @property
    def orbit(self) -> Orbit:
        return self._orbit

    @property
    def model(self) -> Model:
        return self._model

    def propagate(self) -> Trajectory:
        return self._run("propagate", propagating.run, self._events)

    def lifetime(self) -> decaying.Lifetime:
        return self._run("lifetime", decaying.run)

    def transfer(self) -> Transfer:
        return self._run("transfer", transferring.run)

    def transfer_curve(self, durations_days: Sequence[float] | None = None) -> TransferCurve:
        """The least propellant for several durations; from the least time to three times it if none are given."""
        return self._run("transfer", transferring.run_curve, durations_days)

    def _run(self, job: str, run: Callable[..., _Result], *more: Any) -> _Result:
        if job not in self._settings and job in _NEEDS:
            raise self._source.refusal(InputError(f"there is no [{job}] table; add one with {_NEEDS[job]}"), "")
        try:
            return run(self._orbit, self._model, self._settings.get(job) or SINGLE[job](), *more)
        except InputError as error:
            raise self._source.refusal(error, job if error.key in SINGLE[job].model_fields else "") from None

    @contextlib.contextmanager
    def _reading(self, table: str, index: int | None = None) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise self._source.refusal(error, table, index) from None

    def _check_layout(self) -> None:
        for name, table in self._tables.items():
            if name not in SINGLE and name not in REPEATED:
                homes = [home for home, kind in SINGLE.items() if name in kind.model_fields]
                misplaced = f"the key {name!r} stands before any table; move it under [{homes[0]}]" if homes else ""
                raise InputError(misplaced or unknown("table", name, [*SINGLE, *REPEATED]), name)
            if name in REPEATED and not (isinstance(table, list) and all(isinstance(item, dict) for item in table)):
                raise InputError(f"{name} must be a list of tables; write [[{name}]] above each", name)
            if name in SINGLE and not isinstance(table, dict):
                raise InputError(f"{name} must be one table; write [{name}] above its keys", name)
        if "orbit" not in self._tables:
            raise InputError("there is no [orbit] table; add one, for example with a_km, e and i_deg")

    def _table(
        self, kind: type[_Table], name: str, index: int | None = None, beneath: Mapping[str, Any] | None = None
    ) -> _Table:
        values = {**(beneath or {}), **(self._tables.get(name, {}) if index is None else self._tables[name][index])}
        if name == "force":
            del values["type"]
        for key in _PATH_KEYS:
            if isinstance(values.get(key), str) and plain_name(values[key]) != "egm2008":
                values[key] = _beside(self._folder, values[key])
        if name == "transfer" and isinstance(values.get("target"), dict):
            with self._reading("transfer.target"):
                values["target"] = Target(**values["target"])
        with self._reading(name, index):
            return kind(**values)

    def _force(self, index: int) -> forces.Force:
        kind = self._tables["force"][index].get("type")
        by_plain_name = {plain_name(name): force for name, force in forces.BY_TYPE.items()}
        if plain_name(str(kind)) not in by_plain_name:
            absent = f"the key 'type' is missing; add one of {', '.join(forces.BY_TYPE)}"
            error = InputError(absent if kind is None else unknown("type", kind, forces.BY_TYPE), "type")
            raise self._source.refusal(error, "force", index)
        return self._table(by_plain_name[plain_name(kind)], "force", index)


@functools.lru_cache(maxsize=64)
def _beside(folder: Path, name: str) -> Path:
    path = folder / name.replace("\\", "/")
    return Path(name).expanduser() if name.startswith("~/") else path


def with_changes(tables: Tables, changes: Mapping[str, Any]) -> Tables:
    """A copy that shares all that is unchanged."""
    for key, value in changes.items():
        tables = _changed(tables, str(key).split("."), value, str(key))
    return tables


def _changed(holder: Any, steps: list[str], value: Any, key: str) -> Any:
    if not steps:
        return value
    step, *rest = steps
    if isinstance(holder, list | tuple):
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
        return [_changed(item, rest, value, key) if n == position else item for n, item in enumerate(holder)]
    if not isinstance(holder, dict):
        raise InputError(f"{quoted(key)} goes on past a plain value; end it before {quoted(step)}")
    result = holder | {step: _changed(holder.get(step, [] if step in REPEATED else {}), rest, value, key)}
    if result[step] is None:
        del result[step]
    return result

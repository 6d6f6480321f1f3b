"""A scenario: an orbit, a model and the settings of the jobs, from a file or from plain tables."""

import copy
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from symorb import defaults, forces
from symorb.bodies import EARTH, Body, Spacecraft
from symorb.drafts import REPEATED, Draft
from symorb.errors import InputError, unknown
from symorb.events import Event
from symorb.jobs import lifetime, propagate
from symorb.jobs.checks import Check
from symorb.jobs.members import SweepTable
from symorb.jobs.trajectory import Trajectory
from symorb.jobs.transfers import transfer
from symorb.jobs.transfers.request import Target, TransferTable
from symorb.jobs.transfers.result import Transfer, TransferCurve
from symorb.model import Model
from symorb.orbit import Orbit, OrbitTable, default_epoch
from symorb.settings import Settings, plain_name
from symorb.symbolic.comparison.verdict import Comparison

_Table = TypeVar("_Table", bound=Settings)
_Result = TypeVar("_Result")
SINGLE: dict[str, type[Settings]] = {
    "orbit": OrbitTable,
    "body": Body,
    "spacecraft": Spacecraft,
    "propagate": propagate.PropagateTable,
    "lifetime": lifetime.LifetimeTable,
    "transfer": TransferTable,
    "sweep": SweepTable,
}
_NEEDS = {
    "orbit": "a_km, e and i_deg, or a tle",
    "propagate": "duration_days, or give --days",
    "transfer": "a [transfer.target]",
    "[check]": "`formula`, `of` and `variable`",
}
_FORCES = {plain_name(name): kind for name, kind in forces.BY_TYPE.items()}


def _homes(key: str) -> list[str]:
    return [name for name, kind in SINGLE.items() if key in kind.model_fields]


class Scenario:
    """Everything that a job needs. Make one with `from_file` or `from_dict`; every table is checked at once."""

    def __init__(self, draft: Draft, like: "Scenario | None" = None) -> None:
        """What `like` has made of the very same tables is taken over."""
        self._draft, tables = draft, draft.tables
        self._same: set[str] = (
            set()
            if like is None
            else {name for name in (*SINGLE, *REPEATED) if tables.get(name) is like._draft.tables.get(name)}
        )
        self._check_layout()
        self._settings: dict[str, Any] = {
            name: like._settings[name] if like and name in self._same else self._table(SINGLE[name], tables[name], name)
            for name in tables
            if name in SINGLE and name != "spacecraft"  # an orbit file may add to that
        }
        body = self._settings.get("body", EARTH)
        self._orbit: Orbit | None = None
        if like and self._same >= {"orbit", "body", "force"} and not draft.needs_forces:
            self._orbit = like._orbit
        elif "orbit" in tables:
            self._orbit = self._within("orbit", None, self._settings["orbit"]._orbit, body)
        self._events: tuple[Event, ...] = (
            like._events if like and "event" in self._same else self._tables(Event, "event")
        )
        self._checks: tuple[Check, ...] = (
            like._checks if like and "check" in self._same else self._tables(Check, "check")
        )
        is_plain = not draft.needs_forces and not any(
            item and item._orbit and item._orbit._origin.spacecraft for item in (self, like)
        )
        self._model: Model = (
            like._model
            if like and is_plain and self._same >= {"body", "spacecraft", "force"}
            else self._new_model(body, like)
        )
        if self._orbit and self._orbit.body != self._model.body:  # its gravity field has brought its own mu
            self._orbit = self._orbit._about(self._model.body)

    @classmethod
    def from_file(cls, path: str | Path, changes: Mapping[str, Any] | None = None) -> "Scenario":
        """From a TOML scenario, or from an orbit file, which gets sensible forces.

        `changes` are as for `changed`. Paths in a scenario count from its folder.
        """
        return cls(Draft.read(Path(path)).changed(changes or {}))

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any]) -> "Scenario":
        """From the tables of a scenario file, as `tomllib` would give them."""
        return cls(Draft(copy.deepcopy(dict(tables)), Path.cwd()))

    def changed(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with other values, by dotted key: "orbit.a_km", "force.2.parameters.k". None removes a key."""
        return Scenario(self._draft.changed(changes), self)

    @property
    def orbit(self) -> Orbit:
        if self._orbit is None:
            raise self._absent("orbit")
        return self._orbit

    @property
    def model(self) -> Model:
        return self._model

    def propagate(self) -> Trajectory:
        return self._run("propagate", propagate.run, self._events)

    def lifetime(self) -> lifetime.Lifetime:
        if self._draft.needs_forces and defaults.lacks_drag(self.orbit, self._model):
            fault = "a lifetime needs drag, and the file does not tell how much; give --mass-kg and --area-m2"
            raise self._draft.source.refusal(InputError(fault), "")
        return self._run("lifetime", lifetime.run)

    def transfer(self) -> Transfer:
        return self._run("transfer", transfer.run)

    def transfer_curve(self, durations_days: Sequence[float] | None = None) -> TransferCurve:
        """The least propellant for several durations; from the least time to three times it if none are given."""
        return self._run("transfer", transfer.run_curve, durations_days)

    def verify(self) -> list[tuple[str, Comparison]]:
        """Each [[check]] by its name, with how its formula compares."""
        if not self._checks:
            raise self._absent("[check]")
        return [
            (check._label, self._within("check", index, check._compared, self._model, self._orbit))
            for index, check in enumerate(self._checks)
        ]

    def _run(self, job: str, run: Callable[..., _Result], *more: Any) -> _Result:
        if job not in self._settings and job in _NEEDS:
            raise self._absent(job)
        try:
            return run(self.orbit, self._model, self._settings.get(job) or SINGLE[job](), *more)
        except InputError as error:
            raise self._draft.source.refusal(error, job if error.key in SINGLE[job].model_fields else "") from None

    def _absent(self, table: str) -> InputError:
        return self._draft.source.refusal(InputError(f"there is no [{table}] table; add one with {_NEEDS[table]}"), "")

    def _within(
        self, table: str, index: int | None, make: Callable[..., _Result], /, *arguments: Any, **keys: Any
    ) -> _Result:
        """Call `make`, and put the place in the file before its refusal."""
        try:
            return make(*arguments, **keys)
        except InputError as error:
            raise self._draft.source.refusal(error, table, index) from None

    def _check_layout(self) -> None:
        for name, table in self._draft.tables.items():
            if name in self._same:
                continue
            if name not in SINGLE and name not in REPEATED:
                homes = _homes(name)
                fault = (
                    f"the key {name!r} stands before any table; move it under [{homes[0]}]"
                    if homes
                    else unknown("table", name, [*SINGLE, *REPEATED])
                )
            elif name in REPEATED and not (isinstance(table, list) and all(isinstance(item, dict) for item in table)):
                fault = f"{name} must be a list of tables; write [[{name}]] above each"
            elif name in SINGLE and not isinstance(table, dict):
                fault = f"{name} must be one table; write [{name}] above its keys"
            else:
                continue
            raise self._draft.source.refusal(InputError(fault, name), "")

    def _table(self, kind: type[_Table], given: Mapping[str, Any], name: str, index: int | None = None) -> _Table:
        for key in given:
            if key not in kind._spellings and (homes := _homes(key)):
                fault = f"unknown key {key!r}; it belongs under {' or '.join(f'[{home}]' for home in homes)}"
                raise self._draft.source.refusal(InputError(fault, key), name, index)
        values: dict[str, Any] = {
            key: (isinstance(value, str) and self._draft.path(key, value)) or value for key, value in given.items()
        }
        if name == "transfer" and isinstance(values.get("target"), dict):
            values["target"] = self._table(Target, values["target"], "transfer.target")
        return self._within(name, index, kind, **values)

    def _tables(self, kind: type[_Table], name: str) -> tuple[_Table, ...]:
        return tuple(
            self._table(kind, table, name, index) for index, table in enumerate(self._draft.tables.get(name, ()))
        )

    def _force(self, table: Mapping[str, Any], index: int) -> forces.Force:
        keys = dict(table)
        name = keys.pop("type", None)
        if plain_name(str(name)) not in _FORCES:
            absent = f"the key 'type' is missing; add one of {', '.join(forces.BY_TYPE)}"
            raise self._draft.source.refusal(
                InputError(absent if name is None else unknown("type", name, forces.BY_TYPE), "type"), "force", index
            )
        return self._table(_FORCES[plain_name(name)], keys, "force", index)

    def _new_model(self, body: Body, like: "Scenario | None") -> Model:
        given = self._draft.tables.get("spacecraft", {})
        spacecraft, listed = (
            (self._orbit._origin.spacecraft if self._orbit else {}) | given,
            self._draft.tables.get("force", []),
        )
        if self._draft.needs_forces:
            known = self._table(Spacecraft, spacecraft, "spacecraft")
            assumed, listed, notes = self._within("", None, defaults.for_orbit, self.orbit, known, set(given))
            self._orbit = self.orbit._assuming(assumed.keys() - spacecraft.keys(), notes)
            spacecraft |= assumed
        is_same = like and "force" in self._same and not self._draft.needs_forces
        made = (
            like._model.forces
            if like and is_same
            else [self._force(table, index) for index, table in enumerate(listed)]
        )
        model = self._within(
            "", None, Model, made, body=body, spacecraft=self._table(Spacecraft, spacecraft, "spacecraft")
        )
        epoch = self._orbit.epoch if self._orbit else default_epoch()
        model._last_setup = model._new_setup(
            epoch, on_error=lambda index, error: self._draft.source.refusal(error, "force", index)
        )
        return model

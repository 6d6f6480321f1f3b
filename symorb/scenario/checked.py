"""The tables of a scenario as objects. A refusal names its place in the file."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from symorb import forces
from symorb.base.errors import InputError, unknown
from symorb.base.settings import Settings
from symorb.jobs.fit.settings import FitTable, instant, window_of
from symorb.jobs.lifetime import lifetime
from symorb.jobs.propagate import propagation
from symorb.jobs.start import NOT_FLOWN, resolved_for
from symorb.jobs.sweeps.members import SweepTable
from symorb.jobs.transfers.request import Target, TransferTable
from symorb.model.body import EARTH, Body, centre_of
from symorb.model.events import Event
from symorb.model.force import Force, force_kind, force_kinds, type_name
from symorb.model.manoeuvres import Manoeuvre
from symorb.model.model import Model, resolve
from symorb.model.observations import Observations, Source, centre_name_of, observations_of, source_of
from symorb.model.orbit import Orbit, for_body, orbit_of, origin_of, with_assumptions
from symorb.model.orbit_table import OrbitTable, default_epoch
from symorb.model.resolution import ResolvedModel
from symorb.model.spacecraft import Spacecraft
from symorb.scenario import defaults
from symorb.scenario.raw import REPEATED, RawScenario

if TYPE_CHECKING:  # a job is imported when it is asked for
    from symorb.jobs.derive.checks import Check
    from symorb.jobs.fit.result import Fit

_Table = TypeVar("_Table", bound=Settings)
_Result = TypeVar("_Result")
SINGLE: dict[str, type[Settings]] = {
    "orbit": OrbitTable,
    "body": Body,
    "spacecraft": Spacecraft,
    "fit": FitTable,
    "propagate": propagation.PropagateTable,
    "lifetime": lifetime.LifetimeTable,
    "transfer": TransferTable,
    "sweep": SweepTable,
}
_NEEDS = {
    "orbit": "a_km, e and i_deg, or a tle",
    "fit": "the `file` of the observations",
    "propagate": "duration_days, or give --days",
    "transfer": "a [transfer.target]",
    "[check]": "`formula`, `of` and `variable`",
}


def _homes(key: str) -> list[str]:
    return [name for name, kind in SINGLE.items() if key in kind.model_fields]


class CheckedScenario:
    def __init__(self, raw: RawScenario, like: "CheckedScenario | None" = None) -> None:
        """What `like` has made of the very same tables is taken over."""
        self.raw, tables = raw, raw.tables
        self._same: set[str] = (
            set()
            if like is None
            else {name for name in (*SINGLE, *REPEATED) if tables.get(name) is like.raw.tables.get(name)}
        )
        self._check_layout()
        self.settings: dict[str, Any] = {
            name: like.settings[name] if like and name in self._same else self._table(SINGLE[name], tables[name], name)
            for name in tables
            if name in SINGLE and name != "spacecraft"  # an orbit file may add to that
        }
        self.orbit: Orbit | None = None
        if like and like.orbit and self._same >= {"orbit", "body", "force"} and not raw.needs_forces:
            self.orbit, body = like.orbit, like.body
        else:
            body = self._read_orbit()
        self.body: Body = body
        self.events: tuple[Event, ...] = like.events if like and "event" in self._same else self._tables(Event, "event")
        self.manoeuvres: tuple[Manoeuvre, ...] = (
            like.manoeuvres if like and "manoeuvre" in self._same else self._tables(Manoeuvre, "manoeuvre")
        )
        self.checks: tuple[Check, ...] = like.checks if like and "check" in self._same else self._checks()
        is_plain = not raw.needs_forces and not any(
            item and item.orbit and origin_of(item.orbit).spacecraft for item in (self, like)
        )
        self.model: Model = (
            like.model
            if like and is_plain and body == like.body and self._same >= {"body", "spacecraft", "force"}
            else self._new_model(body, like)
        )
        if self.orbit and self.orbit.body != self.model.body:  # its gravity field has brought its own mu
            self.orbit = for_body(self.orbit, self.model.body)
        if like and "fit" in vars(like) and self.model is like.model and self._same >= {"fit", "orbit"}:
            self.fit = like.fit

    def _read_orbit(self) -> Body:
        """Return the central body: that of [body], or if this says nothing of which it is, that of the orbit."""
        given, body = self.raw.tables.get("body", {}), self.settings.get("body", EARTH)
        if (table := self.settings.get("orbit")) is None:
            if "fit" in self.settings and not {"name", "mu_km3_s2"} & set(given):
                name = self.within("fit", None, centre_name_of, self._source)
                return body if name in ("earth", None) else self._table(Body, given | {"name": name}, "body")
            return body
        if (table.file or table.centre) and not {"name", "mu_km3_s2"} & set(given):
            self.orbit = self.within("orbit", None, orbit_of, table, None)
            if not given:
                return self.orbit.body
            body = self._table(Body, given | {"name": self.orbit.body.name}, "body")
        self.within("body", None, centre_of, body)
        self.orbit = self.within("orbit", None, orbit_of, table, body)
        return body

    @functools.cached_property
    def _source(self) -> Source:
        settings, orbit = self.settings.get("fit"), self.settings.get("orbit")
        if settings and settings.file:
            return self.within("fit", None, source_of, settings.file, settings.object)
        if orbit and isinstance(orbit.file, str | Path):
            return self.within("orbit", None, source_of, orbit.file, orbit.object)
        if settings:
            raise self.raw.source.refusal(InputError("the key 'file' is missing; add that of the observations"), "fit")
        raise self.absent("fit")

    @functools.cached_property
    def observations(self) -> Observations:
        settings = self.settings.get("fit") or FitTable()
        window, epoch = window_of(settings), instant(settings, "epoch")
        return self.within("fit", None, observations_of, self._source, self.body, window, settings.frame, epoch)

    @functools.cached_property
    def fit(self) -> "Fit":
        return self.fitted_to(self.observations)

    def fitted_to(self, seen: Observations) -> "Fit":
        from symorb.jobs.fit import fitting

        settings = self.settings.get("fit") or FitTable()
        # An orbit that is taken from the observations themselves tells nothing more.
        return self.within("fit", None, fitting.run, seen, self.model, settings, self.orbit if settings.file else None)

    @property
    def starts_from_fit(self) -> bool:
        return self.orbit is None and "fit" in self.settings

    @property
    def starting_model(self) -> Model:
        return self.fit.model if self.starts_from_fit else self.model

    @property
    def resolved(self) -> ResolvedModel:
        return resolve(self.model, self.orbit.epoch if self.orbit else default_epoch())

    @property
    def given_orbit(self) -> Orbit:
        if self.starts_from_fit:
            return self.fit.orbit
        if self.orbit is None:
            raise self.absent("orbit")
        return self.orbit

    def run(self, job: str, run: Callable[..., _Result], *more: Any) -> _Result:
        if job not in self.settings and job in _NEEDS:
            raise self.absent(job)
        orbit, model = self.given_orbit, self.starting_model
        if self.manoeuvres and job != "propagate":
            orbit = with_assumptions(orbit, origin_of(orbit).assumed, [NOT_FLOWN])
        return self.with_settings(job, lambda settings: run(*resolved_for(orbit, model), settings, *more))

    def with_settings(self, job: str, run: Callable[[Any], _Result]) -> _Result:
        try:
            return run(self.settings.get(job) or SINGLE[job]())
        except InputError as error:
            raise self.raw.source.refusal(error, job if error.key in SINGLE[job].model_fields else "") from None

    def absent(self, table: str) -> InputError:
        return self.raw.source.refusal(InputError(f"there is no [{table}] table; add one with {_NEEDS[table]}"), "")

    def within(
        self, table: str, index: int | None, make: Callable[..., _Result], /, *arguments: Any, **keys: Any
    ) -> _Result:
        """Call `make`, and put the place in the file before its refusal."""
        try:
            return make(*arguments, **keys)
        except InputError as error:
            raise self.raw.source.refusal(error, table, index) from None

    def _check_layout(self) -> None:
        for name, table in self.raw.tables.items():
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
            raise self.raw.source.refusal(InputError(fault, name), "")

    def _table(self, kind: type[_Table], given: Mapping[str, Any], name: str, index: int | None = None) -> _Table:
        for key in given:
            if key not in kind.model_fields and (homes := _homes(key)):
                fault = f"unknown key {key!r}; it belongs under {' or '.join(f'[{home}]' for home in homes)}"
                raise self.raw.source.refusal(InputError(fault, key), name, index)
        values = self.raw.with_paths(given)
        if name == "transfer" and isinstance(values.get("target"), dict):
            values["target"] = self._table(Target, values["target"], "transfer.target")
        return self.within(name, index, kind, **values)

    def _tables(self, kind: type[_Table], name: str) -> tuple[_Table, ...]:
        return tuple(self._table(kind, table, name, index) for index, table in enumerate(self.raw.tables.get(name, ())))

    def _checks(self) -> tuple["Check", ...]:
        if not self.raw.tables.get("check"):
            return ()
        from symorb.jobs.derive.checks import Check

        return self._tables(Check, "check")

    def _force(self, table: Mapping[str, Any], index: int) -> Force:
        keys = dict(table)
        name = keys.pop("type", None)
        if (kind := force_kind(name)) is None:
            absent = f"the key 'type' is missing; add one of {', '.join(map(type_name, forces.BUILT_IN))}"
            raise self.raw.source.refusal(
                InputError(absent if name is None else unknown("type", name, force_kinds()), "type"), "force", index
            )
        return self._table(kind, keys, "force", index)

    def _defaults_for_fit(self, given: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        seen, settings = self.observations, self.settings["fit"]
        spacecraft = seen.origin.spacecraft | given
        asked = settings.parameters if "parameters" in settings.model_fields_set else None
        assumed, listed, notes, parameters = defaults.for_fit(
            seen, self._table(Spacecraft, spacecraft, "spacecraft"), asked
        )
        stand_ins = assumed.keys() - spacecraft.keys()
        origin = replace(seen.origin, assumed=frozenset(stand_ins), notes=(*seen.origin.notes, *notes))
        self.observations, self.settings["fit"] = (
            replace(seen, origin=origin),
            settings.model_copy(update={"parameters": tuple(parameters)}),
        )
        return assumed | spacecraft, listed

    def _new_model(self, body: Body, like: "CheckedScenario | None") -> Model:
        given = self.raw.tables.get("spacecraft", {})
        spacecraft, listed = (
            (origin_of(self.orbit).spacecraft if self.orbit else {}) | given,
            self.raw.tables.get("force", []),
        )
        if self.raw.needs_forces and self.starts_from_fit:
            spacecraft, listed = self._defaults_for_fit(given)
        elif self.raw.needs_forces:
            known = self._table(Spacecraft, spacecraft, "spacecraft")
            assumed, listed, notes = self.within("", None, defaults.for_orbit, self.given_orbit, known, set(given))
            self.orbit = with_assumptions(self.given_orbit, assumed.keys() - spacecraft.keys(), notes)
            spacecraft |= assumed
        is_same = like and "force" in self._same and not self.raw.needs_forces
        made = (
            like.model.forces if like and is_same else [self._force(table, index) for index, table in enumerate(listed)]
        )
        model = self.within(
            "", None, Model, made, body=body, spacecraft=self._table(Spacecraft, spacecraft, "spacecraft")
        )
        epoch = self.orbit.epoch if self.orbit else default_epoch()
        resolve(model, epoch, on_error=lambda index, error: self.raw.source.refusal(error, "force", index))
        return model

"""How long an orbit lasts, and whether that meets the rules for disposal."""

import functools
import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from symorb.earth import atmospheres
from symorb.earth.constants import DAY_S, YEAR_DAYS
from symorb.earth.time import utc_days
from symorb.errors import InputError
from symorb.io import plots
from symorb.jobs import design
from symorb.jobs.mean_elements import averaging_for, first_row, to_mean, to_osculating
from symorb.jobs.mean_flight import DEFAULT_TOLERANCE, MeanFlight
from symorb.jobs.propagate import Tolerance, checked, days_per_interval, refuse_inside
from symorb.jobs.results import Columns, Result
from symorb.jobs.trajectory import initial_notes, under
from symorb.model import Model
from symorb.orbit import Orbit, keplerian
from symorb.runtime.integration import NO_TIMES
from symorb.runtime.lanes import Array
from symorb.settings import OfTheEarth, Settings

DISPOSAL_RULES_YEARS = (5, 25)
_REENTRY_KM = OfTheEarth(120.0)
_ESTIMATE_LARGEST_ECCENTRICITY = 0.01
_RANGE_DAYS_PER_INTERVAL = {1: 3, 3: 9, 9: 27}  # the ends of the range need no finer weather than this


class LifetimeTable(Settings):
    """When an orbit counts as ended, and how uncertain the drag is."""

    reentry_altitude_km: Annotated[float, Field(ge=0, le=5000)] = 120.0
    """The geodetic height of re-entry. About another body than the Earth, 0 if left out."""
    horizon_years: Annotated[float, Field(gt=0, le=1000)] = 100.0
    """How far to look."""
    cd_spread: Annotated[float, Field(ge=0, lt=1)] = 0.2
    """The range takes the drag coefficient this share higher and lower."""
    solar_spread: Annotated[float, Field(ge=0, lt=1)] = 0.3
    """The range takes forecast Ap, and forecast flux above the quiet Sun's, this share higher and lower."""
    tolerance: Tolerance | None = None
    """The relative error allowed in a step; 1e-8 if left out."""


@dataclass(frozen=True)
class _Case:
    """One run of the decay."""

    orbit: Orbit
    model: Model
    settings: LifetimeTable
    days_per_interval: int
    solar_activity: float = 1.0

    def flown(self, times_s: Array = NO_TIMES, horizon_s: float = math.inf) -> tuple[MeanFlight, float]:
        averaging = averaging_for(self.model, self.orbit.epoch, self.days_per_interval, self.solar_activity)
        flight = MeanFlight(
            averaging, self.settings.tolerance or DEFAULT_TOLERANCE, self.settings.reentry_altitude_km, times_s
        )
        end_s = min(self.settings.horizon_years * YEAR_DAYS * DAY_S, horizon_s)
        return flight, float(flight.run(first_row(self.orbit, averaging.setup), self.orbit.mean, end_s)[0][0])

    def days(self) -> float | None:
        flight, end_s = self.flown()
        return end_s / DAY_S if flight.has_landed else None


class Lifetime(Result):
    """The result of `lifetime`. A lifetime of None means that the orbit outlasts the horizon."""

    _kept_in_a_pickle = ("_notes", "range_days", "textbook_estimate_days")

    def __init__(self, orbit: Orbit, model: Model, settings: LifetimeTable) -> None:
        self._orbit, self._model, self._settings = orbit, model, settings
        drag, days = model._drag, 1
        if drag and drag.atmosphere == "nrlmsise00":
            # A first, coarse look tells how fine a weather the run can afford.
            look = _Case(orbit, model, LifetimeTable(**dict(settings) | {"tolerance": None}), 27)
            days = days_per_interval(look.flown(horizon_s=2600 * DAY_S)[1] / DAY_S)
        self._nominal = _Case(orbit, model, settings, days)
        flight, self._end_s = self._nominal.flown()
        self._has_landed, self._flight_notes = flight.has_landed, flight.notes
        self._forces = [item.description for item in flight.averaging.setup.contributions]

    @property
    def lifetime_days(self) -> float | None:
        return self._end_s / DAY_S if self._has_landed else None

    @functools.cached_property
    def range_days(self) -> dict[str, float | None]:
        """The shortest ("low"), the nominal and the longest ("high") lifetime."""
        settings = self._settings
        lifetimes: list[float | None] = []
        for sign in (1, -1):
            if (
                self._model._drag is None
                or settings.cd_spread == settings.solar_spread == 0
                or (sign < 0 and None in (self.lifetime_days, *lifetimes))
            ):
                lifetimes.append(self.lifetime_days)
                continue
            spacecraft = self._model.spacecraft.model_copy(
                update={"cd": self._model.spacecraft.cd * (1 + sign * settings.cd_spread)}
            )
            model = Model(self._model.forces, body=self._model.body, spacecraft=spacecraft)
            days = _RANGE_DAYS_PER_INTERVAL[self._nominal.days_per_interval] if self._end_s > 60 * DAY_S else 1
            lifetimes.append(_Case(self._orbit, model, settings, days, 1 + sign * settings.solar_spread).days())
        # Under the Sun and the Moon more drag can mean a longer life.
        ordered = sorted([*lifetimes, self.lifetime_days], key=lambda days: math.inf if days is None else days)
        return {"low": ordered[0], "nominal": self.lifetime_days, "high": ordered[-1]}

    @property
    def verdicts(self) -> dict[str, str]:
        """For each rule: "met" or "not met" over the whole range; else "probably" one of them; or "unknown"."""
        verdicts = {}
        for years in DISPOSAL_RULES_YEARS:
            low, nominal, high = (days is not None and days <= years * YEAR_DAYS for days in self.range_days.values())
            verdict = "met" if high else "probably met" if nominal else "probably not met" if low else "not met"
            is_unseen = self.lifetime_days is None and self._settings.horizon_years < years
            verdicts[f"{years}_years"] = "unknown" if is_unseen else verdict
        return verdicts

    @functools.cached_property
    def textbook_estimate_days(self) -> float | None:
        """The closed form for a circular orbit in an isothermal atmosphere, with the density and scale height at
        the start.
        """
        drag, spacecraft, body = self._model._drag, self._model.spacecraft, self._model.body
        if (
            drag is None
            or not spacecraft.drag_area_m2
            or not spacecraft.cd
            or drag.density_kg_m3 == 0
            or self._orbit.elements()["e"] > 0.1
        ):
            return None
        mean = to_mean(self._orbit, self._model).elements() if self._end_s > DAY_S else self._orbit.elements()
        first_day, height_km = utc_days(self._orbit.epoch), mean["a_km"] - body.radius_km
        profile = drag._mean_profile(first_day, first_day + self._end_s / DAY_S)
        density, scale_height_km = atmospheres.local_exponential(profile, height_km)
        if mean["e"] > _ESTIMATE_LARGEST_ECCENTRICITY or not 0 < height_km / scale_height_km < 600:
            return None
        sigma = spacecraft.cd * spacecraft.drag_area_m2 / (2 * (spacecraft.mass_kg or 1.0))
        return design.circular_lifetime_days(
            altitude_km=height_km, sigma_m2_kg=sigma, density_kg_m3=density, scale_height_km=scale_height_km, body=body
        )

    @property
    def notes(self) -> list[str]:
        return list(self._notes)

    @functools.cached_property
    def _notes(self) -> list[str]:
        notes = initial_notes(self._orbit, self._model._setup(self._orbit.epoch), self._end_s)
        if self._model._drag is None:
            notes.append("The model has no drag.")
        if self._orbit.covariance is not None:
            notes.append("The orbit's covariance does not enter the range.")
        return notes + self._flight_notes

    def table(self) -> Columns:
        """Mean elements against time, up to just before the end."""
        flight, _ = self._nominal.flown(self._end_s * np.sin(np.linspace(0, math.pi / 2, 1001)[:-1]))
        rows, mean_rows = np.vstack(flight.samples), np.vstack(flight.mean_samples)
        elements = keplerian(np.where(np.isfinite(mean_rows), mean_rows, rows)[:, 1:7], self._model.body)
        del elements["true_anomaly_deg"]
        return {"t_s": rows[:, 0], "t_days": rows[:, 0] / DAY_S, **elements}

    def _date(self, days: float | None) -> str | None:
        return None if days is None else (self._orbit.epoch + days * DAY_S).isoformat(digits=0) + "Z"

    def _summary(self) -> dict[str, Any]:
        summary = {
            "lifetime_days": self.lifetime_days,
            "reentry_epoch": self._date(self.lifetime_days),
            "outlasts_horizon": self.lifetime_days is None,
            "horizon_years": self._settings.horizon_years,
            "range_days": self.range_days,
            "range_epochs": {name: self._date(days) for name, days in self.range_days.items()},
            "verdicts": self.verdicts,
            "textbook_estimate_days": self.textbook_estimate_days,
            "forces": self._forces,
            "notes": self.notes,
        }
        return summary | ({"name": self._orbit.name} if self._orbit.name else {})

    def _draw(self) -> plots.Sheet:
        ending = (
            f"re-entry on {str(self._date(self.lifetime_days))[:10]}"
            if self.lifetime_days
            else "no re-entry within the horizon"
        )
        sheet, columns = plots.Sheet(f"{self._orbit.name or 'Orbit'}: {ending}", panels=1), self.table()
        labels = {"apogee_altitude_km": "apogee", "perigee_altitude_km": "perigee"}
        sheet.lines(columns, labels, "mean altitude (km)")
        return sheet


def lifetime(
    orbit: Orbit,
    model: Model,
    *,
    reentry_altitude_km: float = _REENTRY_KM,
    horizon_years: float = 100.0,
    cd_spread: float = 0.2,
    solar_spread: float = 0.3,
    tolerance: float | None = None,
) -> Lifetime:
    """Propagate mean elements until re-entry. The range is found when it is first asked for."""
    keys = {key: value for key, value in locals().items() if key not in ("orbit", "model")}
    return run(checked(orbit, model), model, LifetimeTable(**keys))


def run(orbit: Orbit, model: Model, settings: LifetimeTable) -> Lifetime:
    setup = model._setup(orbit.epoch)
    model.body._require_radius("a lifetime")
    if not model.body._is_earth and "reentry_altitude_km" not in settings.model_fields_set:
        settings = settings.model_copy(update={"reentry_altitude_km": 0.0})
    refuse_inside(setup, orbit._state)
    if orbit.elements()["e"] >= 1:
        raise InputError("a lifetime needs an ellipse; to see whether this orbit meets the surface, propagate it")
    height_km = under(setup, np.array([[0.0, *to_osculating(orbit, model)._state]]))[0, 2]
    if height_km <= settings.reentry_altitude_km:
        raise InputError(
            f"the orbit starts at {height_km:.1f} km, under the height of re-entry; lower reentry_altitude_km",
            "reentry_altitude_km",
        )
    if orbit.elements()["perigee_altitude_km"] >= 1e5 and model.body._is_earth and model._drag:
        raise InputError("no air reaches a perigee of 100000 km, which looks like metres; give kilometres")
    return Lifetime(orbit, model, settings)

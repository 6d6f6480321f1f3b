"""An orbit: a state at an epoch, in the GCRF, made from whatever the user has."""

import datetime as dt
import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from pydantic.json_schema import SkipJsonSchema

from symorb.bodies import EARTH, Body
from symorb.codegen.store import load
from symorb.earth import orientation
from symorb.earth.time import Epoch
from symorb.errors import InputError
from symorb.io.orbits import covariances, tle
from symorb.io.orbits.formats import read_orbit_file
from symorb.io.orbits.states import Entry, Message, chosen_message
from symorb.runtime.kernel import BoundKernel, per_thread
from symorb.runtime.lanes import Array
from symorb.settings import Inclination, NotNegative, Settings
from symorb.symbolic.conversions import conversions

When = Epoch | dt.date | str
_FARTHEST_FROM_EARTH_KM = 3e6  # twice as far as the Earth holds a satellite against the Sun
_FASTEST_NEAR_EARTH_KM_S = 100.0
_ANGLES = ("i_deg", "raan_deg", "argp_deg", "true_anomaly_deg")


@per_thread
def converter(name: str, mu_km3_s2: float, radius_km: float = 0.0, turn: float = 1.0) -> BoundKernel:
    return getattr(load(conversions), name).bind({"mu": mu_km3_s2, "R": radius_km, "turn": turn})


def keplerian(states: Array, body: Body) -> dict[str, Array]:
    """Elements by their public names, for rows of position and velocity."""
    convert = converter("to_keplerian", body.mu_km3_s2, body.radius_km)
    raw = dict(zip(convert.kernel.outputs, convert(states).T, strict=True))
    elements = {"a_km": raw["a"], "e": raw["e"]}
    # The second remainder is for a tiny negative angle, which the first rounds up to 360.
    elements |= {name: np.degrees(raw[name.removesuffix("_deg")]) % 360 % 360 for name in _ANGLES}
    apogee = np.where(raw["e"] < 1, raw["apogee_altitude"], np.inf)
    return elements | {"perigee_altitude_km": raw["perigee_altitude"], "apogee_altitude_km": apogee}


class Shape(Settings):
    """The size and shape of an orbit, in either of two ways."""

    a_km: float | None = None
    """The semi-major axis; negative for a hyperbola."""
    e: NotNegative | None = None
    """The eccentricity."""
    perigee_altitude_km: float | None = None
    """Above the equatorial radius; with apogee_altitude_km, in place of a_km and e."""
    apogee_altitude_km: float | None = None
    """Above the equatorial radius."""

    def _axis_and_eccentricity(self, body: Body) -> tuple[float | None, float | None]:
        axis, eccentricity = self.a_km, self.e
        if altitudes := self._given("perigee_altitude_km", "apogee_altitude_km"):
            if self.perigee_altitude_km is None or self.apogee_altitude_km is None or self._given("a_km", "e"):
                raise InputError(
                    "give either a_km and e, or both perigee_altitude_km and apogee_altitude_km", altitudes[0]
                )
            body._require_radius(altitudes[0])
            perigee, apogee = body.radius_km + self.perigee_altitude_km, body.radius_km + self.apogee_altitude_km
            if not 0 < perigee <= apogee:
                raise InputError("the perigee must be below the apogee and above the centre; check both", altitudes[0])
            axis, eccentricity = (apogee + perigee) / 2, (apogee - perigee) / (apogee + perigee)
        if axis is not None and axis * (1 - (eccentricity or 0)) <= 0:
            remedy = (
                "an ellipse has a_km > 0 and e < 1, a hyperbola a_km < 0 and e > 1; for a parabola give r_km and v_km_s"
            )
            raise InputError(
                f"a_km = {axis:g} and e = {eccentricity or 0:g} are no conic: {remedy}", "e" if eccentricity else "a_km"
            )
        is_perigee_far = axis is not None and axis * (1 - (eccentricity or 0)) > _FARTHEST_FROM_EARTH_KM / 2
        if body._is_earth and (is_perigee_far or (self.apogee_altitude_km or 0) > _FARTHEST_FROM_EARTH_KM):
            key = altitudes[0 if is_perigee_far else 1] if altitudes else "a_km"
            raise InputError(
                f"{key} = {getattr(self, key):g} is beyond the Earth's hold and looks like metres; give kilometres", key
            )
        return axis, eccentricity


class OrbitTable(Shape):
    """The initial orbit: elements, or r_km and v_km_s, or a TLE, or a file."""

    i_deg: Inclination | None = None
    """The inclination. An absent angle is 0."""
    raan_deg: float | None = None
    """The right ascension of the ascending node."""
    argp_deg: float | None = None
    """The argument of perigee."""
    true_anomaly_deg: float | None = None
    """The true anomaly."""
    r_km: tuple[float, float, float] | None = None
    """The position."""
    v_km_s: tuple[float, float, float] | None = None
    """The velocity."""
    tle: Annotated[tuple[str, ...], Field(min_length=2, max_length=3)] | str | None = None
    """The two lines of an element set, after its name if it has one."""
    file: str | Path | SkipJsonSchema[Entry] | None = None  # a sweep gives an entry of its catalogue
    """A TLE, OMM, OPM or OEM, or an SP3, STK or ITC ephemeris; also a catalogue of many."""
    object: str | int | None = None
    """The name or the catalogue number to take from the file."""
    epoch: Any = None
    """In UTC, unless it ends in a scale such as TDB. J2000 if left out. For an ephemeris, the state to take."""
    frame: str = "gcrf"
    """Of the elements or vectors: gcrf, eme2000, teme, mod, tod, or for vectors pef or itrf."""
    mean: bool = False
    """Whether the elements are time averages over a revolution, rather than osculating."""
    covariance: tuple[tuple[float, ...], ...] | None = None
    """Of position and velocity: 6 by 6, in km and km/s."""
    covariance_frame: str | None = None
    """A frame, "rtn" or "tnw"; that of the orbit if left out."""

    def _check(self) -> None:
        elements = self._given("a_km", "e", "perigee_altitude_km", "apogee_altitude_km", *_ANGLES)
        ways = [
            keys[0]
            for keys in (elements, self._given("r_km", "v_km_s"), self._given("tle"), self._given("file"))
            if keys
        ]
        if len(ways) != 1:
            found = f", but {' and '.join(ways)} are both given" if ways else ""
            raise InputError(
                f"an orbit needs one of: a_km and e; two altitudes; r_km and v_km_s; tle; file{found}",
                ways[-1] if ways else None,
            )
        if len(self._given("r_km", "v_km_s")) == 1:
            raise InputError("r_km and v_km_s go together; add the other", ways[0])
        if elements and not self._given("a_km", "perigee_altitude_km", "apogee_altitude_km"):
            raise InputError(
                "the orbit has no size; add a_km, or perigee_altitude_km and apogee_altitude_km", elements[0]
            )
        if self.object is not None and self.file is None:
            raise InputError("`object` chooses from a file; add `file`, or remove it", "object")
        carried = {"tle": {"epoch", "frame"}, "file": {"frame"}}.get(ways[0], set())
        if stray := sorted(key for key in carried & self.model_fields_set if getattr(self, key) is not None):
            raise InputError(f"the {ways[0]} carries its own {stray[0]}; remove the key", stray[0])
        if self.mean and carried:
            raise InputError(
                f"a {ways[0]} gives an osculating state, which each job converts as it needs; remove `mean`", "mean"
            )

    def _message(self, body: Body) -> Message:
        try:
            epoch = None if self.epoch is None else Epoch.parse(self.epoch)
        except InputError as error:
            raise InputError(f"epoch: {error}", "epoch") from None
        if self.file is not None or self.tle is not None:
            if not body._is_earth:
                raise InputError("TLEs and orbit files are about the Earth, but the body is another; remove its keys")
            if isinstance(self.file, Entry):
                return chosen_message([self.file], self.object, epoch, "the catalogue")
            if self.file is not None:
                return read_orbit_file(Path(self.file), self.object, epoch)
            lines = self.tle if isinstance(self.tle, str) else "\n".join(self.tle or ())
            return tle.from_text(lines)
        frame = orientation.frame_name(self.frame)
        if self.r_km and self.v_km_s:
            state = np.array([*self.r_km, *self.v_km_s])
        elif frame in orientation.TURNING:
            raise InputError(
                "elements need axes that do not turn with the Earth; give r_km and v_km_s, or another frame", "frame"
            )
        else:
            state = self._state_of_elements(body)
        return Message(epoch or default_epoch(), frame, state)

    def _state_of_elements(self, body: Body) -> Array:
        axis, eccentricity = self._axis_and_eccentricity(body)
        angles = [math.radians(math.fmod(getattr(self, name) or 0, 360)) for name in _ANGLES]
        if (eccentricity or 0) > 1 and math.cos(angles[3]) * (eccentricity or 0) <= -1:
            limit = math.degrees(math.acos(-1 / (eccentricity or 1)))
            raise InputError(
                f"this hyperbola has no such point; keep true_anomaly_deg within {limit:.2f} of 0", "true_anomaly_deg"
            )
        return converter("from_keplerian", body.mu_km3_s2)(np.array([[axis, eccentricity or 0, *angles]]))[0]

    def _orbit(self, body: Body | None) -> "Orbit":
        message = self._message(body or EARTH)
        about = body or EARTH
        state = _to_gcrf(message.frame, message.frame_epoch or message.epoch, about) @ message.state
        distance, speed = math.hypot(*state[:3]), math.hypot(*state[3:])
        if about._is_earth and distance > _FARTHEST_FROM_EARTH_KM:
            raise InputError(
                f"the position is {distance:.3g} km from the Earth and looks like metres; give kilometres", "r_km"
            )
        if about._is_earth and not speed <= _FASTEST_NEAR_EARTH_KM_S:
            if self.a_km is not None:
                raise InputError(f"a_km = {self.a_km:g} is too small; it counts from the centre, in kilometres", "a_km")
            raise InputError(f"the speed is {speed:.4g} km/s and looks like m/s; give km/s", "v_km_s")
        if self.covariance is not None:
            if list(map(len, self.covariance)) != [6] * 6:
                raise InputError("covariance must have 6 rows of 6 numbers", "covariance")
            axes = covariances.covariance_frame(self.covariance_frame or message.frame)
            message = replace(message, covariance=np.array(self.covariance), covariance_frame=axes)
        notes = [
            *message.notes,
            *(
                orientation.assumptions(message.epoch, message.epoch)
                if message.frame in orientation.TURNING and about._is_earth
                else []
            ),
        ]
        if (self.perigee_altitude_km or 0) >= 1e5 and about._is_earth:
            notes.append(
                f"The perigee is {self.perigee_altitude_km:g} km high. If that was meant as metres, divide by 1000."
            )
        origin = _Origin(
            self if body is None else None,
            message.designator,
            message.spacecraft,
            message.drag_m2_kg,
            tuple(notes),
            self._has_epoch,
        )
        return Orbit(state, message.epoch, about, self.mean, message.name, _covariance(message, state, about), origin)

    @property
    def _has_epoch(self) -> bool:
        return bool(self._given("epoch", "tle", "file"))


@functools.cache
def default_epoch() -> Epoch:
    return Epoch.parse("2000-01-01T12:00:00")


def _to_gcrf(frame: str, epoch: Epoch, body: Body) -> Array:
    if frame in ("teme", "mod", "tod") and not body._is_earth:
        raise InputError(
            f"the frame {frame.upper()} follows the Earth's axis, and the body is another; use GCRF", "frame"
        )
    if frame not in orientation.TURNING or body.orientation == "iers":
        return orientation.to_gcrf(frame, epoch)
    matrix = np.eye(6)
    matrix[3:, :3] = orientation.spin_matrix(body.rotation_rad_s)
    return matrix


def _covariance(message: Message, state: Array, body: Body) -> Array | None:
    given = message.covariance
    if given is None:
        return None
    if not covariances.is_covariance(given):
        raise InputError(
            "the covariance is not symmetric and positive semi-definite; check its signs and units", "covariance"
        )
    if (frame := message.covariance_frame) in covariances.LOCAL_FRAMES:
        turn = covariances.from_local_axes(frame, state)
    else:
        turn = _to_gcrf(frame, (frame == message.frame and message.frame_epoch) or message.epoch, body)
    return turn @ given @ turn.T


@dataclass(frozen=True)
class _Origin:
    table: OrbitTable | None = None  # kept while the body is only assumed, to read it again about a model's
    designator: str = ""
    spacecraft: dict[str, float] = field(default_factory=dict)
    drag_m2_kg: float = 0.0
    notes: tuple[str, ...] = ()
    has_epoch: bool = True
    assumed: frozenset[str] = frozenset()  # keys of the spacecraft that only stand in for B*


@dataclass(frozen=True, eq=False, repr=False)
class Orbit:
    """A state at an epoch. Make one with a `from_` method. Its vectors and elements are in the GCRF."""

    _state: Array
    epoch: Epoch
    body: Body
    mean: bool = False
    name: str = ""
    covariance: Array | None = None
    _origin: _Origin = _Origin()

    @classmethod
    def from_elements(
        cls,
        *,
        a_km: float | None = None,
        e: float | None = None,
        i_deg: float = 0.0,
        raan_deg: float = 0.0,
        argp_deg: float = 0.0,
        true_anomaly_deg: float = 0.0,
        perigee_altitude_km: float | None = None,
        apogee_altitude_km: float | None = None,
        epoch: When | None = None,
        frame: str = "gcrf",
        mean: bool = False,
        body: Body | None = None,
    ) -> "Orbit":
        """From a_km and e, or from two altitudes. With no body given, the elements are about the model's."""
        keys = {key: value for key, value in locals().items() if key not in ("cls", "body")}
        return OrbitTable(**keys)._orbit(body)

    @classmethod
    def from_vectors(
        cls,
        r_km: Sequence[float] | Array,
        v_km_s: Sequence[float] | Array,
        *,
        epoch: When | None = None,
        frame: str = "gcrf",
        covariance: Sequence[Sequence[float]] | Array | None = None,
        covariance_frame: str | None = None,
        body: Body | None = None,
    ) -> "Orbit":
        keys = {key: value for key, value in locals().items() if key not in ("cls", "body")}
        return OrbitTable(**keys)._orbit(body)

    @classmethod
    def from_tle(cls, *lines: str) -> "Orbit":
        """The state that SGP4 gives at the epoch of a set of two or three lines."""
        return OrbitTable(tle="\n".join(map(str, lines)))._orbit(None)

    @classmethod
    def from_file(cls, path: str | Path, *, object: str | int | None = None, epoch: When | None = None) -> "Orbit":
        """From any orbit file. `object` chooses by name or number; `epoch` chooses a state of an ephemeris."""
        return OrbitTable(file=path, object=object, epoch=epoch)._orbit(None)

    @property
    def r_km(self) -> Array:
        return self._state[:3].copy()

    @property
    def v_km_s(self) -> Array:
        return self._state[3:].copy()

    def vectors(self, frame: str) -> tuple[Array, Array]:
        """The position and the velocity in GCRF, EME2000, TEME, MOD, TOD, PEF or ITRF."""
        state = np.linalg.solve(_to_gcrf(orientation.frame_name(frame), self.epoch, self.body), self._state)
        return state[:3], state[3:]

    def elements(self) -> dict[str, float]:
        """a_km, e, i_deg, raan_deg, argp_deg, true_anomaly_deg, perigee_altitude_km and apogee_altitude_km."""
        return {name: float(values[0]) for name, values in keplerian(self._state[None], self.body).items()}

    def __repr__(self) -> str:
        elements = ", ".join(f"{name}={value:.8g}" for name, value in list(self.elements().items())[:6])
        return f"<Orbit {'mean ' * self.mean}{elements} at {self.epoch}>"

    def _about(self, body: Body) -> "Orbit":
        if body is self.body or body == self.body:
            return self
        if not self._origin.table and abs(body.mu_km3_s2 / self.body.mu_km3_s2 - 1) > 0.01:
            raise InputError(
                f"the orbit is about a body with mu_km3_s2 = {self.body.mu_km3_s2:g}, "
                f"and the model's has {body.mu_km3_s2:g}; give both the same body"
            )
        return self._origin.table._orbit(body) if self._origin.table else replace(self, body=body)

    def _assuming(self, keys: Iterable[str], notes: Sequence[str]) -> "Orbit":
        origin = replace(self._origin, assumed=frozenset(keys), notes=(*self._origin.notes, *notes))
        return replace(self, _origin=origin)

    def _moved(self, state: Array, seconds: float, mean: bool = False, covariance: Array | None = None) -> "Orbit":
        origin = replace(self._origin, table=None)
        return Orbit(state, self.epoch + seconds, self.body, mean, self.name, covariance, origin)


def period_s(a_km: Any, mu_km3_s2: float) -> Any:
    """Of unperturbed ellipses, to pace steps, output and checkpoints."""
    return math.tau * np.sqrt(a_km**3 / mu_km3_s2)


def time_scale_s(a_km: float, r_km: Array, mu_km3_s2: float) -> float:
    """The period, or for a hyperbola that of a circle through the position."""
    return float(period_s(a_km if 0 < a_km < math.inf else math.hypot(*r_km), mu_km3_s2))

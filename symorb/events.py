"""Events: moments at which a function of the state changes sign."""

from dataclasses import dataclass
from typing import Any, Literal

from pydantic import Field
from sympy import Expr

from symorb.errors import InputError
from symorb.settings import Settings
from symorb.symbolic import shadow
from symorb.symbolic import symbols as s
from symorb.symbolic.figure import Figure
from symorb.vocabulary import Number, Vocabulary

# What the function of each kind is called where it rises through zero, and where it falls.
_CROSSINGS = {
    "nodes": ("ascending_node", "descending_node"),
    "apsides": ("perigee", "apogee"),
    "shadow": ("shadow_exit", "shadow_entry"),
    "altitude": ("altitude", "altitude"),
    "custom": ("custom", "custom"),
}
_EDGES = {"penumbra": shadow.penumbra_edge, "umbra": shadow.umbra_edge, "cylinder": shadow.cylinder_edge}


@dataclass(frozen=True)
class Watch:
    """An event as the guard kernel needs it."""

    function: Expr
    numbers: tuple[Number, ...]
    wanted_side: float
    terminal: bool
    names: tuple[str, str]  # rising, falling
    gate: Expr | None = None  # a change of sign counts only where this is positive


class Event(Settings):
    """Something to find along a propagation. The same keys fill an [[event]] table."""

    type: Literal[
        "custom",
        "nodes",
        "ascending_node",
        "descending_node",
        "apsides",
        "perigee",
        "apogee",
        "altitude",
        "shadow",
        "shadow_entry",
        "shadow_exit",
    ] = "custom"
    """A built-in kind, or "custom" with an expression."""
    expression: Any = None
    """For "custom": the event is where it changes sign."""
    parameters: dict[Any, float] = Field(default_factory=dict)
    """Named constants for the expression."""
    altitude_km: float | None = None
    """For "altitude": the geodetic height."""
    edge: Literal["penumbra", "umbra", "cylinder"] | None = None
    """For the shadow: which edge; the penumbra's if left out."""
    direction: Literal["both", "rising", "falling"] = "both"
    """For "custom" and "altitude": which crossings count."""
    terminal: bool = False
    """Whether the propagation stops there."""
    name: str | None = None
    """What to call it in the results."""

    @property
    def _kind(self) -> str:
        return next(kind for kind, names in _CROSSINGS.items() if self.type in (kind, *names))

    def _check(self) -> None:
        for key, kind in (("expression", "custom"), ("altitude_km", "altitude"), ("edge", "shadow")):
            if self._given(key) and self._kind != kind:
                raise InputError(f"{key} belongs to an event of type {kind!r}, not {self.type!r}; change one", key)
            if not self._given(key) and self._kind == kind != "shadow":
                raise InputError(f"an event of type {kind!r} needs {key}")
        if self.direction != "both" and self._kind not in ("custom", "altitude"):
            raise InputError(f"choose the direction by the type: {' or '.join(_CROSSINGS[self._kind])}", "direction")
        self._watch("event", Figure())

    def _watch(self, prefix: str, figure: Figure) -> Watch:
        words = Vocabulary(prefix, self.parameters, figure, with_elements=True)
        gates: list[Expr] = []
        if self._kind == "custom":
            function, *gates = words.event("expression", self.expression)
        elif self._kind == "altitude":
            function = figure.height - words.translate("altitude_km", self.altitude_km, label="altitude_km")
        elif self._kind == "shadow":
            function = _EDGES[self.edge or "penumbra"]()
        else:
            function = figure.above_equator / s.r if self._kind == "nodes" else s.vr
        names = _CROSSINGS[self._kind]
        sides = {"rising": 1.0, "falling": -1.0} | ({names[0]: 1.0, names[1]: -1.0} if names[0] != names[1] else {})
        wanted = sides.get(self.direction, sides.get(self.type, 0.0))
        shown = self.name or names[0], self.name or names[1]
        return Watch(function, tuple(words.numbers), wanted, self.terminal, shown, *gates)

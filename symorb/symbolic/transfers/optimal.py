"""The general problem: any thrust direction, any ellipse, any forces. The Hamiltonian is averaged by quadrature.

States are log p, f, g, h, k and the velocity spent over `speed`. The elements refer to axes turned about x by
`chart_angle`, so that both orbits lie far from the one plane that they cannot describe.

Every limit on the thrust is a smooth factor: the throttle, the shadow, and a fading near the floor of the perigee
and near a ceiling on the size.
So the integrand is smooth, its derivatives need no terms from moving limits, and the quadrature only has to put its
panels' ends at the edges. Narrow enough, the edges are exact to the square of their width.
"""

import sympy
from sympy import Expr, ImmutableMatrix, Symbol, cos, exp, log, sin, sqrt

from symorb.symbolic import shadow
from symorb.symbolic import symbols as s
from symorb.symbolic.averaging import average
from symorb.symbolic.calculation import Calculation, Module, Routine
from symorb.symbolic.controls import Bang, Direction
from symorb.symbolic.elements import EQUINOCTIAL, ElementSet, equinoctial_axes, orbital_frame
from symorb.symbolic.forces import Term
from symorb.symbolic.functions import Clamp, Ramp
from symorb.symbolic.gauss import abbreviations, gauss_equations
from symorb.symbolic.motion import Equinoctial, cos_L, sin_L
from symorb.symbolic.perturbed import components
from symorb.symbolic.pontryagin import Extremals, pontryagin
from symorb.symbolic.secular import unperturbed_angle_rate
from symorb.symbolic.switches import freeze, side
from symorb.symbolic.symbols import quantity
from symorb.symbolic.system import System
from symorb.symbolic.transfers.engine import V, a_thrust, acceleration, mass

log_p, spent = quantity("log_p", "log km"), quantity("spent")
STATES = (log_p, s.f, s.g, s.h, s.k, spent)
COSTATES = tuple(quantity(f"p_{state}") for state in STATES)
VARIABLES = (*STATES, *COSTATES)
VARIATIONS = tuple(Symbol(f"variation_{variable}", real=True) for variable in VARIABLES)
speed = quantity("speed", "km/s", positive=True)
chart_angle = quantity("chart_angle", "rad")
CHART = ImmutableMatrix([[1, 0, 0], [0, cos(chart_angle), -sin(chart_angle)], [0, sin(chart_angle), cos(chart_angle)]])
throttle_smoothing = quantity("throttle_smoothing", positive=True)
engine_share, force_share, shadow_depth = (quantity(name) for name in ("engine_share", "force_share", "shadow_depth"))
soft_floor, floor_smoothing = quantity("soft_floor", "log km"), quantity("floor_smoothing", positive=True)
ceiling, _CEILING_SMOOTHING = quantity("ceiling", "log km"), sympy.Rational(1, 8)  # on the semi-major axis
weight = quantity("weight")  # of a node; a revolution's sum to 1
DIRECTION = tuple(quantity(f"u_{axis}") for axis in "STW")
throttle = quantity("delta")
_NODE = (s.L, cos_L, sin_L, weight, s.t)
primer_smoothing = quantity(
    "primer_smoothing", positive=True
)  # under the root, which so has derivatives where it vanishes


def in_elements(term: Term, elements: ElementSet) -> Extremals:
    """The problem before averaging, to be read. The cost is the final V or the final time, so no rate of it appears."""
    gauss, named = gauss_equations(elements), components(term, elements)
    named.pop(s.m)
    natural = {push: Symbol(f"{push}0", real=True) for push in s.STW}
    named = {natural.get(symbol, symbol): value.xreplace({s.m: mass()}) for symbol, value in named.items()}
    named |= {a_thrust: acceleration()}
    steered = {push: throttle * a_thrust * part for push, part in zip(s.STW, DIRECTION, strict=True)}
    total = {push: steered[push] + (natural[push] if named[natural[push]] != 0 else 0) for push in s.STW}
    rates = gauss.abbreviated | {V: throttle * a_thrust}
    return pontryagin(System(rates, s.t, named | total), 0, [Direction(*DIRECTION), Bang(throttle)])


def time_density() -> Expr:
    """The time spent per radian of true longitude over its mean, in f, g and w."""
    dwell = 1 / unperturbed_angle_rate(EQUINOCTIAL)
    return dwell / average(dwell.xreplace(abbreviations(EQUINOCTIAL)), s.L)


def _best_direction(gauss: sympy.Matrix, costates: tuple[Expr, ...], steps: Calculation) -> tuple[list[Expr], Expr]:
    """The unit vector that the maximum principle gives, and what a unit of thrust along it adds to the Hamiltonian."""
    gains = sympy.symbols("_gain:3", real=True)
    state = Symbol("_state", real=True)
    best = pontryagin(
        {state: sum(gain * part for gain, part in zip(gains, DIRECTION, strict=True))}, 0, [Direction(*DIRECTION)]
    )
    primer = steps.let_all(gauss.T * ImmutableMatrix(costates), [f"primer_{axis}" for axis in "STW"])
    square = sum(gain**2 for gain in gains)
    known = {best.costates[state]: 1}
    guarded = {square: steps.let(sum(part**2 for part in primer) + primer_smoothing**2)} | dict(
        zip(gains, primer, strict=True)
    )
    direction = [steps.let(best.control[part].xreplace(known).xreplace(guarded)) for part in DIRECTION]
    return direction, steps.let(best.maximised_hamiltonian.xreplace(known).xreplace(guarded), "primer")


class Steering:
    """The thrust that states and costates ask for at one true longitude."""

    def __init__(
        self, steps: Calculation, states: tuple[Expr, ...], costates: tuple[Expr, ...], on_circle: tuple[Expr, Expr]
    ) -> None:
        semi_latus_rectum = steps.let(exp(states[0]), "p")
        given = dict(zip(EQUINOCTIAL.slow, (semi_latus_rectum, *states[1:5]), strict=True))
        self.form = Equinoctial(steps, given | {cos(s.L): on_circle[0], sin(s.L): on_circle[1]}, CHART)
        self.gauss = (sympy.diag(1 / semi_latus_rectum, 1, 1, 1, 1) * self.form.gauss()[:5, :3]).applyfunc(steps.let)
        self.direction, self.primer = _best_direction(self.gauss * speed, costates[:5], steps)
        self.switching = steps.let((self.primer + costates[5]) / throttle_smoothing, "switching")


def optimal_module(term: Term, shuns_shadow: bool) -> Module:
    steps = Calculation()
    steering = Steering(steps, STATES, COSTATES, (cos_L, sin_L))
    form = steering.form
    form.known[s.m] = steps.let(mass(spent * speed), "m")
    log_perigee = steps.let(log_p - log(1 + sqrt(s.f**2 + s.g**2 + sympy.Float(1e-10))), "log_perigee")
    beyond = (
        (soft_floor - log_perigee) / floor_smoothing,
        (log_p - log(1 - s.f**2 - s.g**2) - ceiling) / _CEILING_SMOOTHING,
    )
    available = power = steps.let(engine_share / (1 + sum(exp(Clamp(excess, -200, 200)) for excess in beyond)), "power")
    if shuns_shadow:
        available *= 1 - shadow_depth * (1 - form.of_state(shadow.sunlit_share("smoothed")))
    available = steps.let(available, "available")
    powered = acceleration(spent * speed) / speed * available * throttle_smoothing * Ramp(0, steering.switching)
    coasting = force_share * ImmutableMatrix(COSTATES[:5]).dot(steering.gauss * ImmutableMatrix(form.stw(term)))
    density = steps.let(weight * time_density().xreplace({s.w: form.w}), "time_share")
    hamiltonian = steps.let(density * (powered + coasting), "hamiltonian")

    slopes = steps.gradient(hamiltonian, VARIABLES)
    rates = [*slopes[6:], *(-slope for slope in slopes[:6])]
    changes = steps.tangent(rates, dict(zip(VARIABLES, VARIATIONS, strict=True)))
    flow = {f"d{x}_dt": rate for x, rate in zip((*VARIABLES, *VARIATIONS), (*rates, *changes), strict=True)}

    edges = {"throttle_opens": steering.switching + 1, "throttle_is_full": steering.switching - 1}
    if shuns_shadow or any(part.has(shadow.smoothing) for part in term.parts):
        edge = form.of_state(shadow.smoothed_edge())
        edges |= {"light_begins": edge + 1, "light_is_full": edge - 1}
    thawed: dict[Symbol, Expr] = {}
    for number, function in enumerate(freeze(term.parts)[1]):
        edges[f"switch_{number}"] = form.of_state(function.xreplace(thawed))
        thawed[side(number)] = sympy.sign(edges[f"switch_{number}"])
    outward, forward, normal = steering.direction
    control = {
        "pitch": sympy.atan2(outward, forward),
        "yaw": sympy.asin(Clamp(normal, -1, 1)),
        "throttle": available * Ramp(1, steering.switching),
        "power": power,
        "time_share": density,
        "primer": steering.primer,
        "hamiltonian": hamiltonian,
        "log_perigee": log_perigee,
    }
    # All nodes of an average share the variables. As parameters, what follows from them alone leaves the loop.
    return Module(
        "The averaged Hamiltonian system of optimal low-thrust transfer.",
        (
            steps.routine(
                "flow", "Summed over a revolution: the rates, and their change along a variation.", _NODE, flow
            ),
            steps.routine("edges", "Functions at whose zeros the integrand is least smooth.", _NODE, edges),
            steps.routine("control", "The steering at one true longitude.", (*_NODE, *VARIABLES), control),
        ),
    )


# The coordinates of a target. Each pair is polar, or Cartesian if neither of its elements is given.
_LOG_A, _SHAPE, _TILT = (
    quantity("log_a", "log km"),
    sympy.symbols("shape1:3", real=True),
    sympy.symbols("tilt1:3", real=True),
)


def _target(is_shape_free: bool, is_plane_free: bool) -> Routine:
    steps = Calculation()
    normal = equinoctial_axes(*_TILT)[:, 2] if is_plane_free else CHART.T * orbital_frame(_TILT[1], _TILT[0], 0)[:, 2]
    tilt = (
        list(_TILT)
        if is_plane_free
        else steps.let_all([-normal[1] / (1 + normal[2]), normal[0] / (1 + normal[2])], "hk")
    )
    if is_shape_free:
        shape, square = list(_SHAPE), _SHAPE[0] ** 2 + _SHAPE[1] ** 2
    else:
        # With a free plane the perigee's angle counts from the first equinoctial axis.
        axes = equinoctial_axes(*tilt).applyfunc(steps.let)
        perigee = (
            axes * ImmutableMatrix([cos(_SHAPE[1]), sin(_SHAPE[1]), 0])
            if is_plane_free
            else CHART.T * orbital_frame(_TILT[1], _TILT[0], _SHAPE[1])[:, 0]
        )
        unit = [cos(_SHAPE[1]), sin(_SHAPE[1])] if is_plane_free else [perigee.dot(axes[:, n]) for n in (0, 1)]
        shape, square = [_SHAPE[0] * part for part in unit], _SHAPE[0] ** 2
    states = steps.let_all([_LOG_A + log(1 - square), *shape, *tilt], STATES[:5])
    coordinates = (_LOG_A, *_SHAPE, *_TILT)
    slopes = steps.jacobian(states, coordinates)
    pulls = steps.gradient(sum(c * x for c, x in zip(COSTATES, states, strict=False)), coordinates)
    values = [*states, *slopes, *steps.jacobian(pulls, coordinates)]
    labels = [*map(str, STATES[:5]), *(f"{x}_by_{c}" for x in STATES[:5] for c in coordinates)]
    labels += [f"bend_{a}_{b}" for a in coordinates for b in coordinates]
    name = f"target_{'free' if is_shape_free else 'polar'}_shape_{'free' if is_plane_free else 'polar'}_plane"
    summary = (
        "The states on a target, their derivatives, and the second derivatives of their product with the costates."
    )
    return steps.routine(name, summary, (*coordinates, *COSTATES[:5]), dict(zip(labels, values, strict=True)))


def targets_module() -> Module:
    return Module(
        "Target orbits as states.", tuple(_target(shape, plane) for shape in (False, True) for plane in (False, True))
    )

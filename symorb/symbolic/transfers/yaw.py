"""Transfers that change the plane by a yaw whose sign flips twice a revolution (Khramov, section 2.4)."""

import functools

from sympy import Symbol, cos, pi, sign, sin

from symorb.symbolic import symbols as s
from symorb.symbolic.algebra import tidy
from symorb.symbolic.averaging import average, average_system
from symorb.symbolic.calculation import Module
from symorb.symbolic.controls import Angle
from symorb.symbolic.elements import ROTATING_AXIS
from symorb.symbolic.gauss import gauss_equations
from symorb.symbolic.pontryagin import Extremals, pontryagin
from symorb.symbolic.quadratures import labelled, routines_of
from symorb.symbolic.symbols import A, Omega, i, k, phi, psi, q, quantity, t
from symorb.symbolic.system import Formulas, System
from symorb.symbolic.transfers.engine import V, a_thrust, acceleration

nu = quantity("nu", "rad")  # the yaw near the ascending node
_SIDE = sign(cos(phi + psi))


@functools.cache
def within_a_revolution() -> System:
    """Against the angle from the axis that does not turn, for any acceleration S, T, W of size a_thrust."""
    gauss = gauss_equations(ROTATING_AXIS)
    return System(gauss.abbreviated | {V: a_thrust}, t, gauss.abbreviations).with_independent(phi)


@functools.cache
def averaged() -> System:
    steering = {s.S: 0, s.T: a_thrust * cos(nu), s.W: a_thrust * sin(nu) * _SIDE}
    motion = within_a_revolution()
    constant_p = Formulas(
        motion.abbreviated, {name: value for name, value in motion.abbreviations.items() if name != s.p}
    )
    means = average_system(System({symbol: rate.xreplace(steering) for symbol, rate in constant_p.items()}, phi), phi)
    return System(means.abbreviated, phi, {s.p: motion.abbreviations[s.p]}, means.notes)


@functools.cache
def plane_integrals() -> Formulas:
    """The two integrals that the book leaves out."""
    w = 1 + ROTATING_AXIS.e_cos_anomaly
    return Formulas(
        {
            Symbol(name): 2 * pi * average(wave(phi + psi) * _SIDE / w**3, phi)
            for name, wave in (("J1", cos), ("J2", sin))
        }
    )


def against_velocity() -> System:
    motion = averaged().with_independent(V)
    return System(
        {symbol: motion[symbol].xreplace({a_thrust: acceleration()}) for symbol in (A, q, k, i, Omega, psi, t)}, V
    )


def circular() -> System:
    motion = against_velocity()
    return System({symbol: tidy(motion[symbol].xreplace({q: 0, k: 0})) for symbol in (A, i)}, V)


def best_yaw() -> Extremals:
    return pontryagin(circular(), 1, [Angle(nu)])


def yaw_module() -> Module:
    motion, extremals = against_velocity(), best_yaw()
    optimal = labelled(
        extremals.state_equations,
        extremals.costate_equations,
        System({t: motion[t].xreplace({q: 0, k: 0})}, V),
        Formulas({Symbol("nu"): nu}),
    )
    states = (V, *extremals.costates, *extremals.costates.values())
    return Module(
        "Averaged transfers with a yaw that flips its sign a quarter of a turn from the nodes.",
        (
            *routines_of("integrals", "J1 and J2, for any eccentricity.", plane_integrals(), (q, k, psi)),
            *routines_of(
                "steered", "Rates per unit of velocity for a given yaw.", motion, (V, A, q, k, i, Omega, psi, nu)
            ),
            *routines_of(
                "extremal",
                "States and costates of circular orbits under the best yaw.",
                Formulas(optimal.abbreviated, dict(extremals.control.items())),
                states,
            ),
        ),
    )

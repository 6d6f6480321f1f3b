"""The scenarios of tests/cases written out for heyoka and scipy, in the quickest form that we know for each."""

import math
from collections.abc import Callable
from typing import Any

import heyoka as hy
import numba
import numpy as np
import sympy
from scipy.integrate import solve_ivp

STATE = sympy.symbols("x y z vx vy vz")
TIME, _SQUARE, _SINE = sympy.symbols("t square sine")
_POSITION, _VELOCITY = sympy.Matrix(STATE[:3]), sympy.Matrix(STATE[3:])
_Z = sympy.Matrix([0, 0, 1])
Tables = dict[str, Any]


def _zonal(j: list[float], mu: float, radius: float) -> tuple[sympy.Expr, sympy.Expr]:
    """The factors of the position and of the pole, over the cube of the distance."""
    outward, polar = sympy.Float(-mu, 17), sympy.Integer(0)
    for n, value in enumerate(j, 2):
        size = sympy.Float(mu * value * radius**n, 17)
        outward += size * sympy.legendre(n + 1, _SINE).diff(_SINE) * _SQUARE ** sympy.Rational(-n, 2)
        polar -= size * sympy.legendre(n, _SINE).diff(_SINE) * _SQUARE ** sympy.Rational(1 - n, 2)
    return outward, polar


def _for_heyoka(expression: sympy.Expr, known: dict[sympy.Expr, Any]) -> Any:
    """Whole powers become products: heyoka's own are NaN at zero. Each subexpression is made once."""
    if expression not in known:
        if expression.is_Pow and expression.exp.is_Integer and expression.exp > 2:
            known[expression] = _for_heyoka(expression / expression.base, known) * _for_heyoka(expression.base, known)
        else:
            for part in expression.args:
                _for_heyoka(part, known)
            known[expression] = hy.from_sympy(expression, {part: known[part] for part in expression.args})
    return known[expression]


def _custom(force: Tables) -> sympy.Matrix:
    names = {"r": sympy.sqrt(_SQUARE), "v": sympy.sqrt(_VELOCITY.dot(_VELOCITY))}
    names |= {name: sympy.Float(value, 17) for name, value in force.get("parameters", {}).items()}
    if "potential" in force:
        potential = sympy.parse_expr(force["potential"], names)
        return sympy.Matrix([potential.diff(axis) + 2 * axis * potential.diff(_SQUARE) for axis in _POSITION])
    parts = [sympy.parse_expr(text, names) for text in force.get("xyz") or force["stw"]]
    if "xyz" in force:
        return sympy.Matrix(parts)
    momentum = _POSITION.cross(_VELOCITY)
    radial, normal = _POSITION / names["r"], momentum / sympy.sqrt(momentum.dot(momentum))
    return parts[0] * radial + parts[1] * normal.cross(radial) + parts[2] * normal


def _drag(force: Tables, tables: Tables) -> sympy.Matrix:
    craft, body = tables["spacecraft"], tables["body"]
    wind = _VELOCITY - force["corotation"] * body["rotation_rad_s"] * _Z.cross(_POSITION)
    fall = (body["radius_km"] + force["altitude_km"] - sympy.sqrt(_SQUARE)) / force["scale_height_km"]
    size = 500 * force["density_kg_m3"] * craft["cd"] * craft["drag_area_m2"] / craft["mass_kg"]
    factor = -size * sympy.exp(fall, evaluate=False) * sympy.sqrt(wind.dot(wind))
    return wind.applyfunc(lambda part: sympy.Mul(factor, part, evaluate=False))


def _acceleration(tables: Tables) -> tuple[list[tuple[sympy.Symbol, sympy.Expr]], list[sympy.Expr]]:
    """The shared subexpressions, and the components."""
    mu, radius, forces = tables["body"]["mu_km3_s2"], tables["body"]["radius_km"], tables["force"]
    outward, polar = _zonal(next((force["j"] for force in forces if force["type"] == "zonal"), []), mu, radius)
    total = _SQUARE ** sympy.Rational(-3, 2) * (outward * _POSITION + polar * _Z)
    for force in forces:
        if force["type"] != "zonal":
            total += _custom(force) if force["type"] == "custom" else _drag(force, tables)
    return sympy.cse(list(total))


def heyoka_system(tables: Tables) -> list[tuple[Any, Any]]:
    x, y, z, *velocity = state = hy.make_vars(*map(str, STATE))
    if (force := tables["force"][0])["type"] == "gravity":
        body = tables["body"]
        cosine, sine = hy.cos(body["rotation_rad_s"] * hy.time), hy.sin(body["rotation_rad_s"] * hy.time)
        fixed = [cosine * x + sine * y, cosine * y - sine * x, z]
        ax, ay, az = hy.model.egm2008_acc(
            fixed, force["degree"], force["order"], hy.expression(body["mu_km3_s2"]), hy.expression(body["radius_km"])
        )
        acceleration = [cosine * ax - sine * ay, sine * ax + cosine * ay, az]
    else:
        square = hy.sum([x**2, y**2, z**2])
        known, (shared, parts) = {TIME: hy.time, _SQUARE: square, _SINE: z * square**-0.5}, _acceleration(tables)
        for name, value in shared:
            known[name] = _for_heyoka(value, known)
        acceleration = [_for_heyoka(part, known) for part in parts]
    return list(zip(state, [*velocity, *acceleration], strict=True))


def heyoka_run(tables: Tables, state: np.ndarray, tolerance: float) -> Callable[[], np.ndarray]:
    """A field is compiled in compact mode, without which heyoka does not finish compiling it."""
    is_large = tables["force"][0]["type"] == "gravity"
    integrator = hy.taylor_adaptive(heyoka_system(tables), state, tol=tolerance, fast_math=True, compact_mode=is_large)
    end_s = tables["propagate"]["duration_days"] * 86400.0

    def run() -> np.ndarray:
        integrator.time, integrator.state[:] = 0.0, state
        integrator.propagate_until(end_s)
        return integrator.state[:3].copy()

    return run


def scipy_runs(tables: Tables, state: np.ndarray) -> Callable[[float], Callable[[], np.ndarray]]:
    """DOP853 for any tolerance, on rates that numba has compiled."""
    shared, parts = _acceleration(tables)
    shared = [(_SQUARE, _POSITION.dot(_POSITION)), (_SINE, STATE[2] / sympy.sqrt(_SQUARE)), *shared]
    rates = (*STATE[3:], *parts)
    scalars = numba.njit(sympy.lambdify([TIME, *STATE], rates, "math", cse=lambda _: (shared, rates)))
    function = numba.njit(lambda t, y: np.array(scalars(t, y[0], y[1], y[2], y[3], y[4], y[5])))
    span = (0.0, tables["propagate"]["duration_days"] * 86400.0)
    scales = np.repeat([math.hypot(*state[:3]), math.hypot(*state[3:])], 3)

    def at(tolerance: float) -> Callable[[], np.ndarray]:
        options = {"method": "DOP853", "rtol": max(tolerance, 2.3e-14), "atol": tolerance * scales}
        return lambda: solve_ivp(function, span, state, t_eval=span[1:], **options).y[:3, -1]

    return at

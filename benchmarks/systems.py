"""`integrate` beside heyoka and scipy. A peer takes its loosest tolerance that meets the error asked, by half decades.
We take the loosest that errs no more than that peer.
"""

import math
from collections.abc import Callable, Iterator

import heyoka
import numpy as np
import sympy
from common import in_turns, table
from scipy.integrate import solve_ivp

import symorb

Run = Callable[[], np.ndarray]
t, x, y, z, u, v = sympy.symbols("t x y z u v")
TOLERANCES = [10 ** (-n / 2) for n in range(8, 31)]
ASKED_ERROR = 1e-8


def _arenstorf() -> dict[sympy.Symbol, sympy.Expr]:
    moon = 0.012277471
    pulls = [(1 - moon, x + moon), (moon, x - 1 + moon)]
    along, across = (sum(mass * (y if n else dx) / sympy.sqrt(dx**2 + y**2) ** 3 for mass, dx in pulls) for n in (0, 1))
    return {x: u, y: v, u: x + 2 * v - along, v: y - 2 * u - across}


CASES = {
    "Arenstorf's orbit": (_arenstorf(), [0.994, 0, 0, -2.00158510637908252], 17.0652165601579626),
    "Lorenz, to t = 10": ({x: 10 * (y - x), y: x * (28 - z) - y, z: x * y - 8 * z / 3}, [1, 1, 1], 10.0),
    "Forced pendulum, to t = 200": ({x: v, v: sympy.cos(2 * t) / 4 - sympy.sin(x) - v / 100}, [1, 0], 200.0),
    "Van der Pol, to t = 50": ({x: v, v: 2 * (1 - x**2) * v - x}, [2, 0], 50.0),
}


def _heyoka(rates: dict, start: list[float], end: float, tolerance: float, kind: type = float) -> Run:
    system = [
        (heyoka.from_sympy(name), heyoka.from_sympy(rate.evalf().subs(t, sympy.Function("heyoka_time")())))
        for name, rate in rates.items()
    ]
    integrator = heyoka.taylor_adaptive(system, np.array(start, kind), tol=kind(tolerance), fp_type=kind)

    def run() -> np.ndarray:
        integrator.time, integrator.state[:] = kind(0), start
        integrator.propagate_until(kind(end))
        return integrator.state

    return run


def _scipy(rates: dict, start: list[float], end: float, tolerance: float) -> Run:
    function = sympy.lambdify([t, list(rates)], list(rates.values()), "math", cse=True)
    return lambda: solve_ivp(function, (0, end), start, "DOP853", rtol=max(tolerance, 2.3e-14), atol=tolerance).y[:, -1]


def _symorb(rates: dict, start: list[float], end: float, tolerance: float) -> Run:
    values = dict(zip(rates, map(float, start), strict=True))
    return lambda: np.array(list(symorb.integrate(rates, values, (0.0, end), tolerance=tolerance).final.values())[1:])


def _loosest(make: Callable[..., Run], case: tuple, truth: np.ndarray, allowed: float) -> tuple[Run, float]:
    for tolerance in TOLERANCES:
        if (error := math.dist((run := make(*case, tolerance))(), truth)) <= allowed:
            break
    return run, error


def calls() -> Iterator[list[object]]:
    """The rates once, as solve_ivp asks for them, beside lambdify's quickest form for one point."""
    oblate = symorb.Model([symorb.forces.Zonal(j=[1e-3, -2e-6, -2e-6])]).equations("cartesian")
    orbit = {x: rate.subs(oblate.parameters) for x, rate in oblate.items()}, [7000, 100, 200, 0, 5, 5], 0
    for name, (rates, start, _) in (CASES | {"J2 to J4": orbit}).items():
        state, ours = np.array(start, float), symorb.compiled(rates)
        theirs = sympy.lambdify([t, list(rates)], list(rates.values()), "math", cse=True)
        runs = (lambda f=f, state=state: [f(0.5, state) for _ in range(1000)] for f in (ours, theirs))
        our_s, their_s = in_turns(*runs)
        yield [name, our_s * 1e3, their_s * 1e3, their_s / our_s]


def main() -> None:
    def rows() -> Iterator[list[object]]:
        for name, case in CASES.items():
            truth = _heyoka(*case, 1e-19, np.longdouble)().astype(float)
            for peer, make in (("scipy's DOP853", _scipy), ("heyoka", _heyoka)):
                theirs, their_error = _loosest(make, case, truth, ASKED_ERROR)
                ours, our_error = _loosest(_symorb, case, truth, their_error)
                our_s, their_s = in_turns(ours, theirs)
                yield [name, peer, our_error, our_s * 1e3, their_error, their_s * 1e3, their_s / our_s]

    table("A user's own system", ["Case", "Peer", "Error", "Time, ms", "Its error", "Its time", "Ratio"], rows())
    table("One call of `compiled`", ["Case", "Time, us", "lambdify", "Ratio"], calls())

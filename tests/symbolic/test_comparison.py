"""`compare` and `[[check]]`: equal means equal wherever an orbit can be."""

import json

import pytest
import sympy
from support import cli
from sympy import Abs, Derivative, Integral, Max, Piecewise, Rational, atan, cos, exp, floor, log, pi, sin, sqrt, tan

import symorb
from symorb import compare, forces
from symorb.symbols import R, a, e, i, mu, omega, p, r, t, theta, u, x, y

H, c = sympy.symbols("H c", positive=True)
E, M, J2, speed = sympy.symbols("E M J2 v", real=True)
TURN = (theta, 0, 2 * pi)


def inside(condition):
    return Piecewise((1, condition), (0, True))


DIFFERENT = {
    "tiny": (exp(-400 / H), 2 * exp(-400 / H)),
    "above the ground": (Max(r - 6378, 0), 0),
    "a square under a root": (sqrt(e**2 - 9 * e / 5 + Rational(81, 100)), Rational(9, 10) - e),
    "a thin corner": (inside((r > 7000) & (r < 7000.001) & (e > 0.999) & (i < 0.001)), 0),
    "a small disc": (inside((x - 7000) ** 2 + (y - 100) ** 2 < 1), 0),
    "a narrow arc": (inside(cos(theta - 1) > cos(1e-5)), 0),
    "a bump": (a * sqrt(1 + exp(-((r - 7000) ** 2))), a),
    "the second half turn": (sqrt((1 + cos(theta)) / 2), cos(theta / 2)),
    "a threshold in an integral": (Integral(inside(r < 7000), TURN), Integral(inside(r < 7001), TURN)),
    "stairs": (floor(t / 100), floor(t / 100.0001)),
    "ten digits": (x / 3, 0.3333333333 * x),
    "a signed speed": (speed * Abs(speed), speed**2),
    "the wrong tie": (r, p / (1 - e * cos(theta))),
}
EQUAL = {
    "kinks": (Integral(Abs(sin(3 * theta)), TURN), 4),
    "a derivative": (Derivative(sin(x) ** 2, x), sin(2 * x)),
    "a derivative along the orbit": (Derivative(r, theta), r**2 * e * sin(theta) / p),
    "u": (cos(u), cos(omega) * cos(theta) - sin(omega) * sin(theta)),
    "E": (r * cos(theta), a * (cos(E) - e)),
    "E in its own turn": (2 * atan(sqrt((1 - e) / (1 + e)) * tan(theta / 2)), E),
    "M": (M + e * sin(E), E),
    "r in an integral": (Integral(r**2, TURN), 2 * pi * a**2 * sqrt(1 - e**2)),
    "an integral over time": (Integral(r, (M, 0, 2 * pi)), 2 * pi * a * (1 + e**2 / 2)),
    "a double integral": (Integral(x * y, (y, 0, x), (x, 0, c)), c**4 / 8),
    "an endless integral": (Integral(exp(-(x**2)), (x, -sympy.oo, sympy.oo)), sqrt(pi)),
    "a rounded float": (x / 3, 0.3333333333333333 * x),
}


@pytest.mark.parametrize("name", DIFFERENT)
def test_what_differs_anywhere_is_not_equal(name):
    result = compare(*DIFFERENT[name])
    assert (result.verdict, bool(result)) == ("not equal", False)
    if not any(sympy.sympify(formula).has(Integral) for formula in DIFFERENT[name]):
        for formula, value in zip(map(sympy.sympify, DIFFERENT[name]), result.values, strict=True):
            at_point = formula.subs({symbol: result.point[symbol.name] for symbol in formula.free_symbols})
            assert float(at_point) == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize("name", EQUAL)
def test_what_is_equal_holds(name):
    assert compare(*EQUAL[name]).verdict == "equal"


def test_a_proof_states_what_it_assumed():
    assert str(compare(10**6 * (sin(i) ** 2 + cos(i) ** 2 - 1), 0)) == "proved identical"
    assert str(compare(sqrt(1 - cos(i) ** 2), sin(i))) == "proved identical, given sin(i) > 0"
    within = compare(*DIFFERENT["a square under a root"], ranges={e: (0, 0.9)})
    assert within.proved and within.assumptions == ("9 - 10*e > 0",)
    node = symorb.Model([forces.Zonal(j=[1e-3])]).averaged()["Omega"]
    by_hand = compare(-3 * sqrt(mu / a**3) * J2 * (R / p) ** 2 * cos(i) / 2, node)
    assert by_hand.proved and by_hand.assumptions == ("p = a*(1 - e**2)",)


def test_what_cannot_be_told_is_undecided():
    for pair in [(log(x**2), 2 * log(x)), (inside(exp(x) < 1 + x - Rational(1, 10**30)), 0)]:
        result = compare(*pair)
        assert (result.verdict, result.equal, bool(result)) == ("undecided", False, False)
        assert str(result).startswith("undecided: ")


SWITCHED = """
[[force]]
type = "custom"
stw = [0, "where(r < 7000, -k, 0)", 0]
parameters = { k = 1e-7 }
"""


@pytest.mark.parametrize(
    ("tables", "check", "verdict"),
    [
        (SWITCHED, 'variable = "T"\nformula = "-k"', "not equal"),
        (SWITCHED, 'variable = "T"\nformula = "where(r < 8000, -k, 0)"', "not equal"),
        (SWITCHED, 'variable = "T"\nformula = "-k * heaviside(7000 - p/w)"', "equal"),
        (SWITCHED, 'variable = "T"\nformula = "-k"\nranges = { r = [6600, 6990] }', "equal"),
        (SWITCHED, 'variable = "T"\nformula = "-k"\nranges = { r = [6600, 7010] }', "not equal"),
        (SWITCHED, 'variable = "T"\nformula = "where(r < 7000, -k, 0) + log(cos(i)**2) - 2*log(cos(i))"', "undecided"),
        ("", 'of = "average"\nvariable = "theta"\nintegrand = "abs(sin(3*theta))"\nformula = "2/pi"', "equal"),
        ("", 'of = "average"\nvariable = "M"\nintegrand = "(r/a)**2*cos(2*theta)"\nformula = "5*e**2/2"', "equal"),
        ("", 'of = "average"\nvariable = "E"\nintegrand = "r"\nformula = "a"', "equal"),
        ("", 'of = "average"\nvariable = "theta"\nintegrand = "r*cos(theta)**2"\nformula = "r/2"', "not equal"),
        ("", 'of = "gauss"\nvariable = "i"\nformula = "r*cos(u)*W/sqrt(mu*p)"', "equal"),
        (
            "",
            'of = "gauss"\nelements = "near_circular"\nvariable = "i"\nformula = "r*cos(omega+theta)*W/sqrt(mu*p)"',
            "equal",
        ),
        ("", 'of = "gauss"\nelements = "equinoctial"\nvariable = "p"\nformula = "2*r*T*sqrt(a*(1-e**2)/mu)"', "equal"),
        ("", 'elements = "cartesian"\nvariable = "vx"\nformula = "-mu*x*w**3/p**3"', "equal"),
        (SWITCHED.replace("k", "w"), 'variable = "T"\nformula = "where(r < 7000, -w, 0)"', "equal"),
        (SWITCHED.replace("k", "u"), 'variable = "T"\nformula = "where(r < 7000, -omega - theta, 0)"', "not equal"),
    ],
)
def test_checks(tmp_path, tables, check, verdict):
    (tmp_path / "check.toml").write_text(f"{tables}\n[[check]]\n{check}\n")
    finished = cli("verify", tmp_path / "check.toml", "--json")
    (row,) = json.loads(finished.stdout)
    assert (row["verdict"], row["holds"], finished.returncode) == (verdict, verdict == "equal", verdict != "equal")


@pytest.mark.parametrize(("ranges", "cause"), [("{ ee = [0, 1] }", "unknown symbol 'ee'"), ("{ e = [1, 0] }", "least")])
def test_bad_ranges(tmp_path, ranges, cause):
    (tmp_path / "check.toml").write_text(f'[[check]]\nvariable = "a"\nformula = "0"\nranges = {ranges}\n')
    finished = cli("verify", tmp_path / "check.toml")
    assert finished.returncode == 2 and cause in finished.stderr and "line 4" in finished.stderr

"""Expressions in scenarios: what they mean, and what is refused."""

import math

import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from symorb.base.errors import InputError
from symorb.io.expressions import FUNCTIONS, parse_condition, parse_expression

POINT = {"x": 0.3, "y": -1.7, "z": 2.5, "altitude": 400.0}
NAMES = {name: sympy.Symbol(name, real=True) for name in POINT}
x, y, z, _ = POINT.values()


def at_point(expression):
    return expression.subs({NAMES[name]: value for name, value in POINT.items()})


def value(text):
    return float(at_point(parse_expression(text, NAMES)))


def nested(template, times):
    text = "x"
    for _ in range(times):
        text = template.replace("@", text)
    return text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*3", 7),
        ("-2**2", -4),
        ("2**3**2", 512),
        ("2**-1", 0.5),
        ("1/3", 1 / 3),
        ("8/4/2", 1),
        ("8 - 4 - 2", 2),
        ("1/2*z", 1.25),
        ("-7 % 3 * 2", 4),
        ("4**(3/2)", 8),
        ("7000**-2", 1 / 49e6),
        ("007 + .5 + 5. + 1E-1", 12.6),
        ("\N{MINUS SIGN}z\n\t+ 1", -1.5),
        ("x if y > 0 else z", z),
        ("ArcSin(x)", math.asin(x)),
        ("exp(200*log(1 + x))", 1.3**200),
        ("+".join(["x"] * 300), 90),
    ],
    ids=lambda item: str(item)[:20],
)
def test_precedence_and_spellings(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-13)


def test_every_function_has_its_usual_value():
    same = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "atanh", "exp", "log")
    expected = {f"{name}(x)": getattr(math, name)(x) for name in (*same, "log10", "sqrt")}
    expected |= {
        "cot(x)": 1 / math.tan(x),
        "acosh(z)": math.acosh(z),
        "ln(z)": math.log(z),
        "sign(y)": -1,
        "floor(y)": -2,
        "ceil(y)": -1,
        "abs(y)": 1.7,
        "heaviside(y)": 0,
        "atan2(x, y)": math.atan2(x, y),
        "min(x, y, z)": y,
        "max(x, y)": x,
        "mod(y, z)": y % z,
        "where(y < 0, x, z)": x,
        "piecewise((1, y > 0), (2, x > 0), (3, True))": 2,
    }
    expected["besseli(1, 2)"] = 1.590636854637329  # Abramowitz and Stegun, table 9.8
    assert {text.partition("(")[0] for text in expected} == set(FUNCTIONS)
    assert {text: value(text) for text in expected} == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y < x <= z", True),
        ("y < z < x", False),
        ("x > 0 or y > 0 and z < 0", True),
        ("not x > 0 or z > 0", True),
        ("(x > 0) & ~(z >= 2.5)", False),
        ("(x < 0) | (y < 0)", True),
        ("where(x > 0, y, z) > 0", False),
    ],
)
def test_conditions(text, expected):
    assert bool(at_point(parse_condition(text, NAMES))) is expected


def test_a_float_keeps_all_its_digits():
    assert value("0.30000000000000004") == 0.1 + 0.2


@pytest.mark.parametrize("name", ["lambda", "gamma", "S", "E", "I", "math", "x0", "w0", "None", "μ"])
def test_any_name_is_a_plain_symbol(name):
    symbol = sympy.Symbol(name)
    assert parse_expression(f"2*{name}", {name: symbol}) == 2 * symbol


def test_nothing_is_run(tmp_path):
    marker = tmp_path / "marker"
    with pytest.raises(InputError):
        parse_expression(f"open({str(marker)!r}, 'w')", NAMES)
    assert not marker.exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x.real", "'.' cannot stand"),
        ("x[0]", "round brackets"),
        ("x^2", r"power as \*\*"),
        ("lambda: 1", "':' cannot stand"),
        ("where(x == 1, 1, 0)", "compare with"),
        ("eval(x)", "unknown function 'eval'"),
        ("__import__(x)", "unknown function"),
        ("sin(x)(y)", "not plain arithmetic"),
        ("sin(*x)", "not plain arithmetic"),
        ("x // 2", "not plain arithmetic"),
        ("1,5*x", "not plain arithmetic"),
        ("2x", r"write \* between"),
        ("(x", "brackets"),
        ("", "not an expression"),
        ("altitud", "nearest valid one is 'altitude'"),
        ("Z", "nearest valid one is 'z'"),
        ("sqr(x)", "nearest valid one is 'sqrt'"),
        ("atan2(x)", "takes 2 arguments, not 1"),
        ("max(x)", "takes 2 to 6 arguments"),
        ("piecewise((1, x > 0))", "last condition must be True"),
        ("x > 0", "condition where a number belongs"),
        ("where(x, 1, 0)", "number where a condition belongs"),
        ("where(x > 0 & y > 0, 1, 0)", "bracket each comparison"),
        *((text, "infinite, undefined or not real") for text in ("x/0", "log(0)", "sqrt(-1)", "asin(2)", "1e999*x")),
    ],
)
def test_refusals_give_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_expression(text, NAMES)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x+" * 2500 + "x", "limit of 5000"),
        (nested("sin(@)", 31), "limit of 30"),
        ("-" * 4000 + "x", "30"),
        ("(" * 2000 + "x" + ")" * 2000, "30"),
        ("9**9**9", "limit of 100"),
        ("x**101", "limit of 100"),
        ("(x**20 + 1)**20", "limit of 100"),
        ("(9**99)**99", "infinite"),
        ("9" * 4000, "infinite"),
        ("x" + "*10**18" * 30, "infinite"),
        ("exp(exp(exp(9)))", "infinite"),
        ("exp(9**9*log(9))", "infinite"),
        ("exp(1)**(9**9*log(9))", "infinite"),
        (nested("where(@ > 1, y, z)", 14), "limit of 4"),
        ("where(" + " and ".join(f"where(x > {n}, y, z) > {n}" for n in range(12)) + ", 1, 2)", "limit of 4"),
    ],
    ids=lambda item: item[:20],
)
def test_limits(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_expression(text, NAMES)


def test_what_is_just_within_the_limits_is_read():
    expected = x
    for _ in range(30):
        expected = math.sin(expected)
    assert value(nested("sin(@)", 30)) == pytest.approx(expected)
    assert value("z**100".ljust(5000)) == pytest.approx(z**100)


def _grown(parts):
    return st.one_of(
        st.tuples(parts, st.sampled_from("+-*"), parts).map(" ".join),
        st.tuples(st.sampled_from(["({})", "-{}", "sin({})", "({})**2", "{}/z", "{} / 3"]), parts).map(
            lambda pair: pair[0].format(pair[1])
        ),
    )


@given(st.recursive(st.sampled_from(["x", "y", "z", "2", "0.25", "1e-1"]), _grown, max_leaves=8))
def test_arithmetic_means_what_it_does_in_python(text):
    assert value(text) == pytest.approx(eval(text, {"sin": math.sin, **POINT}), rel=1e-9, abs=1e-9)


_TOKENS = [
    *"xy09+-*/%(),<>=&|~. ",
    "**",
    "1e308",
    "pi",
    "True",
    " if ",
    " else ",
    " not ",
    *(f"{f}(" for f in FUNCTIONS),
]


@given(st.lists(st.sampled_from(_TOKENS), max_size=8).map("".join) | st.text(max_size=20))
def test_any_text_is_read_or_refused_in_one_line(text):
    for parse in (parse_expression, parse_condition):
        try:
            result = parse(text + ")" * (text.count("(") - text.count(")")), NAMES)
        except InputError as error:
            assert "\n" not in str(error)
        else:
            assert result.free_symbols <= set(NAMES.values())

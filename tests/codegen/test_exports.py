"""Exported C, Python and numba, run where nothing of symorb can help them."""

import ctypes
import importlib.util
import itertools
import json
import re
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from support import CASES, J2, MU, RADIUS, ROOT, acceleration, cli, model, state_of
from sympy import Piecewise, Rational

import symorb
from symorb import InputError, Scenario, forces
from symorb.controls import Bang

COMPILERS = [name for name in ("gcc", "clang") if shutil.which(name)]
needs_compiler = pytest.mark.skipif(not COMPILERS, reason="there is no C compiler")
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
x, y, t = sympy.symbols("x y t", real=True)
LANGUAGES = [pytest.param("c", marks=needs_compiler), "python"]


def built(source):
    for compiler in COMPILERS[1:]:
        subprocess.run([compiler, *STRICT, "-fsyntax-only", source], check=True)
    library = source.with_suffix(".so")
    subprocess.run([COMPILERS[0], *STRICT, "-shared", "-fPIC", source, "-o", library, "-lm"], check=True)
    return library


class InC:
    """The functions of a .c file, called like those of Python."""

    def __init__(self, source):
        self.library, self.name = ctypes.CDLL(str(built(source))), source.stem
        self.header = source.with_suffix(".h").read_text()

    def __getattr__(self, name):
        def function(time, state):
            state, results = np.array(state, float), np.full(200, -7e77)
            pointers = (ctypes.c_void_p(array.ctypes.data) for array in (state, results))
            getattr(self.library, f"{self.name}_{name}")(ctypes.c_double(time), next(pointers), None, next(pointers))
            results = results[results != -7e77]
            return results.reshape(len(state), -1) if name.endswith("jacobian") else results

        return function


def opened(paths):
    if paths[-1].suffix == ".c":
        return InC(paths[-1])
    specification = importlib.util.spec_from_file_location(paths[0].stem, paths[0])
    specification.loader.exec_module(module := importlib.util.module_from_spec(specification))
    return module


ALONE = """
import ctypes, json, sys
sys.modules.update(symorb=None, sympy=None, numba=None)
import numpy as np
from scipy.integrate import solve_ivp
name, end_s, state = json.loads(sys.argv[1])
if sys.argv[2] == "c":
    function = getattr(ctypes.CDLL(f"./{name}.so"), f"{name}_cartesian")
    function.argtypes = ctypes.c_double, *[ctypes.c_void_p] * 3
    def rates(t, state):
        results = np.empty(6)
        function(t, state.ctypes.data, None, results.ctypes.data)
        return results
else:
    rates = __import__(name).cartesian
print(solve_ivp(rates, (0, end_s), state, "DOP853", rtol=3e-14, atol=1e-13).y[:3, -1].tolist())
"""


@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize("case", ["propagate/leo_drag", "propagate/leo_gravity_20", "earth/lageos2"])
def test_scipy_flies_an_export_to_the_answer(case, language, tmp_path):
    path, scenario = CASES / f"{case}.toml", Scenario.from_file(CASES / f"{case}.toml")
    assert cli("generate", path, tmp_path, "--language", language, "--part", "equations").returncode == 0
    if language == "c":
        built(tmp_path / f"{path.stem}.c")
    ours, answer = scenario.propagate(), json.loads(path.with_suffix(".json").read_text())
    given = json.dumps([path.stem, ours.duration_days * 86400, state_of(scenario.orbit).tolist()])
    found = json.loads(subprocess.check_output([sys.executable, "-c", ALONE, given, language], cwd=tmp_path))
    truth_km, allowed_m = (ours.final.r_km, 0.5) if "lageos" in case else (answer["r_km"], answer["allowed_error_m"])
    assert np.linalg.norm(np.subtract(found, truth_km)) * 1e3 < allowed_m


def random_expression(rng, depth):
    if depth == 0:
        return rng.choice([x, y, x * y, 2 + x, Rational(1, 3) - y, -x, t])
    a, b = random_expression(rng, depth - 1), random_expression(rng, depth - 1)
    forms = [
        lambda: a - 2 * b,
        lambda: -a * b,
        lambda: a / (2 + b**2),
        lambda: sympy.sin(a) * sympy.cos(b) - a,
        lambda: (1 + a**2) ** Rational(-3, 2) - (2 + b**2) ** 0.3,
        lambda: sympy.atan2(a, b - 0.1) - sympy.tanh(a),
        lambda: sympy.besseli(1, a) - sympy.exp(-(b**2)),
        lambda: sympy.Max(a, b) - abs(a),
        lambda: sympy.floor(3 * a + 0.123) * sympy.sign(x - 0.2) + sympy.Mod(b, 0.7),
        lambda: Piecewise(
            (sympy.log(x) * a, (x > 0) & ~(y >= 0.5)), (sympy.sqrt(-x) - b, (x < 0) | (y < -2)), (1, True)
        ),
    ]
    return forms[rng.integers(len(forms))]()


@pytest.mark.parametrize("language", [*LANGUAGES, "numba"])
def test_all_back_ends_agree_on_random_expressions(language, tmp_path):
    rng = np.random.default_rng(5)
    formulas = {f"f{n}": random_expression(rng, 2) for n in range(24)}
    function = opened(symorb.export(formulas, tmp_path / "random", language=language)).formulas
    lanes, points = symorb.compiled(formulas), rng.uniform(-1, 1, (40, 3))
    for time, *state in points:
        np.testing.assert_allclose(function(time, state), lanes(time, state), rtol=1e-12, atol=1e-13)
    at = dict(zip((t, x, y), points[0], strict=True))
    exact = [complex(value.subs(at)).real for value in formulas.values()]
    np.testing.assert_allclose(function(at[t], points[0, 1:]), exact, rtol=1e-12, atol=1e-13)


FULL = {
    "orbit": {"a_km": 6850, "e": 0.003, "i_deg": 51, "argp_deg": 40, "raan_deg": 10, "epoch": "1999-12-31T20:00"},
    "spacecraft": {"mass_kg": 50, "drag_area_m2": 2, "srp_area_m2": 2, "thrust_n": 0.01, "isp_s": 900},
    "force": [
        {"type": "gravity", "degree": 5},
        {"type": "third_body"},
        {"type": "drag"},
        {"type": "thrust", "when": "z > 0", "throttle": "level(t)", "tables": {"level": [[0, 0.2], [9e4, 1]]}},
    ],
    "propagate": {"duration_days": 0.3},
}


@pytest.mark.parametrize("language", LANGUAGES)
def test_a_full_model_comes_with_its_tables_and_fails_beyond_them(language, tmp_path):
    scenario = Scenario.from_dict(FULL)
    module, state = (
        opened(scenario.generate(tmp_path / "full", language=language, elements="cartesian")),
        state_of(scenario.orbit),
    )
    for time_s, turn in ((0, 1), (25000, -1)):
        moved = np.append(turn * np.roll(state.reshape(2, 3), 1, axis=1), 50)
        central = -scenario.model.body.mu_km3_s2 * moved[:3] / np.linalg.norm(moved[:3]) ** 3
        expected = acceleration(scenario.model, moved[:6], "1999-12-31T20:00", time_s)
        np.testing.assert_allclose(module.cartesian(time_s, moved)[3:6] - central, np.ravel(expected), atol=1e-15)
        steps = np.diag([1e-2] * 3 + [1e-3] * 3 + [1e-2])
        slopes = [
            (module.cartesian(time_s, moved + d) - module.cartesian(time_s, moved - d)) / (2 * d.sum()) for d in steps
        ]
        np.testing.assert_allclose(
            module.cartesian_jacobian(time_s, moved), np.transpose(slopes), rtol=1e-3, atol=2e-15
        )
    for time_s, scale in ((27000, 1), (-700, 1), (0, 1.1)):
        beyond = np.append(state * scale, 50)
        if language == "c":
            assert np.isnan(module.cartesian(time_s, beyond)).all()
        else:
            with pytest.raises(ValueError, match="does not reach"):
                module.cartesian(time_s, beyond)


OBLATE = {
    "body": {"orientation": "uniform"},
    "orbit": {"a_km": 9000, "e": 0.2, "i_deg": 50, "argp_deg": 40, "raan_deg": 10},
    "force": [{"type": "zonal", "j": [J2]}],
}


def classical_of(orbit):
    found = orbit.elements()
    angles = np.radians([found[f"{name}_deg"] for name in ("i", "raan", "argp", "true_anomaly")])
    e = found["e"]
    eccentric = 2 * np.arctan(np.sqrt((1 - e) / (1 + e)) * np.tan(angles[3] / 2)) % (2 * np.pi)
    return np.array([found["a_km"], e, *angles[:3], eccentric - e * np.sin(eccentric)])


def test_each_set_of_elements_flies_the_same_orbit(tmp_path):
    scenario = Scenario.from_dict(OBLATE | {"propagate": {"duration_days": 0.08}})
    module = opened(
        scenario.generate(tmp_path / "sets", language="python", elements=["classical", "delaunay", "latitude"])
    )

    def in_sets(orbit):
        a, e, i, node, perigee, mean = classical_of(orbit)
        actions = np.sqrt(MU * a) * np.array([1, np.sqrt(1 - e**2), np.sqrt(1 - e**2) * np.cos(i)])
        latitude = perigee + np.radians(orbit.elements()["true_anomaly_deg"])
        return {
            "classical": classical_of(orbit),
            "delaunay": np.array([*actions, mean, perigee, node]),
            "latitude": np.array([node, i, a * (1 - e**2), e, perigee, latitude]),
        }

    ends = in_sets(scenario.propagate().final)
    for name, start in in_sets(scenario.orbit).items():
        rates = getattr(module, name)
        flown = solve_ivp(rates, (0, 0.08 * 86400), start, "DOP853", rtol=1e-12, atol=1e-13)
        np.testing.assert_allclose(flown.y[:, -1], ends[name], rtol=1e-9)
        slopes = [(rates(0, start + d) - rates(0, start - d)) / (2 * d.sum()) for d in np.diag(1e-6 * (1 + abs(start)))]
        np.testing.assert_allclose(
            getattr(module, f"{name}_jacobian")(0, start), np.transpose(slopes), rtol=1e-5, atol=1e-11
        )


@pytest.mark.parametrize("language", LANGUAGES)
def test_mean_rates_and_short_period_terms_make_a_propagator(language, tmp_path):
    air = {
        "type": "drag",
        "atmosphere": "exponential",
        "density_kg_m3": 1e-11,
        "altitude_km": 800,
        "scale_height_km": 90,
    }
    more = [air, {"type": "third_body", "bodies": ["moon"]}]
    craft = {"spacecraft": {"mass_kg": 10, "drag_area_m2": 1}, "propagate": {"duration_days": 2}}
    scenario = Scenario.from_dict(OBLATE | craft | {"force": OBLATE["force"] + more})
    module = opened(scenario.generate(tmp_path / "mean", language=language, parts="averaged"))
    osculating, mean = classical_of(scenario.orbit), classical_of(symorb.to_mean(scenario.orbit, scenario.model))
    swing = module.short_period(0, mean)
    np.testing.assert_allclose(swing[:5], (osculating - mean)[:5], rtol=0.02, atol=2e-6)
    last = solve_ivp(module.averaged, (0, 2 * 86400), mean, rtol=1e-7, first_step=86400).y[:, -1]
    truth = classical_of(symorb.to_mean(scenario.propagate().final, scenario.model))
    np.testing.assert_allclose((last - mean)[:5], (truth - mean)[:5], rtol=0.06)


@pytest.mark.parametrize("language", LANGUAGES)
def test_a_quadrature_is_cut_at_its_switches(language, tmp_path):
    angle = sympy.Symbol("angle", real=True)
    mean = symorb.average(Piecewise((sympy.exp(angle), sympy.cos(angle - 1) > x), (0, True)), angle)
    function = opened(symorb.export({"mean": mean}, tmp_path / "arc", language=language)).formulas
    assert function(0, [0.9])[0] == pytest.approx(np.e * np.sinh(np.arccos(0.9)) / np.pi, rel=1e-11)


@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize("method", ["optimal", "optimal_yaw"])
def test_a_transfer_s_hamiltonian_is_constant_along_its_exported_extremal(method, language, tmp_path):
    transfer = {"transfer": {"method": method, "target": {"a_km": 12000}}, "spacecraft": {"acceleration_m_s2": 0.01}}
    module = opened(
        Scenario.from_dict(OBLATE | transfer).generate(tmp_path / "best", language=language, parts="transfer")
    )
    start, end = (
        ([9000, 0.1, 0, 0.2, 0.1, 1, 0, 1e-3, 2, -1, 3, 1, 0.01, -0.1], 4000)
        if method == "optimal"
        else ([9000, 0.1, 3e-4, 2], 1)
    )
    last = solve_ivp(module.extremal, (0, end), start, "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
    assert last[0] > 9010
    assert module.hamiltonian(end, last) == pytest.approx(module.hamiltonian(0, start), rel=1e-7)
    assert method != "optimal" or module.control(0, start)[:3] @ module.control(0, start)[:3] == pytest.approx(1)


@pytest.mark.parametrize("language", [*LANGUAGES, "numba"])
def test_any_name_stays_text(language, tmp_path):
    names = [
        "*/ int oops; /*",
        '""" + oops #',
        "a\\",
        "??/",
        "state",
        "double",
        "M_PI",
        "np",
        "t1",
        "λ",
        "sqrt",
        "a\nb",
        "ONE",
    ]
    symbols = [sympy.Symbol(name, real=True) for name in names]
    system = {
        symbol: sympy.sqrt(1 + other**2) / symbols[-1 - n]
        for n, (symbol, other) in enumerate(itertools.pairwise(symbols[:5]))
    }
    system[x] = sum(symbols)
    values = {name: n + 1.0 for n, name in enumerate(names[4:])}
    function = opened(symorb.export(system, tmp_path / "math", language=language, parameters=values)).rates
    np.testing.assert_allclose(function(0, np.arange(5.0)), symorb.compiled(system, values)(0, np.arange(5.0)))


def test_a_system_and_its_extremals_from_python(tmp_path):
    speed, push, k = sympy.symbols("speed push k", real=True)
    module = opened(symorb.export({x: speed, speed: -k * sympy.sin(x)}, tmp_path / "pendulum.py"))
    np.testing.assert_allclose(module.rates_jacobian(0, [0, 1], k=3), [[0, 1], [-3, 0]])
    for arguments, error in (({}, "give a value for k"), ({"K": 1}, "unknown parameter 'K'")):
        with pytest.raises(TypeError, match=error):
            module.rates(0, [0, 1], **arguments)
    best = opened(
        symorb.export(symorb.pontryagin({x: speed, speed: push}, 1, [Bang(push, (-1, 1))]), tmp_path / "best.py")
    )
    assert best.extremal(0, [0, 2, 5, -1]).tolist() == [2, -1, 0, -5]
    (tmp_path / "mine.c").write_text("int main;")
    with pytest.raises(InputError, match="was not generated"):
        symorb.export({x: -x}, tmp_path / "mine.c")
    assert not (tmp_path / "mine.h").exists()
    with pytest.raises(InputError, match="tables"):
        symorb.export(symorb.Model([forces.ThirdBody()]).equations("cartesian"), tmp_path / "moon.c")


def test_the_numba_export_runs_as_its_header_shows_and_takes_other_tables(tmp_path):
    scenario = Scenario.from_file(CASES / "earth" / "lageos2.toml")
    (path,) = scenario.generate(tmp_path / "lageos", parts="equations")
    example = "\n".join(re.findall(r"^    (\S.*)$", path.read_text().split('"""')[1], re.MULTILINE))
    alone = f"import sys; sys.modules.update(symorb=None, sympy=None)\n{example}"
    assert example.count("lageos") == 3
    subprocess.run([sys.executable, "-c", alone], cwd=tmp_path, check=True)
    module, state = opened([path]), state_of(scenario.orbit)
    named = dict(zip(module.cartesian.inputs[1:], state, strict=True))
    found = module.cartesian(t=[0, 4e6], **named, **scenario.model.tables(scenario.orbit.epoch))
    expected = acceleration(scenario.model, state, "2016-03-13", 4e6)
    central = -scenario.model.body.mu_km3_s2 * state[0] / np.linalg.norm(state[:3]) ** 3
    assert found["dvx_dt"][1] - central == pytest.approx(np.ravel(expected)[0], rel=1e-10)


def test_generated_code_has_no_idle_copies_and_no_doubled_signs(tmp_path):
    paths = [*(ROOT / "generated").glob("*.py"), *Scenario.from_dict(OBLATE).generate(tmp_path / "a", language="c")]
    for path in paths:
        assert not re.search(r"\w+ = t[0-9]+;?$|[-+*] -", path.read_text(), re.MULTILINE), path


def test_compiled_serves_solve_ivp_and_numba():
    rates = symorb.compiled(model(forces.Zonal(j=[J2])).equations("cartesian"))
    state = np.array([RADIUS + 500, 0, 0, 0, 5.0, 5.5])
    assert rates.variables == ("x", "y", "z", "vx", "vy", "vz")
    flown = solve_ivp(rates, (0, 864), state, "DOP853", rtol=1e-12, atol=1e-12).y[:3, -1]
    start = symorb.Orbit.from_vectors(state[:3], state[3:])
    np.testing.assert_allclose(
        flown, symorb.propagate(start, model(forces.Zonal(j=[J2])), duration_days=0.01).final.r_km
    )
    assert numba.njit(lambda at: 2 * rates(0, at))(state).tolist() == (2 * rates(0, state)).tolist()
    assert rates(0, state, J2=0)[3] == pytest.approx(-MU / state[0] ** 2)
    decay = symorb.compiled({x: -y * x})
    assert solve_ivp(decay, (0, 1), [1], args=(2,), rtol=1e-8).y[0, -1] == pytest.approx(np.exp(-2), rel=1e-4)
    with pytest.raises(InputError, match="one array of x, then any of y"):
        decay(0, [1, 2])

import functools
import json
import random
from dataclasses import replace

import numpy as np
import pytest
import sympy
from support import MU, ROOT, cli, model, orbit

import symorb
from symorb import compare, forces, textbook
from symorb.symbols import a, e, i
from symorb.textbook.claims import Erratum, Identity
from symorb.textbook.verification import SECTIONS


@functools.cache
def claims(section):
    return list(section())


def section_id(section):
    return f"{section.__module__.rpartition('.')[2]}.{section.__name__}"


@pytest.mark.parametrize("section", SECTIONS, ids=section_id)
def test_the_book_holds_and_its_errata_do_not(section):
    verdicts = [claim.verdict() for claim in claims(section)]
    assert verdicts
    assert [verdict for verdict in verdicts if not verdict.holds] == []


@pytest.mark.parametrize("section", SECTIONS, ids=section_id)
def test_no_row_compares_a_number_with_itself(section):
    rows = [claim.corrected if isinstance(claim, Erratum) else claim for claim in claims(section)]
    for row in rows:
        # That cost is an integral along the solved transfer, which meets the closed form to the last bit.
        if not isinstance(row, Identity) and not row.label.endswith("the exact cost is the bound"):
            stated, computed = np.asarray(row.stated, float), np.asarray(row.computed, float)
            is_same = np.isclose(stated, computed, rtol=1e-14, atol=0) & (stated != 0)
            assert not is_same.any(), row.label


def mutants(formula):
    """With one term's sign flipped, or one exponent raised."""
    for number, part in enumerate(formula.args):
        if isinstance(formula, sympy.Integral) and number:
            break
        own = [-part] if formula.is_Add else [part + 1] if formula.is_Pow and number == 1 else []
        for changed in [*mutants(part), *own]:
            yield formula.func(*formula.args[:number], changed, *formula.args[number + 1 :])


@pytest.mark.parametrize("section", SECTIONS, ids=section_id)
def test_a_flipped_sign_or_a_wrong_exponent_is_caught_in_every_formula(section):
    draws, survivors = random.Random(5), []
    for claim in claims(section):
        claim = claim.corrected if isinstance(claim, Erratum) else claim
        if not isinstance(claim, Identity):
            wrong = replace(claim, stated=-np.asarray(claim.stated, float))
            survivors += [claim.label] * bool(wrong.verdict().holds and np.any(claim.stated))
            continue
        hand = sympy.sympify(claim.hand)
        inner = list(mutants(hand))
        for mutant in [-hand if hand != 0 else hand + 1, *draws.sample(inner, min(len(inner), 4))]:
            try:
                survives = replace(claim, hand=mutant).verdict().holds
            except symorb.InputError:  # it is no longer real anywhere
                survives = False
            survivors += [(claim.label, mutant)] * survives
    assert survivors == []


def test_a_wrong_formula_gets_its_difference_and_a_point():
    derived = model(forces.Zonal(j=[1e-3])).averaged()["Omega"]
    result = compare(derived * (1 - e**2), derived)
    assert not result
    assert compare(result.difference, -(e**2) * derived)
    point = {symbol: result.point[symbol.name] for symbol in derived.free_symbols}
    assert result.values == pytest.approx((float((derived * (1 - e**2)).subs(point)), float(derived.subs(point))))


def test_comparison_knows_roots_floats_and_small_terms():
    plain_a = sympy.Symbol("a")
    assert compare(plain_a**1.5 * sympy.sin(2 * i) / 2, sympy.sqrt(a**3) * sympy.sin(i) * sympy.cos(i)).proved
    assert not compare(1 + sympy.Rational(1, 10**20) * a, 1)
    assert not compare(sympy.sqrt(sympy.cos(i) ** 2), sympy.cos(i))
    assert str(compare(sympy.asin(e), sympy.atan2(e, sympy.sqrt(1 - e**2)))).startswith("equal numerically to 4")
    with pytest.raises(symorb.InputError, match="not a sympy expression"):
        compare("__import__('os')", a)


def test_checks_from_a_file(tmp_path):
    text = (ROOT / "examples" / "hand_derivation.toml").read_text()
    assert cli("verify", ROOT / "examples" / "hand_derivation.toml").stdout.count("proved identical") == 3
    more = """
[[check]]
of = "costates"
method = "coplanar"
variable = "p_q"
formula = "-3/4 * J2 * R**2 * sqrt(mu) * (5*cos(i)**2 - 1) / A**3.5 * p_k"

[[check]]
variable = "W"
elements = "latitude"
formula = "-1.5 * J2 * mu * R**2 / r**4 * sin(2*i) * sin(u)"
"""
    (tmp_path / "wrong.toml").write_text(text.replace("(R/p)**2", "(R/p)**3") + more)
    done = cli("verify", tmp_path / "wrong.toml", "--json")
    rows = json.loads(done.stdout)
    assert (done.returncode, [row["holds"] for row in rows]) == (1, [False, True, True, True, True])
    assert "the difference is" in rows[0]["finding"]
    assert set(rows[0]["point"]) == {"J2", "R", "a", "e", "i", "mu", "p"}


def test_design_formulas_against_published_values():
    assert textbook.sun_synchronous_inclination_deg(a_km=7178.137) == pytest.approx(98.603, abs=2e-3)
    assert textbook.node_drift_deg_day(a_km=6778.137, i_deg=51.6) == pytest.approx(-5.00, abs=0.01)
    changes = textbook.drag_per_revolution(
        a_km=6671 / 0.9, e=0.1, sigma_m2_kg=0.01, density_kg_m3=2e-11, scale_height_km=50
    )
    assert changes == pytest.approx({"p_km": -0.01422159783, "e": -2.051376863e-06}, rel=1e-9)
    with pytest.raises(symorb.SolverError, match="too slowly"):
        textbook.sun_synchronous_inclination_deg(a_km=20000)
    with pytest.raises(symorb.InputError, match="does not hold"):
        textbook.drag_per_revolution(
            a_km=7000, e=0, sigma_m2_kg=1, density_kg_m3=1, scale_height_km=50, method="large_e"
        )


def test_design_formulas_for_drag_against_a_flight():
    air = forces.Drag(atmosphere="exponential", density_kg_m3=1e-11, altitude_km=400, scale_height_km=1e6)
    lap_days = 2 * np.pi * np.sqrt(6778.137**3 / MU) / 86400
    final = symorb.propagate(
        orbit(6778.137, i_deg=90), model(air, mass_kg=110, drag_area_m2=1), duration_days=lap_days
    ).final
    given = {"r_km": 6778.137, "sigma_m2_kg": 0.01, "density_kg_m3": 1e-11}
    assert final.elements()["a_km"] - 6778.137 == pytest.approx(
        textbook.circular_drag_per_revolution(**given)["radius_km"], rel=3e-3
    )
    assert final.elements()["i_deg"] - 90 == pytest.approx(
        textbook.corotation_inclination_change_deg(**given, i_deg=90), rel=3e-3
    )

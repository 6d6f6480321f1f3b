"""Scenarios with answers from outside: heyoka in extended precision, laser ranging, independent solvers, re-entries."""

import functools
import json
import math
import tomllib

import pytest
from support import CASES

import symorb


@pytest.mark.parametrize("path", sorted(CASES.rglob("*.toml")), ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_case_holds(path):
    tables, answer = tomllib.loads(path.read_text()), json.loads(path.with_suffix(".json").read_text())
    job = getattr(
        symorb.Scenario.from_file(path), next(x for x in ("propagate", "lifetime", "transfer") if x in tables)
    )
    if "refused_with" in answer:
        with pytest.raises(symorb.SolverError, match=answer["refused_with"]):
            job()
        return
    summary = (result := job()).summary()
    json.dumps(summary, allow_nan=False)
    assert "r_km" in answer or answer["ranges"]
    if "r_km" in answer:
        assert math.dist(summary["r_km"], answer["r_km"]) * 1e3 <= answer["allowed_error_m"]
    for key, (low, high) in answer.get("ranges", {}).items():
        assert low <= functools.reduce(dict.__getitem__, key.split("."), summary) <= high, key
    if share := answer.get("flight_agrees_within"):
        flow_kg_s = tables["spacecraft"]["thrust_n"] / (tables["spacecraft"]["isp_s"] * 9.80665)
        assert math.isclose(result.flown["delta_v_km_s"], result.delta_v_km_s, rel_tol=share)
        assert result.burn_arcs()["duration_s"].sum() * flow_kg_s == pytest.approx(result.flown["propellant_kg"], 2e-3)

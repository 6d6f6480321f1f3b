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
    job = next(name for name in ("propagate", "lifetime", "transfer") if name in tomllib.loads(path.read_text()))
    summary = getattr(symorb.Scenario.from_file(path), job)().summary()
    json.dumps(summary, allow_nan=False)
    answer = json.loads(path.with_suffix(".json").read_text())
    assert "r_km" in answer or answer["ranges"]
    if "r_km" in answer:
        assert math.dist(summary["r_km"], answer["r_km"]) * 1e3 <= answer["allowed_error_m"]
    for key, (low, high) in answer.get("ranges", {}).items():
        assert low <= functools.reduce(dict.__getitem__, key.split("."), summary) <= high, key

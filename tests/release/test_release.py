"""What users wrote and stored with a release still works. That release made the folder's files: never edit them."""

import json
import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas
import pytest
from support import cli, state_of

import symorb

STORED = Path(__file__).with_name("7b2f2d2")
SUMMARIES = json.loads((STORED / "summaries.json").read_text())
# The two fit the air in different ways, and each lifetime is within about 1 % of the full equations'.
SHARES_OFF = {"r_km": 2e-3, "delta_v_km_s": 2e-3, "duration_days": 2e-3, "lifetime_days": 2e-2}


@pytest.fixture(autouse=True)
def among_its_files(tmp_path, monkeypatch):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def keys_of(value, path=""):
    """With the kind of what each holds."""
    if isinstance(value, dict):
        return {key for name, item in value.items() for key in keys_of(item, f"{path}.{name}")}
    if isinstance(value, list) and not path.endswith("notes"):
        return {key for item in value for key in keys_of(item, f"{path}[]")} | {(path, list)}
    return {(path, float if type(value) is int else type(value))}


@pytest.mark.parametrize("command", SUMMARIES)
def test_its_scenarios_give_its_json_keys_and_results(command):
    earlier, now = SUMMARIES[command], json.loads(cli(*shlex.split(command), "--json").stdout)
    assert keys_of(earlier) - keys_of(now) == set()
    for key in (key for key in SHARES_OFF if key in earlier):
        assert now[key] == pytest.approx(earlier[key], rel=SHARES_OFF[key], abs=1e-3)


@pytest.mark.parametrize("program", sorted((STORED / "programs").iterdir()), ids=lambda path: path.stem)
def test_the_programs_of_its_manual_run(program, capsys):
    runpy.run_path(str(program))
    assert capsys.readouterr().out


def arguments_of(lines):
    """Each name or command, with its arguments or flags."""
    found = {}
    for line in lines:
        name, rest = re.match(r"(\$ symorb \w+|[\w.]+)(.*)", line).groups()
        found[name] = re.findall(r"[\w-]+", re.sub(r"=(\([^)]*\)|[^,)]*)", "", rest))
    return found


def test_its_names_arguments_and_flags_are_all_there_in_order():
    earlier, now = (arguments_of((x / "public_api.txt").read_text().splitlines()) for x in (STORED, STORED.parents[1]))
    assert earlier == {name: [x for x in now[name] if x in arguments] for name, arguments in earlier.items()}


@pytest.mark.parametrize("name", ["custom_force", "iss"])
def test_a_module_that_it_generated_gives_the_same_rates(name):
    stored, scenario = json.loads(Path("rates.json").read_text()), symorb.Scenario.from_file(f"{name}.toml")
    rates = runpy.run_path(f"{name}.py")["cartesian"](**stored["point"], **scenario.model.tables(scenario.orbit.epoch))
    assert rates == pytest.approx(stored[name], rel=0, abs=2e-12)


def test_its_unfinished_sweep_resumes():
    _, *done = map(json.loads, Path("lifetimes.csv.partial").read_text().splitlines())
    symorb.sweep("lifetime_sweep.toml", out="lifetimes.csv")
    table = pandas.read_csv("lifetimes.csv")
    assert len(done) >= 5 and len(table) == 27 and table["lifetime_days"].notna().all()
    assert [table["lifetime_days"][number] for number, _ in done] == pytest.approx(
        [row["lifetime_days"] for _, row in done], rel=1e-14
    )


def test_its_orbit_files_open_and_its_columns_keep_their_places():
    table = pandas.read_csv("iss.csv")
    last = table[["x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s"]].to_numpy()[-1]
    final = symorb.Orbit.from_file("iss.opm")
    for orbit in (final, symorb.Orbit.from_file("iss.oem", epoch=final.epoch)):
        assert state_of(orbit) == pytest.approx(last, abs=1e-5)
    now = symorb.Scenario.from_file("iss.toml", {"propagate.duration_days": 0.02}).propagate().table()
    assert list(now)[: len(table.columns)] == list(table.columns)
    fitted = symorb.fit("iss.csv", symorb.Scenario.from_file("iss.toml").model, epoch=final.epoch - 0.02 * 86400)
    assert np.linalg.norm(fitted.orbit.r_km - last[:3]) < 1e-3

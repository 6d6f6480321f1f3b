"""Every code block of the manual runs, every output that it shows appears, and every link leads somewhere."""

import decimal
import json
import re
import runpy
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from support import ROOT, cli

import symorb

PAGES = [ROOT / "README.md", ROOT / "CREDITS.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES = [page for page in PAGES if page.name not in ("index.md", "credits.md")]  # those only lay out the site
NUMBER = re.compile(r"\d+(?:\.\d+)?(?:e[-+]?\d+)?")
EXAMPLES = sorted(path for path in (ROOT / "examples").glob("[a-z]*") if path.suffix in (".toml", ".py"))
COMPILERS = {"c": "cc", "fortran": "gfortran"}


@pytest.fixture(autouse=True)
def among_the_examples(tmp_path, monkeypatch):
    for folder in (tmp_path, tmp_path / "examples"):
        shutil.copytree(ROOT / "examples", folder, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)


def run_commands(block):
    for line in block.splitlines():
        if line != "python run.py test":  # that is this run
            program, *arguments = shlex.split(line.replace("python run.py", "symorb"))
            finished = cli(*arguments)
            assert (program, finished.returncode) == ("symorb", 0), finished.stderr
            assert finished.stdout
            print(finished.stdout)


def run_program(language, block):
    """It prints accelerations in a low orbit."""
    if compiler := shutil.which(COMPILERS[language]):
        (source := Path(re.search(r"main\.\w+", block)[0])).write_text(block)
        subprocess.run([compiler, source, "leo.c", "-lm", "-o", "main"], check=True)
        printed = subprocess.check_output(["./main"], text=True).split()
        assert printed and list(map(float, printed)) == pytest.approx([-0.0082] * len(printed), rel=0.03)


def assert_shown(block, printed):
    """Each line begins a printed one. A number may be off in its last digit, or in its sixth."""
    for line in block.splitlines():
        shown = NUMBER.findall(line)
        pattern = f"({NUMBER.pattern})".join(map(re.escape, NUMBER.split(line)))
        units = [10.0 ** decimal.Decimal(x).as_tuple().exponent if "." in x else 0 for x in shown]
        wanted = [pytest.approx(float(x), rel=1e-5, abs=1.1 * unit) for x, unit in zip(shown, units, strict=True)]
        assert wanted in [list(map(float, x.groups())) for x in re.finditer(f"^{pattern}", printed, re.M)], line


@pytest.mark.parametrize("page", [page for page in PAGES if "```" in page.read_text("utf-8")], ids=lambda p: p.stem)
def test_the_code_runs(page, capsys):
    names, producer = {}, None
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        if language == "python":
            exec(block, names)
        elif language == "sh":
            run_commands(block)
        elif language == "toml":
            path = Path(re.match(r"# (\S+)", block)[1])
            path.write_text(block, "utf-8")
            assert symorb.Scenario.from_file(path).model.forces
        elif language in COMPILERS:
            run_program(language, block)
        elif language != "matlab":
            assert language == "text"
            printed = capsys.readouterr().out
            assert_shown(block, printed)
            if producer == "python":  # a program rounds what it shows, so that must appear as it is
                assert [line for line in block.splitlines() if line not in printed] == []
        producer = language


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_runs_as_its_head_says(example, capsys):
    """Without the slow porkchop, and without drawing the jobs that the manual has too."""
    commands = re.findall(r"^#(?: Run:| {5}) (\S.*?)(?: {2,}\(.*)?$", example.read_text("utf-8"), re.M)
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    for command in (command for command in commands if "porkchop" not in command):
        if command.startswith("python"):
            runpy.run_path(example.name, run_name="__main__")
        else:
            is_drawn = " ".join(command.split()[:3]) in manual
            run_commands(re.sub(r" --plot \S+", "", command) if is_drawn else command)
    assert capsys.readouterr().out


def test_the_commands_for_the_textbook_run():
    commands = re.findall(r"^\|.*?`(symorb [^`]*)`", (ROOT / "docs" / "textbook.md").read_text("utf-8"), re.M)
    assert len(commands) > 10
    run_commands("\n".join(commands))


def run_notebook(name):
    """Its names, and the first character of each formula that it renders."""
    names, rendered = {}, []
    for cell in json.loads(Path(name).read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"][:-1]), names)
            value = eval(cell["source"][-1], names)
            rendered += [value._repr_latex_()[0]] if hasattr(value, "_repr_latex_") else []
    return names, rendered


def test_the_notebook_on_theory_ends_in_the_frozen_orbit():
    names, rendered = run_notebook("frozen_orbit.ipynb")
    assert rendered == ["$"] * 4
    assert [point["values"]["e"] for point in names["plane"].equilibria] == pytest.approx([1.043e-3], rel=1e-3)


def test_the_notebook_runs_and_its_formulas_render(capsys):
    names, rendered = run_notebook("potential_to_transfer.ipynb")
    assert rendered == ["$"] * 4
    assert "proved identical" in capsys.readouterr().out
    assert abs(names["result"].flown["miss"]["a_km"]) < 42


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_the_page_of_keys_is_current():
    tool = runpy.run_path(str(ROOT / "tools" / "write_scenario_keys.py"))
    assert tool["PAGE"].read_text("utf-8") == tool["page"](), "run python tools/write_scenario_keys.py"


def test_the_api_page_names_everything_public():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in (*symorb.__all__, *symorb.forces.__all__) if f"`{name}`" not in page] == []

"""The commands. Each imports what it needs when it runs, so that help is instant."""

import json
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import symorb
from symorb.cli import summaries
from symorb.cli.console import show
from symorb.errors import InputError, quoted

app = typer.Typer(
    help="Perturbed and low-thrust orbital motion, derived in sympy and compiled with numba.",
    epilog="Exit status: 0 done, 1 no solution or a failed check, 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

AnyInput = Annotated[
    Path, Argument(metavar="FILE", help="A TOML scenario, or a TLE, OMM, OPM or OEM.", show_default=False)
]
Json = Annotated[bool, Option("--json", help="Print the summary as JSON.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw the result as .png, .pdf or .svg.")]
Object = Annotated[str | None, Option("--object", metavar="NAME", help="The name or number to take from a catalogue.")]
Mass = Annotated[float | None, Option(help="The mass of the spacecraft.")]
Area = Annotated[float | None, Option(help="Its mean cross-section for drag.")]
Cd = Annotated[float | None, Option(help="Its drag coefficient; 2.2 unless the file says otherwise.")]
Set = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a key, as in orbit.a_km=7000. Repeatable.")
]


def _print_version(is_asked: bool) -> None:
    if is_asked:
        show(f"symorb {symorb.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def split_assignment(assignment: str) -> tuple[str, str]:
    key, equals, value = assignment.partition("=")
    if not equals:
        raise InputError(f"{quoted(assignment)} has no '='; write KEY=VALUE, as in orbit.a_km=7000")
    return key.strip(), value.strip()


def as_value(text: str) -> Any:
    """As TOML reads it, or else the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        try:
            return float(text)
        except ValueError:
            return text


def read_scenario(path: Path, assignments: list[str] | None, options: dict[str, Any]) -> Any:
    changes = {key: as_value(value) for key, value in map(split_assignment, assignments or [])}
    return symorb.Scenario.from_file(
        path, changes | {key: value for key, value in options.items() if value is not None}
    )


def spacecraft_options(
    name: str | None, mass_kg: float | None, area_m2: float | None, cd: float | None
) -> dict[str, Any]:
    return {
        "orbit.object": name,
        "spacecraft.mass_kg": mass_kg,
        "spacecraft.drag_area_m2": area_m2,
        "spacecraft.cd": cd,
    }


def check_outputs(kind: Any, source: Path, out: Path | None, plot: Path | None) -> None:
    from symorb.io.plots import SUFFIXES
    from symorb.jobs.results import output_path

    for path, suffixes in ((out, kind._suffixes), (plot, SUFFIXES)):
        if path and output_path(path, suffixes).resolve() == source.resolve():
            raise InputError(f"{path} is the input file, which would be lost; choose another name")


def deliver(result: Any, rows: Any, as_json: bool, out: Path | None, plot: Path | None) -> None:
    summary = result.summary()
    show(json.dumps(summary, indent=2) if as_json else summaries.laid_out(summary, rows(summary)))
    if out:
        result.write(out)
    if plot:
        result.plot(plot)


@app.command()
def propagate(
    file: AnyInput,
    days: Annotated[float | None, Option(help="How long; negative for the past. It overrides the scenario.")] = None,
    averaged: Annotated[bool, Option("--averaged", help="Propagate mean elements, in steps of days.")] = False,
    as_json: Json = False,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write .csv, .oem or .oem.xml; or the final state as .opm or .opm.xml."),
    ] = None,
    step_s: Annotated[float | None, Option(help="Seconds between the rows of --out.")] = None,
    plot: Plot = None,
    name: Object = None,
    mass_kg: Mass = None,
    area_m2: Area = None,
    cd: Cd = None,
    assignments: Set = None,
) -> None:
    """Propagate an orbit. An orbit file with no scenario gets sensible forces, and needs --days."""
    check_outputs(symorb.Trajectory, file, out, plot)
    options = {
        "propagate.duration_days": days,
        "propagate.averaged": averaged or None,
        "propagate.output_step_s": step_s,
    }
    scenario = read_scenario(file, assignments, options | spacecraft_options(name, mass_kg, area_m2, cd))
    deliver(scenario.propagate(), summaries.propagate, as_json, out, plot)


@app.command()
def generate(
    scenario: Annotated[Path | None, Argument(help="Write this scenario's model instead of the built-in ones.")] = None,
    folder: Annotated[Path, Argument(help="Where to write a scenario's module.")] = Path(),
    check: Annotated[bool, Option("--check", help="Write nothing; exit with 1 if anything is stale.")] = False,
) -> None:
    """Derive the built-in models again and rewrite generated/, or write one scenario's module."""
    from symorb.jobs import generate as generating

    if scenario is None:
        stale = generating.regenerate(check)
    else:
        loaded = symorb.Scenario.from_file(scenario)
        path, is_stale = generating.write_model(loaded.model._setup(loaded.orbit.epoch), scenario.stem, folder, check)
        stale = [str(path)] * is_stale
    show("\n".join(f"{'stale' if check else 'wrote'} {name}" for name in stale) or "Everything is up to date.")
    if stale and check:
        show("Run the same command without --check.")
        raise typer.Exit(1)

"""The application. Each command imports what it needs when it runs, so that help is instant."""

from typing import Annotated

import typer

import symorb
from symorb.cli import derivations, housekeeping, jobs
from symorb.cli.console import show

app = typer.Typer(
    help=(
        "Perturbed and low-thrust orbital motion, "
        "derived in sympy and compiled to machine code.\n\nStart with: symorb examples FOLDER"
    ),
    epilog="Exit status: 0 done, 1 no solution or a failed check, 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
for _command in (
    *(jobs.propagate, jobs.lifetime, jobs.fit, jobs.transfer, jobs.sweep),
    *(derivations.derive, derivations.generate, derivations.verify),
    *(housekeeping.examples, housekeeping.cache, housekeeping.schema),
):
    app.command()(_command)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        show(f"symorb {symorb.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass

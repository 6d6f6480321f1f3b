"""The command line. Exit status: 0 done, 1 no solution or a failed check, 2 bad input, 130 interrupted."""

import gc
import os
import sys
from collections.abc import Sequence

from symorb.base.errors import InputError, SymorbError
from symorb.cli.console import attended, keep_output_clean, printable


def main(arguments: Sequence[str] | None = None) -> None:
    gc.set_threshold(200_000)  # sympy and numba make many objects and free few; collecting them doubles the start-up
    if arguments is None:  # the process is ours
        keep_output_clean()
    try:
        from symorb.cli.commands import app

        with attended():
            app(arguments, prog_name="symorb")
    except SymorbError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    finally:
        gc.freeze()  # or the interpreter walks them all once more as it exits

"""Set symorb up in a virtual environment, if it is not yet, and run it or its tests. Needs only Python.

python run.py propagate examples/iss.toml     any symorb command
python run.py test                            the tests; more arguments go to pytest
python run.py docs                            the manual, as a site in build/site

The environment is .venv beside this file, or the folder that SYMORB_VENV names.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent


def run_with_progress(install: list[str | Path]) -> None:
    """pip says nothing for most of a minute while it unpacks, so show its last step and the time."""
    is_terminal, began = sys.stderr.isatty(), time.monotonic()
    with tempfile.TemporaryDirectory() as folder, (log := Path(folder) / "pip.log").open("wb") as output:
        process = subprocess.Popen(install, stdout=output, stderr=output, env=os.environ | {"PYTHONUNBUFFERED": "1"})
        while process.poll() is None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0.5 if is_terminal else 5)
            steps = re.findall(r"^(Collecting [\w.-]+|Building|Installing)", log.read_text("utf-8", "replace"), re.M)
            line = f"  {time.monotonic() - began:3.0f} s  {steps[-1] if steps else 'Starting'}"
            print(
                f"\r{line:<60}" if is_terminal else line, end="" if is_terminal else "\n", file=sys.stderr, flush=True
            )
        print("\n" * is_terminal, end="", file=sys.stderr)
        if process.returncode:
            sys.exit(f"{log.read_text('utf-8', 'replace')}\nerror: the installation failed; pip's message is above")


def python_with(extras: str) -> Path:
    folder = Path(os.environ.get("SYMORB_VENV") or ROOT / ".venv")
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp = folder / f"installed{extras}-{hashlib.sha256((ROOT / 'pyproject.toml').read_bytes()).hexdigest()[:12]}"
    if not stamp.exists():
        print(f"Installing symorb{extras} into {folder}", file=sys.stderr, flush=True)
        if not python.exists():
            venv.create(folder, with_pip=True)
        # A newest release with no wheel would need a C++ toolchain.
        install = [python, "-m", "pip", "install", "--prefer-binary", "--editable", f"{ROOT}{extras}"]
        run_with_progress(install)
        stamp.touch()
    return python


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 - this script is what an older Python meets first
        sys.exit("error: symorb needs Python 3.11 or newer")
    if arguments[:1] == ["test"]:
        return subprocess.call(
            [python_with("[test]"), "-m", "pytest", "-n", "auto", "--maxprocesses=4", *arguments[1:]], cwd=ROOT
        )
    if arguments == ["docs"]:  # strictly: a warning is an error
        return subprocess.call([python_with("[docs]"), "-m", "sphinx", "-qEW", ROOT / "docs", ROOT / "build" / "site"])
    return subprocess.call([python_with(""), "-m", "symorb", *arguments])


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)

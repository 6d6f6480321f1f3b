"""Set symorb up in a virtual environment, if it is not yet, and run it or its tests. Needs only Python.

python run.py propagate examples/iss.toml     any symorb command
python run.py test                            the tests; more arguments go to pytest

The environment is .venv beside this file, or the folder that SYMORB_VENV names.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent


def python_with(extras: str) -> Path:
    folder = Path(os.environ.get("SYMORB_VENV") or ROOT / ".venv")
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp = folder / f"installed{extras}-{hashlib.sha256((ROOT / 'pyproject.toml').read_bytes()).hexdigest()[:12]}"
    if not stamp.exists():
        print(f"Installing symorb{extras} into {folder}", file=sys.stderr, flush=True)
        if not python.exists():
            venv.create(folder, with_pip=True)
        # A newest release with no wheel would need a C++ toolchain.
        install = [python, "-m", "pip", "install", "--quiet", "--prefer-binary", "--editable", f"{ROOT}{extras}"]
        if subprocess.call(install, stdout=sys.stderr):
            sys.exit("error: the installation failed; pip's message is above")
        stamp.touch()
    return python


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 - this script is what an older Python meets first
        sys.exit("error: symorb needs Python 3.11 or newer")
    if arguments[:1] == ["test"]:
        return subprocess.call(
            [python_with("[test]"), "-m", "pytest", "-n", "auto", "--maxprocesses=4", *arguments[1:]], cwd=ROOT
        )
    return subprocess.call([python_with(""), "-m", "symorb", *arguments])


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)

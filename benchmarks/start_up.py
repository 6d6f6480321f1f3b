"""What a person at the terminal waits for, from an empty cache."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from common import ROOT, table

EXAMPLES = ROOT / "examples"
COMMANDS = [
    ("the first propagation", ["propagate", EXAMPLES / "iss.toml"]),
    ("the same again", ["propagate", EXAMPLES / "iss.toml"]),
    ("a force never seen before", ["propagate", EXAMPLES / "custom_force.toml"]),
    ("the first lifetime", ["lifetime", EXAMPLES / "cubesat_lifetime.toml"]),
    ("the first optimal transfer", ["transfer", EXAMPLES / "gto_to_geo.toml"]),
    ("the first `symorb verify`", ["verify"]),
    ("`symorb generate --check`", ["generate", "--check"]),
]


def waits(cache: str) -> Iterator[list[object]]:
    for label, arguments in COMMANDS:
        command, began = [sys.executable, "-m", "symorb", *arguments], time.perf_counter()
        subprocess.run(command, env=os.environ | {"SYMORB_CACHE_DIR": cache}, capture_output=True, check=True)
        yield [label, time.perf_counter() - began]


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        table("Commands, in this order", ["Command", "Seconds"], waits(cache))

"""Print the lowest declared version of every dependency, as constraints for pip.

python tools/lowest_versions.py > lowest.txt
PIP_CONSTRAINT=lowest.txt SYMORB_VENV=.venv-lowest python run.py test
"""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in (*project["dependencies"], *project["optional-dependencies"]["test"]):
    print("==".join(re.split(r">=|[,;]", requirement)[:2]))

"""Write docs/scenario.md from the schema, so that each key is described once: python tools/write_scenario_keys.py"""

import json
from pathlib import Path
from typing import Any

from symorb.model.lookup import LookupTable
from symorb.scenario.schema import json_schema

PAGE = Path(__file__).parents[1] / "docs" / "scenario.md"
HEAD = """# Scenario keys

<!-- Written by tools/write_scenario_keys.py from the classes' docstrings. -->

A scenario is a TOML file. Unknown keys are errors, and paths count from its folder. `--set KEY=VALUE` changes a key
for one run. `symorb schema` prints this page as a JSON Schema, for editors.
"""


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


def _section(title: str, definition: dict[str, Any]) -> str:
    lines = [f"\n## `{title}`\n", _cell(definition["description"]), "", "| Key | Default | Meaning |", "|---|---|---|"]
    for key, about in definition["properties"].items():
        if "const" in about:
            continue
        default = about.get("default")
        shown = "" if default in (None, []) else f"`{json.dumps(default)}`"
        choices = ", ".join(
            f"`{choice}`"
            for part in about.get("anyOf", [about])
            for choice in part.get("items", part).get("enum", ())
            if isinstance(choice, str)
        )
        meaning = _cell(about["description"]) + (f" One of {choices}." if choices else "")
        lines.append(f"| `{key}` | {'required' if key in definition.get('required', ()) else shown} | {meaning} |")
    return "\n".join(lines) + "\n"


def page() -> str:
    schema = json_schema()
    sections = {}
    for name, table in schema["properties"].items():
        item = table.get("items", table)
        for choice in item.get("oneOf", [item]):
            definition = schema["$defs"][choice["$ref"].rpartition("/")[2]]
            kind = f' type = "{definition["properties"]["type"]["const"]}"' if "oneOf" in item else ""
            sections[f"[[{name}]]{kind}" if "items" in table else f"[{name}]"] = definition
        if name == "transfer":
            sections["[transfer.target]"] = schema["$defs"]["Target"]
    sections["tables"] = LookupTable.model_json_schema()
    return HEAD + "".join(_section(*pair) for pair in sections.items())


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")

"""A JSON Schema of scenario files, for editors."""

from typing import Any

from pydantic.json_schema import models_json_schema

from symorb import forces
from symorb.events import Event
from symorb.jobs.checks import Check
from symorb.scenario import SINGLE
from symorb.settings import Settings


def json_schema() -> dict[str, Any]:
    kinds: list[type[Settings]] = [*SINGLE.values(), *forces.BY_TYPE.values(), Event, Check]
    definitions = models_json_schema([(kind, "validation") for kind in kinds])[1]["$defs"]

    def reference(kind: type) -> dict[str, str]:
        return {"$ref": f"#/$defs/{kind.__name__}"}

    for name, kind in forces.BY_TYPE.items():
        definition = definitions[kind.__name__]
        definition["properties"] = {"type": {"const": name}, **definition["properties"]}
        definition["required"] = ["type", *definition.get("required", [])]
    shadow = definitions["TransferTable"]["properties"]["shadow"]
    shadow["enum"], shadow["type"] = [*shadow["enum"], True, False], ["string", "boolean"]
    items = {
        "force": {"oneOf": [reference(kind) for kind in forces.BY_TYPE.values()]},
        "event": reference(Event),
        "check": reference(Check),
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "symorb scenario",
        "type": "object",
        "properties": {name: reference(kind) for name, kind in SINGLE.items()}
        | {name: {"type": "array", "items": item} for name, item in items.items()},
        "additionalProperties": False,
        "$defs": definitions,
    }

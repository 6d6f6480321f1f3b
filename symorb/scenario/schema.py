"""A JSON Schema of scenario files, for editors."""

from typing import Any

from pydantic.json_schema import models_json_schema

from symorb import forces
from symorb.base.settings import Settings
from symorb.jobs.derive.checks import Check
from symorb.model.events import Event
from symorb.model.force import type_name
from symorb.model.manoeuvres import Manoeuvre
from symorb.scenario.checked import SINGLE


def json_schema() -> dict[str, Any]:
    kinds: list[type[Settings]] = [*SINGLE.values(), *forces.BUILT_IN, Event, Manoeuvre, Check]
    definitions = models_json_schema([(kind, "validation") for kind in kinds])[1]["$defs"]

    def reference(kind: type) -> dict[str, str]:
        return {"$ref": f"#/$defs/{kind.__name__}"}

    for kind in forces.BUILT_IN:
        definition = definitions[kind.__name__]
        definition["properties"] = {"type": {"const": type_name(kind)}, **definition["properties"]}
        definition["required"] = ["type", *definition.get("required", [])]
    shadow = definitions["TransferTable"]["properties"]["shadow"]
    shadow["enum"], shadow["type"] = [*shadow["enum"], True, False], ["string", "boolean"]
    items = {
        "force": {"oneOf": [reference(kind) for kind in forces.BUILT_IN]},
        "event": reference(Event),
        "manoeuvre": reference(Manoeuvre),
        "check": reference(Check),
    }
    return {
        "$schema": "https://json-schema.org/raw/2020-12/schema",
        "title": "symorb scenario",
        "type": "object",
        "properties": {name: reference(kind) for name, kind in SINGLE.items()}
        | {name: {"type": "array", "items": item} for name, item in items.items()},
        "additionalProperties": False,
        "$defs": definitions,
    }

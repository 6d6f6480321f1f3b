"""Lay out printed routines as the text of a module."""

import re
from collections.abc import Iterable, Mapping
from importlib import resources
from typing import Any

import jinja2
from sympy import Symbol

from symorb.codegen.printer import ELEMENTARY, identifier, listing
from symorb.symbolic.calculation import Module
from symorb.symbolic.symbols import UNITS


def _described(symbols: Iterable[Symbol]) -> str:
    return (
        ", ".join(identifier(s.name) + (f" [{UNITS[s.name]}]" if UNITS.get(s.name) else "") for s in symbols) or "none"
    )


def render(module: Module, source: str, values: Mapping[str, float] | None = None) -> str:
    """`source` names the function that derived the module. `values` are stored for those who use it on its own."""
    kernels: list[dict[str, Any]] = []
    for routine in module.routines:
        body = listing(routine)
        kernels.append(
            {
                "name": routine.name,
                "summary": routine.summary,
                "inputs": tuple(symbol.name for symbol in routine.inputs),
                "parameters": tuple(symbol.name for symbol in body.parameters),
                "outputs": tuple(routine.outputs),
                "described_inputs": _described(routine.inputs),
                "described_parameters": _described(body.parameters),
                "described_outputs": ", ".join(map(identifier, routine.outputs)),
                "fields": tuple(body.fields),
                "body": body,
            }
        )
    code = "\n".join(line.partition("#")[0] for k in kernels for line in k["body"].before_loop + k["body"].in_loop)
    called = set(re.findall(r"\b(\w+)[(.]", code))
    environment = jinja2.Environment(
        undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True
    )
    environment.filters["literal"] = ascii
    template = environment.from_string(
        resources.files("symorb.templates").joinpath("module.py.jinja").read_text("utf-8")
    )
    used = {name for k in kernels for name in k["parameters"]}
    return template.render(
        summary=module.summary,
        source=source,
        units=module.units,
        kernels=kernels,
        uses_math="math" in called,
        elementary=[name for name in ELEMENTARY if name in called],
        from_kernel=["kernel", *called & {"look_up"}],
        from_lanes=["NODES", "WIDTH", *sorted(called & {"load", "spread", "store"})],
        values={name: float(value) for name, value in (values or {}).items() if name in used},
    )

"""Programs rely on every line of public_api.txt. A release may add to it, but never change or remove."""

import dataclasses
import inspect
from pathlib import Path
from types import ModuleType

import pydantic
import typer

import symorb
from symorb.cli.commands import app

PINNED = Path(__file__).with_name("public_api.txt")
MADE_BY_USERS = {"Model", "System", "ElementSet", "Angle", "Bang", "Direction", "Stationary"}


def arguments(function):
    signature = inspect.signature(function)
    plain = [
        item.replace(annotation=item.empty, default=... if " " in repr(item.default) else item.default)
        if item.default is not item.empty
        else item.replace(annotation=item.empty)
        for item in signature.parameters.values()
    ]
    return str(signature.replace(parameters=plain, return_annotation=signature.empty)).replace("Ellipsis", "...")


def lines_of(name, item):
    if isinstance(item, ModuleType):
        return [line for part in item.__all__ for line in lines_of(f"{name}.{part}", getattr(item, part))]
    if not inspect.isclass(item):
        return [name + arguments(item) if inspect.isroutine(item) else name]
    if issubclass(item, pydantic.BaseModel):
        return [f"{name}({', '.join(item.model_fields)})"]
    members = {key for kind in item.__mro__ if kind.__module__.startswith("symorb") for key in vars(kind)}
    members |= {field.name for field in dataclasses.fields(item)} if dataclasses.is_dataclass(item) else set()
    public = sorted(key for key in members if not key.startswith("_"))
    methods = {key: getattr(item, key, None) for key in public}
    return [
        name + arguments(item) if item.__name__ in MADE_BY_USERS else name,
        *(
            f"{name}.{key}{arguments(value) if inspect.isfunction(value) or inspect.ismethod(value) else ''}"
            for key, value in methods.items()
        ),
    ]


def current():
    commands = typer.main.get_command(app).commands
    flags = [
        " ".join(["$ symorb", name, *(option for item in command.params for option in item.opts)])
        for name, command in commands.items()
    ]
    return [*lines_of("symorb", symorb), *flags]


def test_the_public_names_arguments_and_flags_are_those_promised():
    assert current() == PINNED.read_text().splitlines()

"""The public surface as it stands, to compare with that of the releases."""

import inspect
import json
from pathlib import Path
from typing import get_args

import typer
from pydantic import BaseModel

import bayeswork
from bayeswork import cli
from bayeswork.budgets.schedule import Schedule
from bayeswork.families.registry import FAMILIES

RELEASED = json.loads((Path(__file__).parent / "released.json").read_text())


def _call(name, function):
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
    ]
    return f"{name}{inspect.Signature(bare)}"


def python():
    for name in bayeswork.__all__:
        thing = getattr(bayeswork, name)
        yield name if inspect.isclass(thing) else _call(name, thing)
        members = vars(thing) | getattr(thing, "__dataclass_fields__", {})
        for key in sorted(members) if inspect.isclass(thing) else ():
            if not key.startswith("_"):
                member, label = members[key], f"{name}.{key}"
                yield _call(label, member) if inspect.isfunction(member) else label


def commands():
    for name, command in typer.main.get_command(cli.app).commands.items():
        flags = [flag for option in command.params for flag in option.opts if flag[0] == "-"]
        yield " ".join([name, *flags])


def _sections(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _sections(inner)


def keys(section, path):
    yield f"{path}: {' '.join(section.model_fields)}"
    for name, field in section.model_fields.items():
        for inner in dict.fromkeys(_sections(field.annotation)):
            yield from keys(inner, f"{path}.{name}")


def inputs():
    specs = {name: family.spec for name, family in FAMILIES.items()} | {"tax file": Schedule}
    found = [line for name, spec in specs.items() for line in keys(spec, name)]
    return {"python": list(python()), "commands": list(commands()), "keys": found}


def outputs(fit):
    columns = {name: " ".join(table) for name, table in fit.tables.items()}
    outcomes = dict.fromkeys(fit.effects["outcome"].str.replace(r"\[.*", "[]", regex=True))
    return columns | {"outcomes": " ".join(outcomes)}

"""What a program can call: public names, their signatures, and the commands with their flags.

`python -m tests.interface.released.surface > FILE` freezes the surface of a release.
"""

import dataclasses
import inspect
import json
from importlib import import_module

import typer
from pydantic import BaseModel

import perishlot
from perishlot._cli.app import app
from perishlot._cli.main import load_commands
from perishlot.formulations.registry import BUNDLED_MODELS, formulation_named
from perishlot.solvers.registry import methods_for

REQUIRED = "required"


def surface():
    """Each entry maps the parts of one public thing to a description of how they are passed."""
    return {**dict(_python()), **dict(_commands()), **dict(_names())}


def _python():
    folders = [f"perishlot.formulations.{name.replace('-', '_')}" for name in BUNDLED_MODELS]
    for module in map(import_module, ["perishlot", *folders]):
        yield module.__name__, dict.fromkeys(module.__all__, "")
        for name in module.__all__:
            subject = getattr(module, name)
            if inspect.isfunction(subject):
                yield f"{module.__name__}.{name}()", _parameters(subject)
            elif inspect.isclass(subject):
                yield from _class(f"{module.__name__}.{name}", subject)


def _class(name, kind):
    ours = [each for each in kind.__mro__ if each.__module__.startswith("perishlot")]
    members = {key for each in ours for key in vars(each) if not key.startswith("_")}
    if dataclasses.is_dataclass(kind):
        members |= {field.name for field in dataclasses.fields(kind)}
    if issubclass(kind, BaseModel):
        members -= set(dir(BaseModel))
        fields = kind.model_fields.items()
        yield f"{name}()", {key: REQUIRED if it.is_required() else "" for key, it in fields}
    elif not issubclass(kind, Exception):
        yield f"{name}()", _parameters(kind)
    yield name, dict.fromkeys(sorted(members), "")
    for member in sorted(members):
        if inspect.isfunction(it := getattr(kind, member, None)) or inspect.ismethod(it):
            yield f"{name}.{member}()", _parameters(it)


def _parameters(function):
    def passed(place, each):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            return "any"
        default = REQUIRED if each.default is each.empty else repr(each.default)
        return default if each.kind is each.KEYWORD_ONLY else f"place {place}, {default}"

    parameters = inspect.signature(function).parameters.values()
    return {each.name: passed(place, each) for place, each in enumerate(parameters)}


def _commands():
    def flags(command):
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            default = REQUIRED if each.required else repr(each.default)
            if each in arguments:
                yield f"argument {arguments.index(each)}", default
            else:
                takes = "flag" if each.is_flag else "values" if each.multiple else "value"
                yield from ((it, f"{takes}, {default}") for it in each.opts + each.secondary_opts)

    load_commands()
    group = typer.main.get_command(app)
    yield "$ perishlot", dict(flags(group))
    for name, command in group.commands.items():
        yield f"$ perishlot {name}", dict(flags(command))


def _names():
    yield "examples", dict.fromkeys(perishlot.example_names(), "")
    for model in BUNDLED_MODELS:
        kinds = ("backend", "exact", "heuristic")
        yield f"methods of {model}", {m.name: "" for k in kinds for m in methods_for(model, k)}
        quantities = formulation_named(model).instance.quantities
        yield f"quantities of {model}", {each.name: each.kind for each in quantities}


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(parts)}" for name, parts in surface().items())
    print("{\n" + ",\n".join(lines) + "\n}")

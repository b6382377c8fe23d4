"""Write the reference of commands and of configuration keys from the code: `make reference`."""

import ast
import inspect
import json
import re
import textwrap
from collections.abc import Iterator
from datetime import time
from enum import Enum, EnumType
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import typer
from pydantic.fields import FieldInfo

from arraystation.cli.main import COMMANDS, application
from concentrator.settings import ConcentratorSettings
from drivers.settings import DRIVER_KEYS, DigitizerSettings
from ndc.settings import NdcSettings
from station.runtime.settings import Settings

_GENERATED = "<!-- Generated from the code by `make reference`. Edit the code, not this page. -->"

_ABOUT_COMMANDS = """\
This page lists every command with its arguments and options, as `--help` does.

`--json` prints one JSON object and nothing else, and progress and logs go to standard error. Times
are ISO 8601 in UTC, channel ids are `NET.STA.LOC.CHA`, and azimuths are degrees clockwise from
north.

| Exit status | Meaning |
|---|---|
| 0 | All is well. |
| 1 | A fault was found in the data or the station. The result is still printed. |
| 2 | The input or the usage is wrong. A message says what to change. |

The two services, `concentrator` and `ndc`, log to standard error and stop on SIGINT or SIGTERM.
They keep trying a missing device, a busy port or a dead link while the rest goes on. A problem that
repeats is logged ever more rarely, and is always counted."""

_ABOUT_KEYS = """\
This page lists every key of the two configuration files. Each service reads one TOML file at its
start, and `arraystation init` writes both files with comments.

A key that is not listed here is an error. Paths count from the file's folder. An address is
`"HOST:PORT"`, a size has a unit (`"500 MB"`, `"4 GiB"`), and a name in CD-1.1 has 1 to 8 letters or
digits. A table with double brackets may be repeated.

`arraystation preflight CONFIG` checks a file against its host. `arraystation reload CONFIG`, or
SIGHUP, lets a running concentrator take up new keys for signing, and changes to `[[digitizer]]`,
`[channels]`, `[[input]]`, `[[calibration]]` and `health_channels`. If any other setting has
changed, or the file is wrong, it changes nothing and says so. A running NDC takes up
[most of its file](../ndc/setup.md#change-the-configuration) in the same way."""

_LIMITS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


def pages() -> dict[Path, str]:
    """Return the text of each generated page."""
    overview = [[f"[`{name}`](#{name})", summary] for name, summary in COMMANDS.items()]
    commands = ["# Commands", _GENERATED, _ABOUT_COMMANDS, _table(["Command", "Job"], overview)]
    for name in COMMANDS:
        group: Any = typer.main.get_group(application(name))
        commands += _command(name, group.commands[name])
    keys = ["# Configuration", _GENERATED, _ABOUT_KEYS]
    keys += _section("## A concentrator's file", "", ConcentratorSettings)
    keys += _section("## An NDC's file", "", NdcSettings)
    folder = Path(__file__).with_name("reference")
    parts = {"commands.md": commands, "configuration.md": keys}
    return {folder / name: "\n\n".join(each) + "\n" for name, each in parts.items()}


def _table(headings: list[str], rows: list[list[str]]) -> str:
    cells = [[" ".join(cell.split()).replace("|", r"\|") for cell in row] for row in rows]
    lines = (f"| {' | '.join(row)} |" for row in [headings, ["---"] * len(headings), *cells])
    return "\n".join(lines)


def _command(name: str, command: Any) -> Iterator[str]:
    yield f"## {name}"
    yield inspect.cleandoc(command.help)
    if members := getattr(command, "commands", None):
        for word, member in members.items():
            yield from _command(f"{name} {word}", member)
        return
    needed = (_spelling(each) for each in command.params if each.required or _is_argument(each))
    yield f"```sh\narraystation {' '.join([name, *needed])} [OPTIONS]\n```"
    rows = [[f"`{_spelling(p)}`", _option_default(p), _help(command, p)] for p in command.params]
    yield _table(["Argument", "Default", "Meaning"], rows)


def _is_argument(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "argument")


def _spelling(parameter: Any) -> str:
    if _is_argument(parameter):
        return str(parameter.metavar or parameter.name.upper() + "..." * (parameter.nargs < 0))
    flag = max(parameter.opts, key=len)
    return flag if parameter.is_flag else f"{flag} {parameter.metavar or flag[2:].upper()}"


def _option_default(parameter: Any) -> str:
    value = parameter.default
    if parameter.required or value is None or value is False or value == "":
        return "required" if parameter.required else ""
    values = value if isinstance(value, tuple) else [value]
    return f"`{' '.join(str(v.value if isinstance(v, Enum) else v) for v in values)}`"


def _help(command: Any, parameter: Any) -> str:
    if not parameter.help:
        raise ValueError(f"{command.name}: {parameter.name} has no help")
    kinds = _kinds(inspect.signature(command.callback).parameters[parameter.name].annotation)
    choices = [each.value for kind in kinds if isinstance(kind, EnumType) for each in kind]
    words = [parameter.help, _choices(choices)]
    words += [f"The short form is `{each}`." for each in parameter.opts if re.match(r"-\w$", each)]
    return " ".join(words)


def _choices(values: Any) -> str:
    return f"The choices are {', '.join(f'`{each}`' for each in values)}." if values else ""


def _section(heading: str, prefix: str, model: type[Settings]) -> Iterator[str]:
    rows, nested = [], []
    for name, field in model.model_fields.items():
        key, meaning = field.alias or name, _meaning(model, name)
        kinds = list(_kinds(field.annotation))
        if table := next(
            (k for k in kinds if inspect.isclass(k) and issubclass(k, Settings)), None
        ):
            origin = get_origin(field.annotation)
            path = prefix + key + '."NET.STA.LOC.CHA"' * (origin is dict)
            key = f"[[{path}]]" if origin is list else f"[{path}]"
            nested += _section(f"### `{key}`", f"{path}.", table)
        choices = [v for kind in kinds if get_origin(kind) is Literal for v in get_args(kind)]
        words = [meaning, _choices(choices), _limits([*field.metadata, *kinds])]
        default = "" if table and not field.is_required() else _key_default(field)
        rows.append([f"`{key}`", default, " ".join(words)])
    yield from (heading, inspect.cleandoc(model.__doc__ or ""))
    yield _table(["Key", "Default", "Meaning"], rows)
    if model is DigitizerSettings:
        rows = [
            [f"`{name}`", f"`{keys.line}`", ", ".join(f"`{each}`" for each in sorted(keys.options))]
            for name, keys in DRIVER_KEYS.items()
        ]
        yield "Every digitizer may have the first five keys. The rest depend on its driver."
        yield _table(["Driver", "Needs", "May have"], rows)
    yield from nested


def _kinds(annotation: Any) -> Iterator[Any]:
    """Yield an annotation's types and constraints, but not those of a tuple's members."""
    yield annotation
    inner = annotation.metadata if isinstance(annotation, FieldInfo) else get_args(annotation)
    for each in () if get_origin(annotation) is tuple else inner:
        yield from _kinds(each)


def _limits(constraints: list[Any]) -> str:
    words = [
        f"{word} {limit:,.10g}"
        for each in constraints
        for name, word in _LIMITS.items()
        if (limit := getattr(each, name, None)) is not None and abs(limit) < 1e20
    ]
    return f"The value must be {' and '.join(words)}." if words else ""


def _key_default(field: FieldInfo) -> str:
    value = field.default
    if field.is_required() or value is None:
        return "required" if field.is_required() else ""
    if isinstance(value, int) and value >= 10**9:
        value = f"{value / 10**9:g} GB"
    elif isinstance(value, time):
        value = f"{value:%H:%M}"
    return f"`{json.dumps(value, default=str)}`"


def _meaning(model: type[Settings], name: str) -> str:
    """Find the docstring that follows a key, in its class or in one that it inherits from."""
    for owner in (each for each in model.__mro__ if issubclass(each, Settings)):
        definition: Any = ast.parse(textwrap.dedent(inspect.getsource(owner))).body[0]
        for first, second in pairwise(definition.body):
            match first, second:
                case ast.AnnAssign(ast.Name(key)), ast.Expr(ast.Constant(str(text))) if key == name:
                    return text
    raise ValueError(f"{model.__name__}.{name} has no docstring")


if __name__ == "__main__":
    for path, text in pages().items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, "utf-8")

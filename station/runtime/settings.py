"""Reading a TOML configuration, with errors that name the file, the key and the remedy."""

import difflib
import json
import re
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    PlainValidator,
    ValidationError,
    ValidationInfo,
)
from pydantic_core import ErrorDetails

from station.channels import ChannelId
from station.errors import FormatError, InputError
from station.runtime.conversation import Socket
from station.text import read_text, require_decoded

_ADDRESS = re.compile(r"(?:\[([0-9a-fA-F:.]+)\]|([\w-]{1,63}(?:\.[\w-]{1,63})*)):(\d{1,5})", re.A)
_SIZE = re.compile(r"(\d{1,18}(?:\.\d+)?) ?([kMGT]i?)?B", re.IGNORECASE)
_TOO_LARGE = "a whole number is too large; TOML allows at most 19 digits"


class Settings(BaseModel):
    """A table of a configuration file. A misspelt key is an error, not a silent default."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, validate_default=True, allow_inf_nan=False
    )


SettingsT = TypeVar("SettingsT", bound=Settings)


def parse_address(value: object) -> Socket:
    """Read "HOST:PORT", or raise ValueError with the form to use."""
    if isinstance(value, Socket):
        return value
    match = _ADDRESS.fullmatch(value.strip()) if isinstance(value, str) else None
    if match is None or not 0 < int(match[3]) < 65536:
        raise ValueError(f'{value!r} is not an address; write "HOST:PORT", as in "127.0.0.1:8041"')
    return Socket(match[1] or match[2], int(match[3]))


def _parse_size(value: object) -> int:
    if type(value) is int:
        return value
    match = _SIZE.fullmatch(value.strip()) if isinstance(value, str) else None
    if match is None:
        raise ValueError(f'{value!r} is not a size; write it with a unit, as in "500 MB" or "4 GB"')
    prefix = (match[2] or " ").upper()
    unit_bytes: int = (1024 if prefix.endswith("I") else 1000) ** " KMGT".find(prefix[0])
    return round(float(match[1]) * unit_bytes)


def _parse_channel(value: object) -> ChannelId:
    try:
        # Real codes are in upper case, but for some channels of CD-1.1, such as "sz".
        return ChannelId.parse(text.upper() if (text := str(value)).islower() else text)
    except FormatError as error:
        raise ValueError(str(error)) from None


def beside_the_file(path: Path, info: ValidationInfo) -> Path:
    """Resolve a path of a configuration, which counts from that file's folder or from `~`."""
    folder: Path = (info.context or {}).get("folder", Path())
    if "\0" in str(path):
        raise ValueError("a path cannot hold the character NUL")
    try:
        return folder / path.expanduser()
    except RuntimeError:
        raise ValueError(f"{path.parts[0]} is no user's home here; write the whole path") from None


def _not_a_file(path: Path) -> Path:
    if path.is_file():
        raise ValueError(f"{path} is a file; name a folder")
    return path


def check_name(name: str) -> str:
    """Return a name, or raise ValueError if CD-1.1 cannot carry it."""
    if not re.fullmatch(r"[A-Za-z0-9][\w-]{0,7}", name, re.ASCII):
        raise ValueError(f"{name!r} is not a CD-1.1 name; use 1 to 8 letters or digits")
    return name


Address = Annotated[Socket, PlainValidator(parse_address)]
SizeInBytes = Annotated[int, PlainValidator(_parse_size)]
Channel = Annotated[ChannelId, PlainValidator(_parse_channel)]
ConfigPath = Annotated[Path, AfterValidator(beside_the_file)]
ConfigFolder = Annotated[ConfigPath, AfterValidator(_not_a_file)]
Name = Annotated[str, AfterValidator(check_name)]


def require_unique(what: str, values: Iterable[object]) -> None:
    """Raise ValueError, which names `what`, if any value is given twice."""
    seen = set()
    for value in values:
        if value in seen:
            raise ValueError(f"{what} {value} is given twice; remove or change one")
        seen.add(value)


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file, however it was saved, or raise InputError that names the mistake."""
    try:
        table = tomllib.loads(read_text(path, lenient=True))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. Correct that line; text needs straight quotes, "
            "and a number a decimal point."
        ) from None
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: its brackets are nested too deeply") from None
    except ValueError:  # Python refuses to read an integer of thousands of digits.
        raise InputError(f"{path}: {_TOO_LARGE}") from None
    for key, value in table.items():
        if _has_huge_integer(value):
            raise InputError(f"{path}: {key}: {_TOO_LARGE}")
        require_decoded(json.dumps({key: value}, ensure_ascii=False, default=str), f"{path}: {key}")
    return table


def _has_huge_integer(value: object) -> bool:
    if isinstance(value, dict | list):
        return any(map(_has_huge_integer, value.values() if isinstance(value, dict) else value))
    return isinstance(value, int) and value.bit_length() > 63


def load_settings(path: Path, model: type[SettingsT]) -> SettingsT:
    """Read and check a configuration file. Its relative paths count from its own folder."""
    try:
        return model.model_validate(read_toml(path), context={"folder": path.absolute().parent})
    except ValidationError as error:
        lines = [f"{path}: {_explain(detail, model)}" for detail in error.errors()]
        raise InputError("\n".join(lines)) from None


def _explain(detail: ErrorDetails, model: type[Settings]) -> str:
    place = [part for part in detail["loc"] if part != "[key]"]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place)
    match detail["type"]:
        case "missing" | "too_short":
            remedy = "is missing; add it (docs/reference/configuration.md has every key)"
        case "extra_forbidden":
            remedy = f"is not a setting here; {_suggest(str(place[-1]), model)}"
        case "value_error":
            remedy = detail["msg"].removeprefix("Value error, ")
        case "list_type" | "tuple_type" if isinstance(detail["input"], dict):
            remedy = f"may be repeated, so its heading takes double brackets: [[{place[-1]}]]"
        case _:
            remedy = f"is {detail['input']!r}, but {detail['msg'].removeprefix('Input ')}"
    return f"{key[1:]}: {remedy}" if key else remedy


def _suggest(key: str, model: type[Settings]) -> str:
    close = difflib.get_close_matches(key.lower(), sorted(set(_keys(model))), n=1)
    if close == [key]:
        return "it belongs under another [heading], or above the first"
    return f"did you mean {close[0]}?" if close else "remove it"


def _keys(annotation: object) -> Iterator[str]:
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        for name, field in annotation.model_fields.items():
            yield field.alias or name
            yield from _keys(field.annotation)
    for argument in get_args(annotation):
        yield from _keys(argument)

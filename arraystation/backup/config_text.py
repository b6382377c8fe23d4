"""Changing single values in a configuration's text, while its comments and layout stay."""

import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from pydantic import BaseModel

from arraystation.backup.manifest import KeyPath
from arraystation.backup.paths import dotted, values_in
from station.errors import InputError
from station.formats.toml_text import key_lines

_LEFT_OUT = "left out of the backup"
_STRING = re.compile(
    r'''(?=("""(?s:\\.|[^\\])*?"{3,5}|\'\'\'(?s:.)*?'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'))'''
)


def secret_stand_ins(settings: BaseModel) -> dict[KeyPath, str]:
    """Return the text that takes the place of each secret in a configuration."""
    pairs = ((key, _stand_in(key, value)) for key, value in values_in(settings))
    return {key: text for key, text in pairs if text}


def _stand_in(key: KeyPath, value: object) -> str | None:
    if not (value and isinstance(value, str)):
        return None
    if key[-1] == "password":
        return _LEFT_OUT
    if dotted(key) == "alerts.webhook.url":
        with suppress(ValueError):
            url = urlsplit(value)
            if url.path.strip("/") or url.query:
                # It is no address, so the NDC will not start and post its alerts to nowhere.
                return f"{_LEFT_OUT}: the path at {url.netloc}"
    return None


def known_secrets(text: str, keys: list[KeyPath], other: dict[str, Any]) -> dict[KeyPath, str]:
    """Find left-out secrets in another configuration, where their tables are otherwise the same."""
    table, found = tomllib.loads(text), {}
    for key in keys:
        ours, secret = value_at(table, key[:-1]), value_at(other, key)
        theirs = value_at(other, key[:-1])
        if secret and theirs | {key[-1]: _stand_in(key, secret)} == ours != theirs:
            found[key] = secret
    return found


def value_at(table: Any, key: KeyPath) -> Any:
    """Return the value of a key in parsed TOML, or None if it is not there."""
    try:
        for part in key:
            table = table[part]
    except (LookupError, TypeError):
        return None
    return table


def with_values(text: str, values: Mapping[KeyPath, str]) -> str:
    """Give new values to keys that hold text. The old value also goes from any comment."""
    for key, value in values.items():
        before, wanted = tomllib.loads(text), tomllib.loads(text)
        old = value_at(before, key)
        value_at(wanted, key[:-1])[key[-1]] = value
        literal = key_lines({"x": value}).removeprefix("x = ")
        # Only the parser knows which key a string belongs to, so each change is tried on it.
        for match in reversed(list(_STRING.finditer(text))):
            with suppress(tomllib.TOMLDecodeError):
                if tomllib.loads(f"x = {match[1]}")["x"] == old:
                    changed = text[: match.start(1)] + literal + text[match.end(1) :]
                    if tomllib.loads(changed) in (before, wanted):
                        text = changed
        if tomllib.loads(text) != wanted:
            raise InputError(f'{describe_key(key)}: cannot be rewritten; write it as key = "text"')
    return text


def describe_key(key: KeyPath) -> str:
    """Write a key as messages do, as in `digitizer[2].password`."""
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key)[1:]

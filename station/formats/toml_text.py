"""Writing the few shapes of TOML that our configurations have."""

import json
import re
from collections.abc import Mapping
from typing import Any

Table = Mapping[str, Any]


def key_lines(table: Table, separator: str = "\n") -> str:
    """Write a table as `key = value` lines, leaving out the keys whose value is None."""
    return separator.join(
        f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else json.dumps(key)} = {_value(value)}"
        for key, value in table.items()
        if value is not None
    )


def digitizer_toml(table: Table) -> str:
    """Write a `[[digitizer]]` table, with its streams under a heading of their own."""
    plain = {key: value for key, value in table.items() if key != "streams"}
    return f"[[digitizer]]\n{key_lines(plain)}\n[digitizer.streams]\n{key_lines(table['streams'])}"


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{ {key_lines(value, ', ')} }}"
    return json.dumps(value, ensure_ascii=False)

"""Writing the few shapes of TOML that our configurations have."""

import json
import re
from collections.abc import Mapping
from typing import Any

Table = Mapping[str, Any]


def key_lines(table: Table, separator: str = "\n") -> str:
    """Keys whose value is None are left out."""
    return separator.join(
        f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else json.dumps(key)} = {_value(value)}"
        for key, value in table.items()
        if value is not None
    )


def digitizer_toml(table: Table) -> str:
    plain = {key: value for key, value in table.items() if key != "streams"}
    return f"[[digitizer]]\n{key_lines(plain)}\n[digitizer.streams]\n{key_lines(table['streams'])}"


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{ {key_lines(value, ', ')} }}"
    return json.dumps(value, ensure_ascii=False)

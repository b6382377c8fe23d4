"""Rules about names that no linter checks."""

import ast
from collections import Counter
from pathlib import Path

PROJECT = Path(__file__).parents[1]


def test_no_class_name_is_defined_twice():
    files = [path for mark in PROJECT.glob("*/py.typed") for path in mark.parent.rglob("*.py")]
    bodies = (ast.parse(path.read_text("utf-8")).body for path in files)
    counts = Counter(n.name for body in bodies for n in body if isinstance(n, ast.ClassDef))
    assert counts["FrameStore"] == 1
    assert [name for name, count in counts.items() if count > 1] == []


def test_the_released_python_names_are_where_they_were():
    from concentrator.capture import replay
    from station import ChannelId, FormatError, InputError, SampleBlock, __all__

    assert __all__ == [each.__name__ for each in (ChannelId, FormatError, InputError, SampleBlock)]
    assert list(replay(b"")) == []

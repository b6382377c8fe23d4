"""Prometheus's text format."""

from collections import defaultdict

from station.runtime.problems import PartStatus

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


class Metrics:
    """A name that ends in `_total` is a counter's, and any other a gauge's."""

    def __init__(self, meanings: dict[str, str]) -> None:
        self._meanings = meanings
        self._lines: dict[str, list[str]] = defaultdict(list)

    def add(self, name: str, value: float | None, /, **labels: str) -> None:
        if value is not None:
            pairs = ",".join(f'{key}="{text.translate(_ESCAPES)}"' for key, text in labels.items())
            self._lines[name].append(f"arraystation_{name}{{{pairs}}} {float(value)!r}\n")

    def add_problems(self, status: PartStatus | None, **labels: str) -> None:
        for kind, count in status.problems.items() if status else ():
            self.add("problems_total", count, **labels, kind=kind)

    def text(self) -> str:
        return "".join(
            f"# HELP arraystation_{name} {self._meanings[name]}\n"
            f"# TYPE arraystation_{name} {'counter' if name.endswith('_total') else 'gauge'}\n"
            + "".join(lines)
            for name, lines in self._lines.items()
        )

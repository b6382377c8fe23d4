"""Prometheus's text format."""

from collections import defaultdict

from station.runtime.problems import PartStatus

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


class Metrics:
    """Values collected for one Prometheus scrape.

    A metric whose name ends in `_total` is a counter, and any other is a gauge.
    """

    def __init__(self, meanings: dict[str, str]) -> None:
        self._meanings = meanings
        self._lines: dict[str, list[str]] = defaultdict(list)

    def add(self, name: str, value: float | None, /, **labels: str) -> None:
        """Add one labelled value to a metric, unless it is None."""
        if value is not None:
            pairs = ",".join(f'{key}="{text.translate(_ESCAPES)}"' for key, text in labels.items())
            self._lines[name].append(f"arraystation_{name}{{{pairs}}} {float(value)!r}\n")

    def add_problems(self, status: PartStatus | None, **labels: str) -> None:
        """Add a part's count of each kind of problem to `problems_total`."""
        for kind, count in status.problems.items() if status else ():
            self.add("problems_total", count, **labels, kind=kind)

    def text(self) -> str:
        """Return all the metrics in the text format, each with its help and its type."""
        return "".join(
            f"# HELP arraystation_{name} {self._meanings[name]}\n"
            f"# TYPE arraystation_{name} {'counter' if name.endswith('_total') else 'gauge'}\n"
            + "".join(lines)
            for name, lines in self._lines.items()
        )

"""Prometheus's text format."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


Status = Mapping[str, Any]


class Metrics:
    """A name that ends in `_total` is a counter's, and any other a gauge's."""

    def __init__(self, meanings: dict[str, str]) -> None:
        self._meanings = meanings
        self._lines: dict[str, list[str]] = defaultdict(list)

    def add(self, name: str, value: float | None, /, **labels: str) -> None:
        if value is not None:
            pairs = ",".join(f'{key}="{text.translate(_ESCAPES)}"' for key, text in labels.items())
            self._lines[name].append(f"arraystation_{name}{{{pairs}}} {float(value)!r}\n")

    def add_problems(self, status: Status | None, **labels: str) -> None:
        for kind, count in (status or {}).get("problems", {}).items():
            self.add("problems_total", count, **labels, kind=kind)

    def add_store(self, status: Status, station: str) -> None:
        """The store and the destinations, which are alike at both ends."""
        store = status["store"]
        self.add("store_bytes", store["bytes"], station=station)
        self.add("store_budget_bytes", store["budget_bytes"], station=station)
        self.add("store_held_seconds", store["seconds_held"], station=station)
        self.add_problems(store, station=station, part="store")
        for each in status["destinations"]:
            labels = {"station": station, "destination": each["name"]}
            self.add("destination_up", each["connected"], **labels)
            self.add("destination_waiting_frames", each["frames_waiting"], **labels)
            self.add_problems(each, station=station, part=f"destination {each['name']}")

    def text(self) -> str:
        return "".join(
            f"# HELP arraystation_{name} {self._meanings[name]}\n"
            f"# TYPE arraystation_{name} {'counter' if name.endswith('_total') else 'gauge'}\n"
            + "".join(lines)
            for name, lines in self._lines.items()
        )


SHARED_MEANINGS = {
    "problems_total": "Faults met since the start, by part and kind.",
    "store_bytes": "The size of the frame store.",
    "store_budget_bytes": "The size at which frames expire.",
    "store_held_seconds": "How much data time the frame store holds.",
    "destination_up": "Whether the link to a destination is up.",
    "destination_waiting_frames": "Frames that a destination has not acknowledged.",
}

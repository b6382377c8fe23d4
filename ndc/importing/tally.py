"""What an import did with the samples that it was given."""

from collections import Counter
from dataclasses import dataclass, field

from station.runtime.logs import some_names
from station.times import iso

_NAMES_TO_GIVE, _MOST_TEXTS = 3, 200
_MORE = "there are more problems than these; import fewer files at a time to see them all"


@dataclass
class _Finding:
    count: int
    start_ns: int
    end_ns: int
    names: dict[str, None] = field(default_factory=dict)


class ImportTally:
    """Counts of samples, and one line for each reason why some were not simply imported."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        """By `signed`, `unsigned`, `held`, `refused` and `conflicting`."""
        self._findings: dict[str, _Finding] = {}
        self._texts: dict[str, None] = {}

    def note(self, reason: str, name: object, count: int, span_ns: tuple[int, int]) -> None:
        """Note samples of a channel for which the same sentence holds as for others."""
        found = self._findings.setdefault(reason, _Finding(0, *span_ns))
        found.count += count
        found.start_ns, found.end_ns = (
            min(found.start_ns, span_ns[0]),
            max(found.end_ns, span_ns[1]),
        )
        found.names[str(name)] = None

    def refuse(self, reason: str, name: object, count: int, span_ns: tuple[int, int]) -> None:
        """Count samples as refused, and note why."""
        self.counts["refused"] += count
        self.note(f"were refused: {reason}", name, count, span_ns)

    def report(self, problem: str) -> None:
        """Note a problem that has no count of samples, once."""
        self._texts[problem if len(self._texts) < _MOST_TEXTS else _MORE] = None

    @property
    def problems(self) -> list[str]:
        """One line for each problem."""
        return [*self._texts] + [
            f"{each.count:,} samples of {some_names(sorted(each.names), _NAMES_TO_GIVE)}, between "
            f"{iso(each.start_ns)[:19]} and {iso(each.end_ns)[:19]}, {reason}"
            for reason, each in self._findings.items()
        ]

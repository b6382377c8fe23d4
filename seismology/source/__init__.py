"""Studies of one event's source: its mechanism, its Wadati diagram and its screening scores."""

from collections.abc import Mapping, Sequence

from station.runtime.logs import some_names


class UndeterminedError(Exception):
    """The data cannot give the result. The message says why."""


def by_cause(failures: Mapping[str, Sequence[str]]) -> str:
    """Word why some stations give nothing, from the stations' names for each cause."""
    return "; ".join(f"at {some_names(sorted(names))}: {why}" for why, names in failures.items())

"""From the runs in a file to runs that have a usable id and no missing samples."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from station.channels import ChannelId
from station.errors import FormatError
from station.recordings.gaps import without_gaps
from station.recordings.runs import RawRun
from station.renaming import Renames
from station.times import iso


@dataclass(slots=True)
class NamedRuns:
    """Runs with their channels, and an account of what was left out."""

    runs: list[tuple[ChannelId, RawRun]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    samples_refused: int = 0


def name_runs(runs: Iterable[RawRun], renames: Renames) -> NamedRuns:
    """Give each run its channel, and split it around its missing samples."""
    named = NamedRuns()
    filled: dict[ChannelId, list[RawRun]] = {}
    for run in runs:
        try:
            channel = renames.channel(run.trace_id, run.suggested_id, run.source)
        except FormatError as error:
            named.problems.append(f"{error}; left out")
            named.samples_refused += len(run.values)
            continue
        parts, fills = without_gaps(run)
        named.runs += [(channel, part) for part in parts]
        if fills:
            filled.setdefault(channel, []).extend(fills)
        elif not parts:
            named.problems.append(
                f"{channel} from {iso(run.start_ns)} is all masked or NaN; left out"
            )
    for channel, fills in filled.items():
        count = sum(len(fill.values) for fill in fills)
        named.samples_refused += count
        named.problems.append(
            f"{channel} holds the fill value {fills[0].values[0]:.10g} in {count:,} samples from "
            f"{iso(fills[0].start_ns)}; they are taken as a gap"
        )
    named.problems = list(dict.fromkeys(named.problems))
    return named

"""Readers of a station's store, each with a durable cursor.

A consumer may be dropped at any moment, by a crash or after an error. Its successor reads again
from the last checkpoint, so whatever a consumer does must be safe to do twice.
"""

from abc import ABC, abstractmethod
from collections.abc import Container, Iterator

from framestore import Cursor, StoredFrame
from ndc.settings import NdcSettings, StationSettings
from ndc.workers.tasks import TaskSpec
from station.cd11.subframe import Subframe, samples_of
from station.cd11.verdicts import Verdict
from station.errors import FormatError
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.samples import SampleBlock
from station.times import iso

NEWEST_RESULT = "newest_result_ns"


class StoreConsumer(ABC):
    """A task that reads one station's frames in order of arrival, from its durable cursor."""

    def __init__(
        self,
        spec: TaskSpec,
        settings: NdcSettings,
        station: StationSettings,
        disk: Disk,
        problems: Problems,
    ) -> None:
        self.station, self.problems = station, problems
        self.cursor = Cursor(disk, settings.store_of(station), spec.name)

    def advance(self, now_ns: int, flush: bool) -> bool:
        """Take a step, and return whether there was work. A flush ends by finishing and saving."""
        if flush:
            self.cursor.force_listing()
        is_busy = self.step(now_ns)
        if flush and not is_busy:
            self.finish()
            self.checkpoint()
        return is_busy

    @abstractmethod
    def step(self, now_ns: int) -> bool:
        """Do a bounded piece of work, and return whether there was any."""

    @abstractmethod
    def finish(self) -> None:
        """Do what was waiting for more data."""

    @abstractmethod
    def checkpoint(self) -> None:
        """Make the work durable, and then save the cursor."""

    def times_to_redo(self, newest_result_ns: int | None) -> RangeSet:
        """Return the data to work through again, if the results are older than the cursor.

        That happens when they are restored. `checkpoint` must note the newest result's time under
        `NEWEST_RESULT`.
        """
        noted_ns = self.cursor.saved_notes.get(NEWEST_RESULT)
        if noted_ns is None or (newest_result_ns is not None and newest_result_ns >= noted_ns):
            return RangeSet()
        self.problems.report(
            "restored",
            f"the result of {iso(noted_ns)} is missing, as after a restore; the frames since the "
            "last one that is left are worked through again",
        )
        times_ns = self.cursor.times_ns()
        if newest_result_ns is not None:
            times_ns.remove(-(2**63), newest_result_ns)
        return times_ns

    def close(self) -> None:
        """Save the work before an orderly stop."""
        self.checkpoint()


def accepted_blocks(
    stored: StoredFrame,
    station: StationSettings,
    problems: Problems,
    only: Container[tuple[str, str]] | None = None,
) -> Iterator[tuple[SampleBlock, Verdict]]:
    """Yield the blocks of a frame that the station's policy accepts, each with its verdict.

    `only` limits them to some pairs of site and channel code.
    """
    assert stored.verdicts is not None
    if not stored.verdicts.subframes:
        return
    wanted = [
        (subframe, verdict)
        for subframe, verdict in zip(stored.body.subframes, stored.verdicts.subframes, strict=True)
        if isinstance(subframe, Subframe)
        and subframe.sample_count
        and station.accepts(verdict)
        and (only is None or (subframe.site, subframe.channel) in only)
    ]
    decoded = samples_of([subframe for subframe, _ in wanted])
    for (subframe, verdict), samples in zip(wanted, decoded, strict=True):
        try:
            block = subframe.to_block(station.network_of(subframe.site), samples)
        except FormatError as error:
            place = f"{subframe.site} {subframe.channel} in frame {stored.frame.sequence}"
            problems.report("unreadable", f"{place}: {error}; it stays in the frame store")
        else:
            yield block, verdict

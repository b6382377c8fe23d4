"""Importing one station's frames and unsigned samples, each sample once."""

from collections.abc import Iterable, Mapping, Sequence

from framestore import StoredFrame
from framestore.reader import Position
from ndc.archive.history.writer import is_waveform
from ndc.archive.imported_samples import ImportedSamples
from ndc.importing.comparison import Compared, Comparison
from ndc.importing.frame_sorting import Accepted
from ndc.importing.handover import Handovers
from ndc.importing.tally import ImportTally
from ndc.processing.to_reprocess import ToReprocess
from ndc.settings import NdcSettings, StationSettings
from station.cd11.subframe import samples_of
from station.channels import ChannelId
from station.errors import FormatError, InputError
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.samples import Extent, SampleBlock

_BATCH_SAMPLES = 4_000_000
# How far an import may be ahead of the archiver, and so how much a kill leaves for it to do.
_MOST_UNARCHIVED_BATCHES = 16
_CONFLICT = "the archive has other samples for their times, and those stay"
_SIGNED_CONFLICT = (
    "are signed, and differ from other samples for the same times; both are kept, as on the link"
)


class StationImport:
    """Hands one station's new data to the NDC, and counts what becomes of each sample."""

    def __init__(
        self,
        settings: NdcSettings,
        station: StationSettings,
        handovers: Handovers,
        tally: ImportTally,
    ) -> None:
        self._station, self._tally = station, tally
        self._handover = handovers.open(station)
        store = settings.store_of(station)
        self._batches, self._to_reprocess = (
            ImportedSamples(Disk(), store),
            ToReprocess(settings, station, Disk()),
        )
        self._comparison = Comparison(settings.archive, self._catch_up)
        self._end, self._unarchived_count = Position(), 0
        self._batch = max(self._batches.numbers(), default=0)
        self._catch_up()  # An earlier import may have been stopped.

    def _catch_up(self) -> None:
        self._handover.archive(self._end, self._batch)
        self._unarchived_count = 0

    def _note_batch(self) -> None:
        self._unarchived_count += 1
        if self._unarchived_count >= _MOST_UNARCHIVED_BATCHES:
            self._catch_up()

    def _note_to_search(self, extents: Iterable[Extent | SampleBlock]) -> None:
        if self._station.inventory is not None:
            waves = (each for each in extents if is_waveform(each.channel.channel))
            self._to_reprocess.note_imported(RangeSet((e.start_ns, e.end_ns) for e in waves))

    def add_frames(
        self, frames: list[StoredFrame], accepted: Mapping[ChannelId, Sequence[Accepted]]
    ) -> None:
        """Store those of some verified frames that are new, or whose samples the archive lacks."""
        self._hand_over_samples()
        lacking: set[int] = set()
        undecoded: list[Extent] = []
        for channel, members in accepted.items():
            if self._comparison.are_all_new(channel, extents := _joined(channel, members)):
                undecoded += extents
                lacking.update(each.frame for each in members)
                self._tally.counts["signed"] += sum(each.subframe.sample_count for each in members)
            else:
                lacking.update(self._compare_subframes(channel, members))
        for extent in undecoded:
            self._comparison.note_handed_over(extent)
        self._note_to_search([*undecoded, *self._comparison.take_waiting()])
        self._hand_over_frames(frames, lacking)

    def _compare_subframes(self, channel: ChannelId, members: Sequence[Accepted]) -> Iterable[int]:
        """Count some subframes' samples, and yield the place of each frame that has new ones."""
        decoded = []
        for each, samples in zip(members, samples_of([m.subframe for m in members]), strict=True):
            try:
                decoded.append((each.frame, each.subframe.to_block(channel.network, samples)))
            except FormatError as error:
                span_ns = each.start_ns, each.end_ns
                self._tally.refuse(str(error), channel, each.subframe.sample_count, span_ns)
        results = self._comparison.compare(channel, [block for _, block in decoded], True)
        for (number, block), compared in zip(decoded, results, strict=True):
            self._count(block, compared, "signed")
            for part in compared.conflicting:
                self._tally.counts["signed"] += len(part)
                self._tally.note(_SIGNED_CONFLICT, channel, len(part), (part.start_ns, part.end_ns))
            if compared.new or compared.conflicting:
                yield number

    def _count(self, block: SampleBlock, compared: Compared, kind: str) -> None:
        new_count, conflicting_count = (sum(map(len, parts)) for parts in compared)
        held_count = len(block) - new_count - conflicting_count
        self._tally.counts.update(
            {kind: new_count, "conflicting": conflicting_count, "held": held_count}
        )

    def _hand_over_frames(self, frames: list[StoredFrame], lacking: set[int]) -> None:
        done, has_waited = 0, False
        while done < len(frames):
            taken = self._handover.take(
                frames[done:], [each - done for each in sorted(lacking) if each >= done]
            )
            done, self._end = done + taken.count, max(self._end, Position(*taken.end))
            if has_waited and not taken.count:
                waiting = "be forwarded" if taken.is_owed else "be searched by the running NDC"
                raise InputError(
                    f"the budget of {self._station.name} is full of frames that have yet to "
                    f"{waiting}; raise it or wait"
                )
            if has_waited := done < len(frames):
                self._catch_up()
        self._note_batch()

    def add_samples(self, channel: ChannelId, blocks: Sequence[SampleBlock]) -> None:
        """Take those of a channel's unsigned samples for whose times the archive has none."""
        results = self._comparison.compare(channel, blocks, keeps_conflicts=False)
        for block, compared in zip(blocks, results, strict=True):
            self._count(block, compared, "unsigned")
            for part in compared.conflicting:
                self._tally.refuse(_CONFLICT, channel, len(part), (part.start_ns, part.end_ns))
        if self._comparison.waiting_count >= _BATCH_SAMPLES:
            self._hand_over_samples()

    def _hand_over_samples(self) -> None:
        if blocks := self._comparison.take_waiting():
            self._note_to_search(blocks)
            self._batch = self._batches.add(blocks, self._station.budget)
            self._note_batch()

    def finish(self) -> None:
        """Wait until everything is archived, and check in the day files that it is."""
        self._hand_over_samples()
        self._catch_up()
        for extent, count in self._comparison.missing():
            counts = self._tally.counts
            counts["signed" if counts["signed"] >= count else "unsigned"] -= count
            reason = "they did not reach the archive; the log says why"
            self._tally.refuse(reason, extent.channel, count, (extent.start_ns, extent.end_ns))


def _joined(channel: ChannelId, members: Sequence[Accepted]) -> list[Extent]:
    """Return one extent for each run of subframes that follow each other exactly."""
    extents, first = [], members[0]
    for each, following in zip(members, [*members[1:], None], strict=True):
        if not (
            following and (following.start_ns, following.rate_hz) == (each.end_ns, each.rate_hz)
        ):
            extents.append(Extent(channel, each.rate_hz, first.start_ns, each.end_ns))
            first = following or first
    return extents

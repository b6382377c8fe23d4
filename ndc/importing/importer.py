"""Sorting imported data by station and by its signatures, and then searching it."""

import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Protocol

from framestore import StoredFrame
from ndc.importing.frame_sorting import FrameSorter, refuse_frame
from ndc.importing.handover import Handovers, handovers
from ndc.importing.naming import Naming, UnplacedError
from ndc.importing.station_import import StationImport
from ndc.importing.tally import ImportTally
from ndc.importing.verification import Verifier, load_trust
from ndc.metadata import Metadata
from ndc.processing.disagreements import disagreements
from ndc.receiver.imported_frames import handover_file
from ndc.receiver.numbers import signs_frames
from ndc.reprocessing import Progress, Reprocessing
from ndc.settings import NdcSettings, StationSettings
from station.cd11.frame import Frame
from station.cd11.trust import Trust
from station.channels import ChannelId
from station.errors import InputError
from station.runtime.disk import Disk
from station.runtime.process import sole_owner
from station.samples import SampleBlock
from station.times import DAY_NS, EARLIEST_NS, LATEST_NS


class ImportedPiece(Protocol):
    """What has been read from a few megabytes of a file."""

    @property
    def frames(self) -> Sequence[Frame]:
        """The CD-1.1 frames, which are not verified yet."""

    @property
    def blocks(self) -> Sequence[SampleBlock]:
        """The samples that came without a frame."""

    @property
    def problems(self) -> Sequence[str]:
        """What was damaged or left out."""

    @property
    def samples_refused(self) -> int:
        """The number of samples that were left out."""


@dataclass(frozen=True)
class ImportResult:
    """What became of the samples. Each is counted in one of the first three figures."""

    samples_imported: int
    samples_already_held: int
    samples_refused: int
    samples_unsigned: int
    """Those of the imported ones that came without a signature."""
    samples_conflicting: int
    """Those for whose times other samples were held. They are refused unless they are signed."""
    detections: int
    problems: list[str]


def import_data(
    settings: NdcSettings,
    pieces: Iterable[ImportedPiece],
    progress: Progress,
    station: StationSettings | None = None,
    takes_unlisted: bool = False,
) -> ImportResult:
    """Archive what is new in some pieces of files, and search it for arrivals and events.

    It may be stopped at any moment. Doing it again then finishes the work, and adds nothing twice.
    """
    stations = [station] if station else settings.stations
    reprocessing, trust = Reprocessing(settings, stations, Disk()), load_trust(settings.trust)
    with sole_owner(handover_file(settings.store).parent, user="another import"):
        with (
            handovers(settings, trust) as opened,
            closing(Verifier(settings.trust, trust)) as verifier,
        ):
            naming = Naming(settings.stations, station, reprocessing.metadata, takes_unlisted)
            importer = _Importer(settings, trust, naming, opened, verifier, reprocessing.metadata)
            try:
                for piece in pieces:
                    importer.add(piece)
                importer.finish(progress)
            except InputError as error:
                if not importer.imports:
                    raise
                raise InputError(
                    f"{error}. What is imported stays, and the same command goes on from there"
                ) from None
        spans_ns = reprocessing.imported_ns()
        searched = reprocessing.search(spans_ns, progress) if spans_ns else []
    counts = importer.tally.counts
    return ImportResult(
        counts["signed"] + counts["unsigned"],
        counts["held"],
        counts["refused"],
        counts["unsigned"],
        counts["conflicting"],
        sum(each.detections for each in searched),
        importer.tally.problems + [f"{s.station}: {text}" for s in searched for text in s.problems],
    )


class _Importer:
    def __init__(
        self,
        settings: NdcSettings,
        trust: Trust,
        naming: Naming,
        opened: Handovers,
        verifier: Verifier,
        metadata: dict[str, Metadata],
    ) -> None:
        self.tally = ImportTally()
        self.imports: dict[str, StationImport] = {}
        self._settings, self._trust, self._naming = settings, trust, naming
        self._handovers, self._verifier, self._metadata = opened, verifier, metadata
        self._stations = {each.name: each for each in settings.stations}
        self._sorters: dict[str, FrameSorter] = {}

    def _import_of(self, station: StationSettings) -> StationImport:
        if (name := station.name) not in self.imports:
            self.imports[name] = StationImport(self._settings, station, self._handovers, self.tally)
        return self.imports[name]

    def add(self, piece: ImportedPiece) -> None:
        self.tally.counts["refused"] += piece.samples_refused
        for problem in piece.problems:
            self.tally.report(problem)
        by_station: dict[str, list[Frame]] = defaultdict(list)
        for frame in (each for each in piece.frames if each.carries_data):
            try:
                by_station[self._naming.of_frame(frame, self._trust).name].append(frame)
            except UnplacedError as error:
                refuse_frame(self.tally, frame, str(error))
        for name, frames in by_station.items():
            self._verifier.add(name, frames)
        # Signed data goes first, where the same samples come in both forms.
        for name, verified in self._verifier.take(everything=bool(piece.blocks)):
            self._add_frames(self._stations[name], verified)
        self._add_samples(piece.blocks)

    def finish(self, progress: Progress) -> None:
        for name, verified in self._verifier.take(everything=True):
            self._add_frames(self._stations[name], verified)
        for number, each in enumerate(self.imports.values()):
            progress("archiving", number, len(self.imports))
            each.finish()
        progress("archiving", len(self.imports), len(self.imports))

    def _add_frames(self, station: StationSettings, frames: Sequence[StoredFrame]) -> None:
        if station.name not in self._sorters:
            is_signing = signs_frames(Disk(), self._settings.store_of(station))
            self._sorters[station.name] = FrameSorter(station, is_signing, self.tally)
        found = self._sorters[station.name].sort(frames)
        if found.admitted:
            self._import_of(station).add_frames(found.admitted, found.accepted)
            self._check_age(min(stored.start_ns for stored in found.admitted))
        if metadata := self._metadata.get(station.name):
            ends = (each[place].subframe for each in found.accepted.values() for place in (0, -1))
            for text in disagreements(station, metadata, ends):
                self.tally.report(f"{station.name}: {text}")
        self._add_samples(found.unsigned, station.name)

    def _check_age(self, time_ns: int) -> None:
        days = self._settings.retention.archive_days
        if days is not None and time_ns // DAY_NS < time.time_ns() // DAY_NS - days:
            self.tally.report(
                f"some data is older than archive_days = {days}, so the NDC will delete it again"
            )

    def _add_samples(self, blocks: Sequence[SampleBlock], station_name: str | None = None) -> None:
        by_channel: dict[tuple[str, ChannelId], list[SampleBlock]] = defaultdict(list)
        for block in filter(len, blocks):
            if not EARLIEST_NS < block.start_ns < block.end_ns < LATEST_NS:
                self.tally.counts["refused"] += len(block)
                self.tally.report(
                    f"{block.channel} has samples from before 1900 or after 2199; refused"
                )
                continue
            try:
                station, channel = self._naming.of_channel(block.channel, station_name)
                self._naming.check_rate(station, named := replace(block, channel=channel))
            except UnplacedError as error:
                self.tally.refuse(
                    str(error), block.channel, len(block), (block.start_ns, block.end_ns)
                )
            else:
                by_channel[station.name, channel].append(named)
        for (name, channel), own in by_channel.items():
            self._import_of(self._stations[name]).add_samples(channel, own)
            self._check_age(min(block.start_ns for block in own))

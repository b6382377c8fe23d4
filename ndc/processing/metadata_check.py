"""Following one station's metadata, and finding what is wrong with them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from framestore import StoredFrame
from ndc.metadata import Metadata, follow_metadata
from ndc.processing.disagreements import disagreements
from ndc.processing.to_reprocess import ToReprocess, describe_outdated, describe_unsearched
from ndc.settings import NdcSettings, StationSettings
from station.cd11.subframe import Subframe
from station.channels import cd11_codes
from station.metadata.doubts import Doubt, summary
from station.ranges import RangeSet
from station.runtime.conversation import Every
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.times import HOUR_NS, MINUTE_NS, SECOND_NS

_CHECK_EVERY_NS = 15 * SECOND_NS
_RETIRED_AFTER_NS = 10 * MINUTE_NS
_MAX_CHANNELS = 4000


class MetadataCheck:
    """One station's metadata in force, and the faults for which its operator gets an alarm."""

    def __init__(
        self,
        settings: NdcSettings,
        station: StationSettings,
        disk: Disk,
        problems: Problems,
    ) -> None:
        self._station, self._problems = station, problems
        self._file = follow_metadata(settings, station, disk)
        self._to_reprocess = ToReprocess(settings, station, disk)
        self._latest: dict[tuple[str, str, str], tuple[int, int, Subframe]] = {}
        """Each channel's newest subframe, after its frame's end and arrival."""
        self._timer = Every(_CHECK_EVERY_NS)
        self.faults: list[str] | None = None
        """None until there is a fault, or data to compare with."""
        self._outdated_ns: RangeSet | None = None
        """None until the metadata in force have been noted."""

    @property
    def metadata(self) -> Metadata:
        """The version in force."""
        return self._file.value

    def note(self, frames: Sequence[StoredFrame]) -> None:
        """Remember each channel's newest accepted subframe."""
        for stored in frames:
            verdicts = stored.verdicts.subframes if stored.verdicts else ()
            for each, verdict in zip(
                stored.body.subframes if verdicts else (), verdicts, strict=True
            ):
                if isinstance(each, Subframe) and self._station.accepts(verdict):
                    known = self._latest.get(each.codes)
                    # A time in the future came from a wrong clock, and must not hide what follows.
                    if not (known and stored.end_ns < known[0] < stored.stored_ns + HOUR_NS):
                        self._latest[each.codes] = stored.end_ns, stored.stored_ns, each

    def follow(self, now_ns: int) -> bool:
        """Look at the file and the data now and then, and tell whether the metadata are new."""
        fault = self._file.fault
        if is_new := self._file.follow(now_ns):
            self._outdated_ns = None
        is_first = self.faults is None and bool(self._latest)
        if self._timer.is_due(now_ns) or is_new or is_first or fault != self._file.fault:
            self._check()
        return is_new

    def _check(self) -> None:
        heard_ns = max((each[1] for each in self._latest.values()), default=0)
        recent = [i for i in self._latest.items() if heard_ns - i[1][1] < _RETIRED_AFTER_NS]
        self._latest = dict(recent[:_MAX_CHANNELS])
        # A search that has ended with older metadata may have noted them for times without data.
        if self._to_reprocess.outdated_ns(self.metadata) != self._outdated_ns:
            with suppress(OSError):  # A full disk must not stop detection.
                self._to_reprocess.note_metadata(self.metadata)
            self._outdated_ns = self._to_reprocess.outdated_ns(self.metadata, is_noted=False)
        faults = list(self._faults(self._outdated_ns or RangeSet()))
        self.faults = faults if faults or self._latest else None
        advice = {f"metadata {number}": text for number, text in enumerate(faults)}
        if waiting := self._to_reprocess.imported_ns():
            advice["metadata of import"] = describe_unsearched(waiting)
        for subject in [each for each in self._problems.advice if each.startswith("metadata ")]:
            if subject not in advice:
                self._problems.withdraw(subject)
        for subject, text in advice.items():
            self._problems.advise("metadata", subject, text)

    def _is_current(self, doubt: Doubt) -> bool:
        """Tell whether a doubt is about the epoch of a channel's newest data."""
        if (latest := self._latest.get(cd11_codes(doubt.channel))) is None:
            return False
        has_begun = doubt.start_ns is None or doubt.start_ns < latest[0]
        return has_begun and (doubt.end_ns is None or latest[0] <= doubt.end_ns)

    def _faults(self, outdated_ns: RangeSet) -> Iterator[str]:
        if self._file.fault:
            yield f"{self._file.fault}; the last good version stays in force"
        if (code := self.metadata.other_network) is not None:
            yield (
                f"the inventory has network {code!r} and the configuration "
                f"{self._station.network!r}, under which both data and metadata are served; "
                "correct whichever is wrong"
            )
        subframes = [each[2] for each in self._latest.values()]
        yield from disagreements(self._station, self.metadata, subframes)
        yield from summary(filter(self._is_current, self.metadata.doubts))
        if outdated_ns:
            yield describe_outdated(outdated_ns)

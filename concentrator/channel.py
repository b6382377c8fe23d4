"""One recorded channel: what is done to its blocks on arrival, and how it stands."""

from fractions import Fraction

from concentrator.cutter import Samples, Signed
from concentrator.health.site import Site
from concentrator.inventory import StationInventory
from concentrator.status import RecordedChannelStatus
from concentrator.timeline import ChannelTimeline
from drivers.driver import Driver
from station.channels import ChannelId
from station.errors import FormatError
from station.runtime.problems import Problems
from station.samples import SampleBlock
from station.status import Flag
from station.times import MINUTE_NS, SECOND_NS, exact_rate, iso

_NEVER_COMING_NS = 10 * MINUTE_NS
_SILENT_AFTER_NS = 20 * SECOND_NS


class RecordedChannel:
    """A channel that the station records, with its timeline and its latest block."""

    def __init__(self, name: ChannelId, now_ns: int) -> None:
        """Make a channel that outlives a reload, and so gets its settings from `connect`."""
        self.name = name
        self.timeline = ChannelTimeline(Problems(str(name)))
        self.sample_count = 0
        self._latest: Samples | None = None
        self.heard_ns = self.arrived_ns = now_ns
        """When its latest block came, and when any did; at first, when they were awaited."""
        self.first_heard_ns: int | None = None

    def connect(self, inventory: StationInventory, site: Site, driver: Driver) -> None:
        """Give the channel its rate and gain, its site and its digitizer's problem log."""
        self._site = site
        self._problems = self.timeline.problems = driver.problems
        self.is_continuous = self.name not in driver.intermittent
        self._inventory, self._set_rate_hz = inventory, inventory.own(self.name).sample_rate_hz
        self._rate_hz = exact_rate(self._set_rate_hz) if self._set_rate_hz else None

    def admit(self, samples: Samples, now_ns: int, wall_ns: int) -> Samples | None:
        """Account for samples that have arrived, and return them flagged; None for a repeat."""
        latest, self.arrived_ns = self._latest, now_ns
        # What is older than the latest block is resent, unless nothing newer follows it.
        is_newest = latest is None or samples.end_ns >= latest.end_ns
        is_current = is_newest or now_ns - self.heard_ns > MINUTE_NS
        admitted: Samples | None
        if isinstance(samples, Signed):
            admitted = self.timeline.admit_signed(samples)
            rate_hz = Fraction(len(samples) * 1000, max(1, samples.subframe.duration_ms))
        else:
            flagged = self._site.flagged(samples, is_current, may_rest=not self.is_continuous)
            admitted = self.timeline.admit(flagged, now_ns, wall_ns)
            rate_hz = samples.rate_hz
        if admitted is None:
            return None
        self.sample_count += len(admitted)
        if self.first_heard_ns is None:
            self.first_heard_ns = now_ns
        if is_current:
            self._latest, self.heard_ns = admitted, now_ns
            self._check_rate(rate_hz, admitted.start_ns)
        return admitted

    def _check_rate(self, rate_hz: Fraction, time_ns: int) -> None:
        """Advise on a rate other than the one that is set, or else listed, or else seen first."""
        listed_hz = (
            None if self._set_rate_hz else self._inventory.listed_rate_hz(self.name, time_ns)
        )
        self._rate_hz = self._rate_hz or rate_hz
        found_hz, expected_hz = float(rate_hz), listed_hz or float(self._rate_hz)
        if not found_hz or abs(found_hz / expected_hz - 1) <= 0.01:
            self._problems.advice.pop(f"rate {self.name}", None)
            return
        remedy = f'write "{self.name}" = {{ sample_rate_hz = {found_hz:g} }} under [channels]'
        if listed_hz:
            remedy = f"record it in {self._inventory.settings.inventory} with 'inventory swap'"
        self._problems.advise(
            "changed rate",
            f"rate {self.name}",
            f"{self.name} comes at {found_hz:g} Hz, not {expected_hz:g} Hz, and is kept; "
            f"if that is meant, {remedy}",
        )

    def check_silence(self, line_heard_for_ns: int) -> None:
        """Advise on a channel that has sent nothing in ten minutes of its digitizer's data.

        A stream that never comes while the others do has most likely been misspelt.
        """
        subject = f"silent {self.name}"
        if self._latest is not None:
            self._problems.advice.pop(subject, None)
        elif line_heard_for_ns > _NEVER_COMING_NS:
            message = f"{self.name} has sent nothing; check its line under streams, or remove it"
            self._problems.advise("silent stream", subject, message)

    def is_silent(self, now_ns: int) -> bool:
        """Tell whether its next block is well overdue, going by the length of the last."""
        block_ns = self._latest.end_ns - self._latest.start_ns if self._latest else 0
        return now_ns - self.arrived_ns > max(_SILENT_AFTER_NS, 4 * block_ns)

    @property
    def is_calibrating(self) -> bool:
        """Whether the latest block is flagged as part of a calibration."""
        return self._latest is not None and Flag.CALIBRATING in self._latest.status.flags

    @property
    def taken_until_ns(self) -> int | None:
        """The end of the latest block, from before a restart if need be; None if there is none."""
        return self.timeline.believed_ns if self._latest is None else self._latest.end_ns

    def status(self, now_ns: int, wall_ns: int, inverted_ns: int | None) -> RecordedChannelStatus:
        """Return the channel's latest time, latency, level, gaps and flags."""
        latest, silent_s = self._latest, round((now_ns - self.heard_ns) / SECOND_NS, 1)
        # A coil's last block says nothing of the present.
        has_flags = latest is not None and (self.is_continuous or not self.is_silent(now_ns))
        return RecordedChannelStatus(
            id=str(self.name),
            latest_time=None if latest is None else iso(latest.end_ns),
            latency_s=None if latest is None else round((wall_ns - latest.end_ns) / SECOND_NS, 1),
            silent_s=None if latest is None else silent_s,
            awaited_s=silent_s if self.is_continuous else None,
            level_counts=_level_counts(latest),
            gaps=self.timeline.gap_count,
            flags=latest.status.flags.words() if latest is not None and has_flags else [],
            inverted_from=None if inverted_ns is None else iso(inverted_ns),
            nm_per_count=self._inventory.nm_per_count_at(self.name, latest.start_ns)
            if isinstance(latest, SampleBlock)
            else None,
        )


def _level_counts(latest: Samples | None) -> float | None:
    if latest is None or not len(latest):
        return None
    try:
        samples = latest.samples if isinstance(latest, SampleBlock) else latest.subframe.samples()
    except FormatError:
        return None
    return round(float(samples.std()), 1)

"""The rates and gains that the station works with, and where they disagree with its StationXML."""

import math
from collections.abc import Container, Iterator, Mapping
from functools import partial

from concentrator.settings import ChannelSettings, ConcentratorSettings
from station.channels import ChannelId, cd11_codes
from station.errors import InputError
from station.metadata.light_reader import GainEpoch, Gains, epoch_at, read_gains
from station.runtime.conversation import Every
from station.runtime.disk import Disk
from station.runtime.followed_file import FollowedFile
from station.samples import SampleBlock
from station.times import SECOND_NS, iso

_LAST_GOOD_FILE = "last-good-inventory"
_DEFAULTS = ChannelSettings()


class StationInventory:
    """Each channel's rate and gain by the data's time. What `[channels]` sets comes first."""

    def __init__(self, settings: ConcentratorSettings, disk: Disk | None = None) -> None:
        """Read the inventory, if there is one. With a disk, its last good version is kept."""
        self.settings = settings
        self._disk = disk
        self._file: FollowedFile[Gains] | None = None
        self._first_fault: str | None = None
        self._retry_timer = Every(15 * SECOND_NS)
        self._open()

    def _open(self) -> None:
        if (path := self.settings.inventory) is not None:
            read = partial(read_gains, sites={each.site for each in self.settings.recorded})
            last_good = self.settings.store / _LAST_GOOD_FILE
            try:
                self._file = FollowedFile(path, read, last_good, self._disk)
            except InputError as error:
                self._first_fault = str(error)

    def follow(self, now_ns: int) -> None:
        """Take up a changed file. It is looked at only every few seconds."""
        if self._file is not None:
            self._file.follow(now_ns)
        elif self._retry_timer.is_due(now_ns):
            self._open()

    @property
    def fault(self) -> str | None:
        """Why the file cannot be used, and what the station does meanwhile."""
        if self._file is None:
            return self._first_fault and f"{self._first_fault}; no gain is taken from it"
        return self._file.fault and f"{self._file.fault}; its last good version stays in force"

    def _epochs(self, channel: ChannelId) -> list[GainEpoch]:
        return [] if self._file is None else self._file.value.get(channel, [])

    def own(self, channel: ChannelId) -> ChannelSettings:
        """Return what `[channels]` sets for a channel."""
        return self.settings.channels.get(channel, _DEFAULTS)

    def listed_rate_hz(self, channel: ChannelId, time_ns: int) -> float | None:
        """Return the rate that the inventory gives a channel at a time, if it gives one."""
        epoch = epoch_at(self._epochs(channel), time_ns)
        return (epoch.rate_hz or None) if epoch else None

    def rates_hz(self, time_ns: int) -> dict[ChannelId, float | None]:
        """Return each recorded channel's rate, or None where neither file gives one."""
        return {
            channel: self.own(channel).sample_rate_hz or self.listed_rate_hz(channel, time_ns)
            for channel in self.settings.recorded
        }

    def nm_per_count_at(self, channel: ChannelId, time_ns: int) -> float | None:
        """Return the factor to sign for a sample, or None if it is not known."""
        if (by_hand := self.own(channel).nm_per_count) is not None:
            return by_hand or None
        epoch = epoch_at(self._epochs(channel), time_ns)
        return epoch.nm_per_count if epoch else None

    def nm_per_count(self, block: SampleBlock) -> float | None:
        """Return the factor that holds for all of a block, or None if no one factor does."""
        last_ns = block.time_of(len(block) - 1)
        edges_ns = (ns for e in self._epochs(block.channel) for ns in (e.start_ns, e.end_ns))
        times_ns = [block.start_ns, *(ns for ns in edges_ns if block.start_ns < ns <= last_ns)]
        samples_ns = (block.time_of(block.index_from(ns)) for ns in times_ns)
        factors = {self.nm_per_count_at(block.channel, ns) for ns in samples_ns}
        return factors.pop() if len(factors) == 1 else None

    def disagreements(
        self, times_ns: Mapping[ChannelId, int], inverted: Container[ChannelId] = ()
    ) -> dict[str, str]:
        """Compare the channels with the inventory, each at its time. Return a message by kind."""
        found: dict[str, list[str]] = {}
        for channel, time_ns in times_ns.items() if self._file else ():
            for kind, message in self._compare(channel, time_ns, channel in inverted):
                found.setdefault(kind, []).append(message)
        return {
            kind: first + f" (and the like for {len(rest)} more)" * bool(rest)
            for kind, (first, *rest) in found.items()
        }

    def _compare(
        self, channel: ChannelId, time_ns: int, is_inverted: bool
    ) -> Iterator[tuple[str, str]]:
        path, own = self.settings.inventory, self.own(channel)
        if (epoch := epoch_at(self._epochs(channel), time_ns)) is None:
            if channel.channel[1:2] != "C":  # A calibration coil is no sensor.
                yield "unlisted", self._unlisted(channel, time_ns)
            return
        if epoch.fault and own.nm_per_count is None:
            yield "no gain", f"{channel} gets no gain from {path}: {epoch.fault}"
        if _differ(own.nm_per_count, epoch.nm_per_count):
            yield (
                "gain",
                f"{channel} is signed with nm_per_count = {own.nm_per_count:g} from [channels], "
                f"but {path} gives {epoch.nm_per_count:.4g}; remove the key, or correct that file",
            )
        if _differ(own.sample_rate_hz, epoch.rate_hz):
            yield (
                "rate",
                f"{channel} has sample_rate_hz = {own.sample_rate_hz:g} under [channels], "
                f"but {path} gives {epoch.rate_hz:g}; remove the key, or correct that file",
            )
        if is_inverted and epoch.is_reversed:
            yield (
                "polarity",
                f"{channel} is inverted here and also listed as reversed in {path}, and the two "
                "cancel; end the reversal in that file at the time when the inversion began",
            )

    def _unlisted(self, channel: ChannelId, time_ns: int) -> str:
        path, listed = self.settings.inventory, self._file.value if self._file else {}
        if channel in listed:
            return f"{channel} has no epoch in {path} for its data of {iso(time_ns)[:10]}"
        namesake = next((each for each in listed if cd11_codes(each) == cd11_codes(channel)), None)
        remedy = f"it lists {namesake}, so use one network code" if namesake else "add it there"
        return f"{channel} is not in {path}, and so has no gain from it; {remedy}"


def _differ(by_hand: float | None, listed: float | None) -> bool:
    return bool(by_hand and listed and not math.isclose(abs(by_hand), listed, rel_tol=0.01))

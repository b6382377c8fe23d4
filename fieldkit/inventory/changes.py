"""Changes to channels from a time on: other instruments, a turn, a reversal, and an end."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from fieldkit.inventory.chains import Chain
from fieldkit.inventory.document import Document, channel_of
from fieldkit.inventory.epochs import EpochElement
from fieldkit.inventory.history import short_time
from fieldkit.inventory.instruments import Instruments
from fieldkit.inventory.rewriting import put_instruments, put_measured_gain
from station.channels import ChannelId
from station.errors import InputError
from station.metadata.gains import channel_gain, is_seismometer
from station.runtime.logs import some_names
from station.times import LATEST_NS, SECOND_NS

_REVERSED = "polarity reversed"
_MEASURED = "gain measured"


@dataclass
class Change:
    """A change to a document, from one time until another or for good."""

    document: Document
    from_ns: int
    until_ns: int = LATEST_NS
    notes: list[str] = field(default_factory=list)

    def channels(self, patterns: Sequence[str]) -> list[ChannelId]:
        """Return the channels in use at the start that patterns name.

        A pattern is a whole id, or `SITE`, `NET.SITE` or `SITE.CHA`, which name seismometers.
        """
        listed = list(self.document.channels())
        found: set[ChannelId] = set()
        for pattern in patterns:
            named = {name for name, _ in listed if is_named(name, pattern)}
            if not named:
                sites = some_names(sorted({name.site for name, _ in listed}), 12)
                raise InputError(f"{self.document.path}: has no {pattern}; its sites are {sites}")
            active = {n for n, e in listed if n in named and e.start_ns <= self.from_ns < e.end_ns}
            if not active:
                raise InputError(
                    f"{self.document.path}: {pattern} has no epoch at {short_time(self.from_ns)}; "
                    "'arraystation inventory show' lists its epochs"
                )
            if len({name.network for name in active}) > 1 and pattern.count(".") != 3:
                raise InputError(f"{pattern} is in several networks; write NET.STA.LOC.CHA")
            found |= active
        return sorted(found)

    def epochs(
        self, channel: ChannelId, aspect: Callable[[EpochElement], object], is_gain: bool = False
    ) -> list[EpochElement]:
        """Split a channel's epochs at the change's ends, and return those that it applies to.

        A later epoch is among them until one has its own value for what is changed, or a gap.
        A measured gain is that of the whole chain, so it ends a change of any part's gain.
        """
        first = self.document.epoch_at(channel, self.from_ns)
        run, old = [first], aspect(first)
        for later in self.document.epochs(channel):
            if not self.from_ns < later.start_ns < self.until_ns:
                continue
            has_own = aspect(later) != old or (is_gain and _MEASURED in later.remarks)
            if later.start_ns > run[-1].end_ns + 60 * SECOND_NS or has_own:
                self.notes.append(
                    f"{channel}: the epochs from {short_time(later.start_ns)} have values of their "
                    "own, and are left as they are."
                )
                break
            run.append(later)
        run[0] = first.split(self.from_ns)
        if self.until_ns < run[-1].end_ns:
            run[-1].split(self.until_ns)
        return run

    def swap(self, patterns: Sequence[str], new: Instruments) -> None:
        """Record other instruments, gains or rates."""

        def aspect(epoch: EpochElement) -> object:
            chain = Chain.of(channel_of(epoch))
            return [
                part
                for part, is_changed in [
                    ((chain.sensor, chain.sensor_equipment), new.sensor or new.sensor_serial),
                    (chain.sensor, new.sensor_gain),
                    (chain.amplifier, new.preamp_gain or new.digitizer),
                    (chain.digitizer_equipment, new.digitizer or new.digitizer_serial),
                    (chain.digitizer, new.digitizer or new.uv_per_count or new.rate_hz),
                    (chain.stages, new.response),
                    (_sensitivity(epoch), not chain.stages),
                ]
                if is_changed
            ]

        gains = new.sensor_gain, new.preamp_gain, new.uv_per_count
        is_gain = any((new.sensor, new.digitizer, new.response, *gains))
        for channel in self._one_instrument(patterns, bool(new.sensor or new.response)):
            run = self.epochs(channel, aspect, is_gain)
            if (new.sensor or new.response) and channel_gain(channel_of(run[0])).is_reversed:
                self.notes.append(
                    f"{channel}: its gain was negative, and stays so. If the new sensor is not "
                    "reversed, run 'arraystation inventory reverse' from the same time."
                )
            for epoch in run:
                try:
                    put_instruments(epoch, channel, new)
                except InputError as error:
                    raise InputError(f"{channel}: {error}") from None
            run[0].remark("instruments changed")

    def calibrate(self, patterns: Sequence[str], nm_per_count: float) -> None:
        """Record a measured gain at 1 Hz, which is put down to the sensor."""
        if not 1e-9 < nm_per_count < 1e9:
            raise InputError(f"--nm-per-count: {nm_per_count:g} is not a gain; it must be positive")
        for channel in self._one_instrument(patterns, True):
            run = self.epochs(channel, _sensitivity, is_gain=True)
            for epoch in run:
                try:
                    put_measured_gain(epoch, nm_per_count)
                except InputError as error:
                    raise InputError(f"{channel}: {error}") from None
            run[0].remark(_MEASURED)

    def reverse(self, patterns: Sequence[str], undo: bool = False) -> None:
        """Record that channels give the opposite sign."""
        for channel in self._one_instrument(patterns, True):
            now = self.document.epoch_at(channel, self.from_ns)
            if now.start_ns == self.from_ns and now.remarks[-1:] == [_REVERSED] and not undo:
                raise InputError(f"{channel} is reversed from then already; --undo takes that back")
            run = self.epochs(channel, _direction)
            for epoch in run:
                azimuth_deg, dip_deg = _direction(epoch)
                epoch.set_number("Azimuth", (azimuth_deg + 180 * (abs(dip_deg) != 90)) % 360)
                epoch.set_number("Dip", -dip_deg)
            run[0].remark("reversal taken back" if undo else _REVERSED)

    def turn(self, patterns: Sequence[str], azimuth_deg: float | None, by_deg: float) -> None:
        """Record that horizontals are turned clockwise by an angle, or the first to an azimuth."""
        sites: dict[str, dict[ChannelId, float]] = {}
        for channel in self._one_instrument(patterns, True):
            epoch = self.document.epoch_at(channel, self.from_ns)
            listed_deg, dip_deg = _direction(epoch)
            if abs(dip_deg) < 80:
                positive_deg = listed_deg + 180 * channel_gain(channel_of(epoch)).is_reversed
                sites.setdefault(str(channel)[:-1], {})[channel] = positive_deg
        if not sites:
            raise InputError(f"{', '.join(patterns)}: there is no horizontal channel to turn")
        for azimuths in sites.values():
            first, *others = sorted(azimuths, key=lambda each: each.channel[-1] not in "N1")
            if azimuth_deg is not None:
                if any((azimuths[each] - azimuths[first]) % 360 > 180 for each in others):
                    raise InputError(
                        f"{first} or its partner is listed as reversed, so one azimuth is "
                        "ambiguous; give --by, or name each channel with its own azimuth"
                    )
                by_deg = azimuth_deg - azimuths[first]
            for channel in azimuths:
                # A later reversal is on the same axis, and so turns too.
                run = self.epochs(channel, lambda each: round(_direction(each)[0] % 180, 6))
                for epoch in run:
                    epoch.set_number("Azimuth", round(_direction(epoch)[0] + by_deg, 6) % 360)
                run[0].remark("turned")

    def close(self, patterns: Sequence[str]) -> None:
        """End channels, and any station that then has none."""
        for channel in self.channels(patterns):
            epochs = self.document.epochs(channel)
            if epochs[-1].start_ns >= self.from_ns:
                raise InputError(
                    f"{channel} has an epoch from {short_time(epochs[-1].start_ns)}, "
                    "which would be lost; give a later time"
                )
            for epoch in (each for each in epochs if each.end_ns > self.from_ns):
                epoch.set_date("endDate", self.from_ns)
                if all(each.end_ns <= self.from_ns for each in epoch.parent.children("Channel")):
                    epoch.parent.set_date("endDate", self.from_ns)

    def _one_instrument(self, patterns: Sequence[str], is_sensors: bool) -> list[ChannelId]:
        """Return the channels for a change to instruments, leaving out a site's slow readings."""
        found = set()
        for pattern in patterns:
            named = self.channels([pattern])
            named = [each for each in named if is_seismometer(each.channel)] or named
            kinds = {(each.site, each.location, each.channel[1:2]) for each in named}
            is_ambiguous = len(kinds) > len({each.site for each in named})
            if is_sensors and is_ambiguous and pattern.count(".") != 3:
                raise InputError(
                    f"{pattern} has several sensors: {some_names([*map(str, named)], 9)}; "
                    f"name one's channels, as in '{str(named[0])[:-1]}?'"
                )
            found.update(named)
        return sorted(found)


def is_named(channel: ChannelId, pattern: str) -> bool:
    """Tell whether `SITE`, `NET.SITE`, `SITE.CHA` or an id names a channel. `*` and `?` work."""
    names = {
        0: [channel.site],
        1: [f"{channel.network}.{channel.site}", f"{channel.site}.{channel.channel}"],
        3: [str(channel)],
    }
    wanted = pattern.upper().replace(".--.", "..")
    return any(fnmatchcase(each.upper(), wanted) for each in names.get(pattern.count("."), []))


def _direction(epoch: EpochElement) -> tuple[float, float]:
    """Return the listed azimuth and dip, or those that the channel's code stands for."""
    azimuth_deg, dip_deg, component = epoch.number("Azimuth"), epoch.number("Dip"), epoch.code[-1:]
    if azimuth_deg is None:
        azimuth_deg = 90 if component in "E2X" else 0
    return azimuth_deg, dip_deg or (-90 if component == "Z" and not _is_crossed(epoch) else 0)


def _is_crossed(epoch: EpochElement) -> bool:
    """Tell whether a Z that is listed as level has one upright partner, and so is really level."""
    partners = [
        each
        for each in epoch.parent.children("Channel")
        if each.code[:-1] == epoch.code[:-1] and each.code[-1] != "Z"
        if each.start_ns <= epoch.start_ns < each.end_ns and abs(each.number("Dip") or 0) > 80
    ]
    return epoch.number("Dip") == 0 and len(partners) == 1


def _sensitivity(epoch: EpochElement) -> float | None:
    return epoch.number("Response/{*}InstrumentSensitivity/{*}Value")
